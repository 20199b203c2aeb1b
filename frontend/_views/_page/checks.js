// The statisticians' plots, which are drawn when their section is first opened.

function checkFigure({ title, answers, edges, counts, low, high }) {
  const figure = newFigure({ title, answers }, { title: "rows" });
  const [left, right] = [edges.slice(0, -1), edges.slice(1)];
  const middles = left.map((edge, bin) => (edge + right[bin]) / 2);
  figure.quad({ left, right, bottom: 0, top: counts, fill_color: "#c3c8ce", line_color: "white" });
  figure.segment({ x0: middles, x1: middles, y0: low, y1: high, color: INK, line_width: 3 });
  return figure;
}

function traceFigure({ title, sweeps, chains }, colours) {
  const figure = newFigure({ title: "sweep, for each chain" }, { title });
  chains.forEach((y, chain) => figure.line({ x: sweeps, y, color: colours[chain % colours.length] }));
  return figure;
}

async function showChecks(data) {
  const panels = {
    checks: data.checks.map(checkFigure),
    traces: data.traces.map((trace) => traceFigure(trace, data.categories)),
  };
  for (const [id, figures] of Object.entries(panels)) {
    for (const figure of figures) {
      await Bokeh.Plotting.show(figure, byId(id).appendChild(element("div", {})));
    }
  }
}
