// The two pictures of the rows: their colours, their columns, and what the pointer is on.

const MISSING = { colour: "#d5d9de", label: "missing" };
const SHADES = 24;
const JITTER = 0.3;
const POINTER_REACH = 24;

function onRamp(ramp, share) {
  const at = Math.min(share * (ramp.length - 1), ramp.length - 1.001);
  const channel = (hex, c) => parseInt(hex.slice(1 + 2 * c, 3 + 2 * c), 16);
  const [from, to] = [ramp[Math.floor(at)], ramp[Math.floor(at) + 1]];
  const mixed = (c) => Math.round(channel(from, c) + (at % 1) * (channel(to, c) - channel(from, c)));
  return `#${[0, 1, 2].map((c) => mixed(c).toString(16).padStart(2, "0")).join("")}`;
}

const swatches = (key) => key.map(({ colour, label }) => element("span", {}, dot(colour), text(label)));

// A colouring has a `key` of colours, each point's place in it (`classes`), and a `legend`.
function byCluster(state, points) {
  const key = state.clusters.map(({ colour }, k) => ({ colour, label: state.title(k) }));
  const classes = points.map((point) => state.clusterOf(point));
  return { key, classes, legend: key.length > 1 ? swatches(key) : [] };
}

function byAnswer(state, points, column) {
  const { ramp, categories } = state.data;
  const last = column.answers.length - 1;
  const colourOf = (place) =>
    column.ordered && last > 1 ? onRamp(ramp, place / last) : categories[place % categories.length];
  const key = [...column.answers.map((label, place) => ({ colour: colourOf(place), label })), MISSING];
  const classes = points.map((p) => (Number.isNaN(column.values[p]) ? last + 1 : column.values[p]));
  const used = new Set(classes);
  const legend = swatches(key.filter((_, place) => used.has(place)));
  if (!column.ordered && last >= categories.length) legend.push("Colours repeat: point at a row.");
  return { key, classes, legend };
}

function byNumber(state, values, [low, high], [lowText, highText]) {
  const { ramp } = state.data;
  const key = Array.from({ length: SHADES }, (_, s) => ({ colour: onRamp(ramp, s / (SHADES - 1)) }));
  const shadeOf = (value) => Math.floor((SHADES * (value - low)) / (high - low || 1));
  const classes = values.map((value) =>
    Number.isNaN(value) ? SHADES : Math.min(Math.max(shadeOf(value), 0), SHADES - 1),
  );
  const style = `background: linear-gradient(to right, ${ramp.join()})`;
  const legend = [lowText, element("span", { className: "ramp", style }), highText];
  if (classes.includes(SHADES)) legend.push(...swatches([MISSING]));
  return { key: [...key, MISSING], classes, legend };
}

function byValue(state, points, column) {
  const values = points.map((point) => valueOf(column, point));
  const ranked = Float64Array.from(values.filter((value) => !Number.isNaN(value))).sort();
  const tail = Math.floor(0.02 * ranked.length); // A few far rows would leave all others one shade.
  const [low, usualHigh] = [ranked[tail], ranked.at(-1 - tail)];
  const high = usualHigh > low ? usualHigh : ranked.at(-1);
  const lowText = number(low, column.decimals) + (ranked[0] < low ? " or less" : "");
  const highText = number(high, column.decimals) + (ranked.at(-1) > high ? " or more" : "");
  return byNumber(state, values, [low, high], [`${column.title}: ${lowText}`, highText]);
}

function byDoubt(state, points) {
  const values = points.map((point) => 100 - state.doubtOf(point).own);
  return byNumber(state, values, [0, 50], ["Chance of a wrong cluster: 0%", "50% or more"]);
}

// Numbers from -1 to 1 that look random, and are the same each time.
const noise = (points, step) => points.map((point) => (Math.sin(1 + point * step) * 43758.5) % 1);

// `onRedraw` is told when a plot has other columns.
class Explorer {
  constructor(state, ids, onRedraw) {
    Object.assign(this, { state, ids, onRedraw });
    const { columns, pair, rows } = state.data;
    this.points = [...rows.keys()];
    const shuffle = noise(this.points, 3.7);
    this.order = [...this.points].sort((a, b) => shuffle[a] - shuffle[b]);
    this.pictures = {};
    const choices = [new Option("cluster", "cluster"), new Option("doubt", "doubt")];
    offerColumns(byId("colour"), columns, "for the colours", ...choices);
    if (state.level.clusters.length === 1 && state.data.map) byId("colour").value = pair[0];
    byId("colour").onchange = () => {
      this.hasChosenColour = true;
      this.paint();
    };
    if (byId("across")) {
      offerColumns(byId("across"), columns, "to plot across");
      offerColumns(byId("up"), columns, "to plot up", new Option("number of rows", "rows"));
      byId("across").value = pair[0];
      byId("up").value = pair[0] === pair[1] ? "rows" : pair[1];
      byId("across").onchange = byId("up").onchange = () => this.redrawPair();
    }
  }

  async start() {
    const { map, rows } = this.state.data;
    if (map) {
      const [x, y] = [map.subarray(0, rows.length), map.subarray(rows.length)];
      this.pictures.map = new Scatter(x, y);
    }
    await this.redrawPair();
    await this.pictures.map?.showIn(byId("map"));
    for (const id of Object.keys(this.pictures)) {
      byId(id).onpointermove = byId(id).onpointerdown = (event) => this.point(id, event);
      byId(id).onmouseleave = () => (byId("tip").hidden = true);
      allowZoom(byId(id), byId(`${id}-zoom`), () => this.pictures[id]);
    }
    addEventListener("scroll", () => (byId("tip").hidden = true));
  }

  get plotted() {
    const { columns } = this.state.data;
    const across = columns[byId("across")?.value ?? 0];
    const up = columns[byId("up")?.value];
    return up && up !== across ? [across, up] : [across];
  }

  positions(column, step) {
    const shifts = noise(this.points, step);
    const reach = column.answers ? JITTER : 0;
    return this.points.map((point) => valueOf(column, point) + reach * shifts[point]);
  }

  // Each change waits for the one before it, or two figures would share the box.
  redrawPair() {
    this.drawing = Promise.resolve(this.drawing).then(() => this.drawPair());
    return this.drawing;
  }

  async drawPair() {
    const [across, up] = this.plotted;
    const x = this.positions(across, 12.99);
    const picture = up
      ? new Scatter(x, this.positions(up, 78.23), across, up)
      : new Histogram(across, x, noise(this.points, 78.23).map((own) => own / 2));
    this.pictures.pair?.view.owner.clear();
    this.pictures.pair = picture;
    this.paint();
    picture.ringAt(this.state.foundPoint);
    byId("axes").replaceChildren("Across: ", text(across.title), ". Up: ", text(up?.title ?? "rows"), ".");
    this.onRedraw();
    await picture.showIn(byId("pair"));
  }

  ring(point) {
    this.state.foundPoint = point;
    for (const picture of Object.values(this.pictures)) picture.ringAt(point);
  }

  colouring() {
    const { state, points } = this;
    const choice = byId("colour").value;
    const column = state.data.columns[choice];
    const solid = { order: this.order, isHollow: () => false };
    if (choice === "doubt") return { ...solid, ...byDoubt(state, points) };
    if (column) return { ...solid, ...(column.answers ? byAnswer : byValue)(state, points, column) };
    const isHollow = (point) => state.doubtOf(point).own < state.data.sure;
    return { ...solid, ...byCluster(state, points), isHollow };
  }

  // Whoever chooses another level wants to see its clusters, unless they chose the colours too.
  followLevel() {
    if (!this.hasChosenColour) byId("colour").value = "cluster";
  }

  paint() {
    const colouring = this.colouring();
    byId("legend").replaceChildren(...colouring.legend);
    for (const picture of Object.values(this.pictures)) picture.paint(this.state, colouring);
  }

  async point(id, event) {
    const picture = this.pictures[id];
    const point = picture.view ? picture.pointNear(event, POINTER_REACH) : -1;
    const ids = await this.ids;
    const tip = byId("tip");
    tip.hidden = point < 0;
    if (tip.hidden) return;
    const coloured = this.state.data.columns[byId("colour").value];
    const columns = new Set([coloured, ...(id === "pair" ? this.plotted : [])].filter(Boolean));
    const cells = [...columns].map((column) => `${column.title}: ${spelt(column, point)}`);
    const lines = [...this.state.chancesOf(point), ...cells].map((line) => text(line));
    tip.replaceChildren(element("b", {}, text(ids[this.state.data.rows[point]])), ...lines);
    const room = document.documentElement.clientWidth - tip.offsetWidth - 4;
    tip.style.left = `${Math.max(Math.min(event.clientX + 14, room), 0)}px`;
    tip.style.top = `${Math.max(event.clientY - tip.offsetHeight - 12, 0)}px`;
  }

  // A canvas keeps its width on paper, so each is printed as an image.
  forPrint() {
    for (const [id, picture] of Object.entries(this.pictures)) {
      const copy = picture.view.export("png").canvas;
      copy.className = "printed";
      copy.removeAttribute("style");
      byId(id).querySelector(".printed")?.remove();
      byId(id).append(copy);
    }
  }
}
