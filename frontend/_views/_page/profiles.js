// The profiles of any clusters but the report's own, which came with the page.

function profileLine(state, tally, before) {
  const opens = before?.column !== tally.column;
  const { name } = state.data.columns[tally.column];
  const heading = element("th", { className: "words" }, ...(opens ? [text(name)] : []));
  if (tally.answer !== null) heading.append(" ", text(tally.answer, "answer"));
  const cells = shadesOf(state, tally).map((shade) => {
    const className = shade > 0 ? "above" : "below";
    const style = `--shade: ${Math.min(Math.abs(shade) || 0, 1).toFixed(2)}`;
    return element("td", { className, style }, speltFigure(tally, figureOf(tally, shade)));
  });
  const overall = element("td", {}, speltFigure(tally, tally.centre));
  return element("tr", { className: opens ? "opens" : "" }, heading, overall, ...cells);
}

function showProfileHeading(state) {
  const clusters = state.clusters.map(({ colour }, k) => element("th", {}, dot(colour), text(state.title(k))));
  const first = [element("th", { className: "words" }, "Column"), element("th", {}, "All rows")];
  byId("other-profiles").querySelector("thead").replaceChildren(element("tr", {}, ...first, ...clusters));
}

function showProfiles(state) {
  const { data, isAsReported } = state;
  byId("own-profiles").hidden = byId("estimates").hidden = !isAsReported;
  byId("other-profiles").hidden = isAsReported;
  const tallies = isAsReported ? [] : data.tallies.filter(({ column }) => column < data.profiled);
  const lines = tallies.map((tally, place) => profileLine(state, tally, tallies[place - 1]));
  byId("other-profiles").querySelector("tbody").replaceChildren(...lines);
}
