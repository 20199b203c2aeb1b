// What the reader has chosen. A "row" is a place among all rows, and a "point" among those drawn.
// A cluster's `k` is its number as it is shown, after any merge.

class State {
  constructor(data) {
    this.data = data;
    this.work = new Work(data);
    this.pieces = measuredPieces(data);
    this.place = data.own;
    this.tabled = data.tabled;
    this.foundPoint = -1;
    this.regroup();
  }

  // Says whether the clusters changed. It waits until a name is whole, since "T" starts "T helper".
  regroup() {
    const before = this.grouping;
    this.grouping = grouped(this.data, this.level, this.work.namesAt(this.place), this.pieces);
    return String(before?.numbers) !== String(this.grouping.numbers);
  }

  get level() {
    return this.data.levels[this.place];
  }

  get clusters() {
    return this.grouping.clusters;
  }

  get isAsReported() {
    return this.place === this.data.own && !this.grouping.isMerged;
  }

  name(k) {
    return this.work.entry(this.place, this.clusters[k].members[0])?.name ?? "";
  }

  rename(k, name) {
    const { members } = this.clusters[k];
    for (const member of members) {
      const former = members.length > 1 ? this.work.entry(this.place, member)?.former : undefined;
      this.work.rename(this.place, member, name, former);
    }
  }

  title(k) {
    return `${k} ${this.name(k) || this.clusters[k].unnamed}`.trim();
  }

  clusterOfRow(row) {
    return this.grouping.groups[this.data.pieces[row]];
  }

  clusterOf(point) {
    return this.clusterOfRow(this.data.rows[point]);
  }

  // In per cent: its own cluster's probability, then the next likeliest cluster and its own.
  // Only those two are known, so a merged cluster's is the least that it can be.
  doubtOf(point) {
    const { rows, pieces } = this.data;
    const { doubts, groups } = this.level;
    const { numbers } = this.grouping;
    const first = { k: numbers[groups[pieces[rows[point]]]], chance: doubts[point] };
    const second = { k: numbers[doubts[rows.length + point]], chance: doubts[2 * rows.length + point] };
    const k = this.clusterOf(point);
    const own = (first.k === k ? first.chance : 0) + (second.k === k ? second.chance : 0);
    const other = [first, second].find((each) => each.k !== k);
    return { own, other: other?.k, others: other?.chance ?? 0 };
  }

  chancesOf(point) {
    if (this.clusters.length === 1) return [];
    const { own, other, others } = this.doubtOf(point);
    const said = (k, chance) => {
      const isLeast = chance >= 99 || this.clusters[k].members.length > 1;
      return `cluster ${this.title(k)}: ${Math.min(chance, 99)}%${isLeast ? " or more" : ""}`;
    };
    const first = said(this.clusterOf(point), own);
    return others && own < 99 ? [first, said(other, others)] : [first];
  }

  whereIs(row) {
    const point = this.data.rows.indexOf(row);
    const chances = point < 0 ? [] : this.chancesOf(point);
    return chances.join("; ") || `cluster ${this.title(this.clusterOfRow(row))}`;
  }
}

const valueOf = (column, point) => column.centre + column.scale * column.values[point];

function spelt(column, point) {
  const value = valueOf(column, point);
  if (Number.isNaN(value)) return "missing";
  return column.answers ? column.answers[value] : number(value, column.decimals);
}

// The places of the columns that mark these clusters of the level: each one's first, and so on.
function markedColumns(state, members) {
  const marks = members.flatMap((k) => state.level.clusters[k].marks.map(([name], rank) => ({ name, rank })));
  const names = marks.sort((a, b) => a.rank - b.rank).map(({ name }) => name);
  const places = names.map((name) => state.data.columns.findIndex((column) => column.name === name));
  return [...new Set(places)].filter((place) => place >= 0);
}
