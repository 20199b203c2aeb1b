// A level's clusters, once those that have one name are one. It follows the library's `rename`.

const sum = (values) => values.reduce((total, value) => total + value, 0);

// Each piece's number of rows, and its first row.
function measuredPieces(data) {
  const sizes = data.nested.map(() => 0);
  const firsts = data.nested.map(() => Infinity);
  data.pieces.forEach((piece, row) => sizes[piece]++ || (firsts[piece] = row));
  return { sizes, firsts };
}

function unionsOf(names) {
  const unions = new Map(names.map((name, k) => [name || k, []]));
  names.forEach((name, k) => unions.get(name || k).push(k));
  return [...unions.values()];
}

// Each piece's union. Rows with no values go to the likeliest, which a merge may change.
function homesOf(level, unions, blank) {
  const homes = level.groups.map((k) => unions.findIndex((members) => members.includes(k)));
  if (!level.blankChances) return homes;
  const chances = unions.map((members) => sum(members.map((k) => level.blankChances[k])));
  const likeliest = chances.indexOf(Math.max(...chances));
  return homes.map((home, piece) => (blank[piece] ? likeliest : home));
}

// A row that was sure of its part is sure of the whole, and others may now be too.
function leastSure(level, members, pieceSizes, size) {
  const sureRows = level.groups.map((k, piece) =>
    members.includes(k) ? level.sureShares[k] * pieceSizes[piece] : 0,
  );
  const least = Math.floor((100 * sum(sureRows)) / size + 1e-6);
  return least < 100 ? `at least ${least}%` : "100%";
}

// `groups` gives each piece's cluster, and `numbers` that of each of the level's own `members`.
function grouped(data, level, names, pieces) {
  const unions = unionsOf(names);
  if (unions.length === names.length) {
    const clusters = level.clusters.map((cluster, k) => ({ ...cluster, members: [k] }));
    return { clusters, groups: level.groups, numbers: [...names.keys()], isMerged: false };
  }
  const homes = homesOf(level, unions, data.blank);
  const ofUnion = (values, union) => values.filter((_, piece) => homes[piece] === union);
  const sizes = unions.map((_, union) => sum(ofUnion(pieces.sizes, union)));
  const firsts = unions.map((_, union) => Math.min(...ofUnion(pieces.firsts, union)));
  const order = [...unions.keys()].sort((a, b) => sizes[b] - sizes[a] || firsts[a] - firsts[b]);
  const clusters = order.map((union) => {
    const [members, size] = [unions[union], sizes[union]];
    const first = level.clusters[members[0]];
    const sure = members.length > 1 ? leastSure(level, members, pieces.sizes, size) : first.sure;
    return { ...first, members, sure, rows: number(size), share: shareOfRows(size / data.pieces.length) };
  });
  const numbers = names.map((_, k) => clusters.findIndex(({ members }) => members.includes(k)));
  return { clusters, groups: homes.map((home) => order.indexOf(home)), numbers, isMerged: true };
}
