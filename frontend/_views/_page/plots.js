// Figures, drawn by BokehJS.

const INK = "#23527c";
const MOST_TICKS = 12;

// A cluster with under this share of the points has its tag lifted, or the tag could hide it.
const SMALL_SHARE = 0.05;
const LIFT_PIXELS = 16;

// Bokeh would read a string between dollar signs as TeX.
const plain = (words, most) => new Bokeh.PlainText({ text: shortened(words, most) });

function labelAxis(axis, { title, answers }) {
  axis.axis_label = plain(title, innerWidth < 700 ? 34 : 56);
  axis.axis_label_text_font_style = "normal";
  axis.minor_tick_line_color = null;
  if (!answers) {
    axis.formatter.power_limit_high = 9;
    return;
  }
  const stride = Math.ceil(answers.length / MOST_TICKS);
  const ticks = answers.map((_, place) => place).filter((place) => place % stride === 0);
  axis.ticker = new Bokeh.FixedTicker({ ticks });
  axis.major_label_overrides = new Map(ticks.map((place) => [place, plain(answers[place], 18)]));
}

// `across` and `up` each have a title, and may have answers. Without them there are no axes.
function newFigure(across, up, tools = "", ranges = {}) {
  const figure = Bokeh.Plotting.figure({
    ...ranges,
    sizing_mode: "stretch_both",
    tools,
    toolbar_location: tools ? "right" : null,
    outline_line_color: across ? null : "#dde1e6",
  });
  figure.toolbar.logo = null;
  if (matchMedia("(pointer: coarse)").matches) figure.toolbar.active_drag = null; // It scrolls.
  for (const grid of [...figure.xgrids, ...figure.ygrids]) grid.visible = false;
  const [xAxis, yAxis] = [figure.xaxes[0], figure.yaxes[0]];
  xAxis.visible = yAxis.visible = Boolean(across);
  if (across) {
    labelAxis(xAxis, across);
    labelAxis(yAxis, up);
    if (across.answers?.join("").length > 30) xAxis.major_label_orientation = 0.6;
  }
  return figure;
}

const fields = (...names) => Object.fromEntries(names.map((name) => [name, { field: name }]));

function median(values) {
  return Float64Array.from(values).sort()[values.length >> 1];
}

// The point nearest to their median, which itself could lie between two islands.
function middleOf(points, x, y) {
  const [midX, midY] = [x, y].map((axis) => median(points.map((point) => axis[point])));
  const distance = (point) => Math.hypot(x[point] - midX, y[point] - midY);
  return points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
}

class Scatter {
  // `reaches` has, for each axis, the values that it must take in.
  constructor(x, y, across, up, reaches = [x, y]) {
    const [x_range, y_range] = reaches.map((values) => rangeOf([...values]));
    Object.assign(this, { x, y, spans: [new Span(x_range), new Span(y_range)] });
    this.figure = newFigure(across, up, "box_zoom,pan", { x_range, y_range });
    const size = Math.min(Math.max(200 / Math.sqrt(x.length), 3), 9);
    const colours = { fill_color: [], line_color: [] };
    this.dots = new Bokeh.ColumnDataSource({ data: { x: [], y: [], ...colours } });
    this.tags = new Bokeh.ColumnDataSource({ data: { x: [], y: [], y_offset: [], text: [] } });
    this.ring = new Bokeh.ColumnDataSource({ data: { x: [], y: [] } });
    const look = { size, alpha: 0.8, source: this.dots };
    this.figure.scatter({ ...fields("x", "y", "fill_color", "line_color"), ...look });
    this.figure.text({
      ...fields("x", "y", "y_offset", "text"),
      source: this.tags,
      text_align: "center",
      text_baseline: "middle",
      text_color: "#1d2329",
      text_font_size: "12px",
      text_font_style: "bold",
      background_fill_color: "white",
      background_fill_alpha: 0.8,
      padding: 2,
    });
    const ring = { size: 20, fill_color: null, line_color: "black", line_width: 3 };
    this.figure.scatter({ ...fields("x", "y"), ...ring, source: this.ring });
  }

  async showIn(box) {
    this.view = await Bokeh.Plotting.show(this.figure, box);
    await this.view.ready;
  }

  paint(state, colouring) {
    const { x, y } = this;
    const points = colouring.order.filter((point) => !Number.isNaN(x[point] + y[point]));
    const colour = (point) => colouring.key[colouring.classes[point]].colour;
    this.dots.data = {
      x: points.map((point) => x[point]),
      y: points.map((point) => y[point]),
      fill_color: points.map((point) => (colouring.isHollow(point) ? "#ffffff00" : colour(point))),
      line_color: points.map(colour),
    };
    const members = state.clusters.map(() => []);
    for (const point of points) members[state.clusterOf(point)].push(point);
    const tagged = [...members.keys()].filter((k) => members.length > 1 && members[k].length);
    const middles = tagged.map((k) => middleOf(members[k], x, y));
    const isSmall = (k) => members[k].length < SMALL_SHARE * points.length;
    this.tags.data = {
      x: middles.map((point) => x[point]),
      y: middles.map((point) => y[point]),
      y_offset: tagged.map((k) => (isSmall(k) ? -LIFT_PIXELS : 0)),
      text: tagged.map((k) => shortened(state.title(k), 20)),
    };
  }

  // The view moves to a ring that would be outside it. A row with a gap has none, nor has -1.
  ringAt(point) {
    const [x, y] = [this.x[point], this.y[point]];
    this.ringed = Number.isNaN(x + y) ? null : [x, y];
    this.ring.data = this.ringed ? { x: [x], y: [y] } : { x: [], y: [] };
    this.ringed?.forEach((value, axis) => this.spans[axis].bringIn(value));
  }

  // The point within so many pixels of the pointer, or -1.
  pointNear(event, reach) {
    const { left, top } = this.view.canvas_view.el.getBoundingClientRect();
    const across = this.view.frame.x_scale.v_compute(this.x);
    const down = this.view.frame.y_scale.v_compute(this.y);
    let nearest = -1;
    for (let point = 0; point < across.length; point++) {
      const dx = left + across[point] - event.clientX;
      const dy = top + down[point] - event.clientY;
      const distance = Math.hypot(dx, dy);
      if (distance < reach) [nearest, reach] = [point, distance];
    }
    return nearest;
  }
}

// One column, as bars that are stacked by colour. The rows themselves are a strip below them.
class Histogram extends Scatter {
  constructor(column, x, noise) {
    const { low, width, count } = column.bins;
    const values = Array.from(column.values, (_, point) => valueOf(column, point));
    const binOf = (value) => Math.min(Math.max(Math.floor((value - low) / width), 0), count - 1);
    const bins = values.map(binOf);
    const heights = new Array(count).fill(0);
    for (const bin of bins) if (bin >= 0) heights[bin] += 1;
    const tallest = Math.max(...heights);
    const strip = noise.map((own) => tallest * (0.1 * own - 0.12));
    super(x, strip, column, { title: "rows" }, [[low, low + width * count], [...strip, tallest]]);
    Object.assign(this, { low, width, bins, count });
    this.figure.yaxes[0].bounds = [0, tallest];
    this.bars = new Bokeh.ColumnDataSource({
      data: { left: [], right: [], bottom: [], top: [], fill_color: [] },
    });
    const shape = fields("left", "right", "bottom", "top", "fill_color");
    this.figure.quad({ ...shape, line_color: "white", source: this.bars });
  }

  paint(state, colouring) {
    super.paint(state, colouring);
    const counts = colouring.key.map(() => new Array(this.count).fill(0));
    this.bins.forEach((bin, point) => bin >= 0 && (counts[colouring.classes[point]][bin] += 1));
    const bars = { left: [], right: [], bottom: [], top: [], fill_color: [] };
    const heights = new Array(this.count).fill(0);
    counts.forEach((own, place) =>
      own.forEach((count, bin) => {
        if (!count) return;
        bars.left.push(this.low + this.width * bin);
        bars.right.push(this.low + this.width * (bin + 1));
        bars.bottom.push(heights[bin]);
        heights[bin] += count;
        bars.top.push(heights[bin]);
        bars.fill_color.push(colouring.key[place].colour);
      }),
    );
    this.bars.data = bars;
  }
}
