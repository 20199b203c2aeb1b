// The shown clusters' averages and shares, added up from the tallies of their pieces.

const TABLED_ANSWERS = 3;

// For each cluster, its figure less the tally's centre, over its scale. NaN if no row has a value.
function shadesOf(state, tally) {
  const seen = state.clusters.map(() => 0);
  const sums = state.clusters.map(() => 0);
  state.grouping.groups.forEach((k, piece) => {
    seen[k] += tally.seen[piece];
    sums[k] += tally.seen[piece] * tally.shades[piece];
  });
  return sums.map((total, k) => total / seen[k]);
}

const figureOf = (tally, shade) => tally.centre + tally.scale * shade;

function speltFigure(tally, value) {
  const isShare = tally.answer !== null && !Number.isNaN(value);
  return isShare ? `${number(100 * value)}%` : number(value, tally.decimals);
}

// For each cluster, a column's mean or its commonest answers' shares, as `{ tally, value }`.
function columnFigures(state, column) {
  const tallies = state.data.tallies.filter((tally) => tally.column === column);
  const shades = tallies.map((tally) => shadesOf(state, tally));
  return state.clusters.map((_, k) => {
    const figures = tallies.map((tally, i) => ({ tally, value: figureOf(tally, shades[i][k]) }));
    if (figures.length === 1) return figures;
    const given = figures.filter(({ value }) => value > 1e-6);
    const rounded = ({ value }) => Math.round(1e6 * value); // Or float32 would decide ties.
    return given.sort((a, b) => rounded(b) - rounded(a)).slice(0, TABLED_ANSWERS);
  });
}
