// The questions about rows, and after them any other rows that the reader has answered for.

const SHOWN_VALUES = 8;
const LOCATOR_PIXELS = 192;
const LOCATOR_MARGIN = 12;

// What is being typed is left alone, with its spaces.
function showAnswer(input, state, row) {
  const answer = state.work.answers.get(row) ?? "";
  if (trimmed(input.value) !== answer) input.value = answer;
}

// The first table's columns, those that mark the row's two likeliest clusters, and its furthest values.
function tellingColumns(state, point) {
  const { columns, clustered } = state.data;
  const places = [...Array(clustered).keys()];
  if (clustered <= SHOWN_VALUES) return [...new Set([...state.tabled, ...places])];
  const likeliest = [state.clusterOf(point), state.doubtOf(point).other];
  const members = likeliest.flatMap((k) => state.clusters[k]?.members ?? []);
  const furthest = (place) => (columns[place].answers ? 0 : Math.abs(columns[place].values[point]) || 0);
  places.sort((a, b) => furthest(b) - furthest(a));
  const telling = new Set([...state.tabled, ...markedColumns(state, members), ...places]);
  return [...telling].slice(0, state.tabled.length + SHOWN_VALUES);
}

function valuesOf(columns, point) {
  return columns.map((column) =>
    element("span", {}, text(column.title), ": ", element("b", {}, text(spelt(column, point)))),
  );
}

// Small copies of the map, or where there is none of the first plot, each with one row ringed.
class Locator {
  constructor(state) {
    const { map, rows, columns, pair } = state.data;
    const halves = map && [map.subarray(0, rows.length), map.subarray(rows.length)];
    const [x, y] = (halves ?? pair.map((place) => columns[place].values)).map((values) => {
      const span = new Span(rangeOf([...values]));
      const room = LOCATOR_PIXELS - 2 * LOCATOR_MARGIN;
      return Array.from(values, (value) => LOCATOR_MARGIN + room * span.placeOf(value));
    });
    Object.assign(this, { state, x, y: y.map((up) => LOCATOR_PIXELS - up) });
    this.dots = Locator.canvas();
  }

  static canvas() {
    return element("canvas", { width: LOCATOR_PIXELS, height: LOCATOR_PIXELS });
  }

  paintDots() {
    const { state, x, y } = this;
    const pen = this.dots.getContext("2d");
    const size = x.length > 1000 ? 2 : 4;
    pen.reset();
    x.forEach((_, point) => {
      pen.fillStyle = state.clusters[state.clusterOf(point)].colour;
      pen.fillRect(x[point] - size / 2, y[point] - size / 2, size, size);
    });
  }

  paint(canvas, point) {
    const pen = canvas.getContext("2d");
    pen.reset();
    pen.drawImage(this.dots, 0, 0);
    pen.lineWidth = 4;
    pen.arc(this.x[point], this.y[point], 10, 0, 2 * Math.PI);
    pen.stroke();
  }
}

class Question {
  constructor(state, row, id, on) {
    const { columns, rows } = state.data;
    Object.assign(this, { state, row, point: rows.indexOf(row) });
    this.input = element("input", { type: "text", autocomplete: "off", placeholder: "its class" });
    this.input.setAttribute("list", "classes");
    this.input.setAttribute("aria-label", `Class of ${id}`);
    this.input.oninput = () => on.answer(row, this.input.value);
    this.printed = text("", "printed");
    this.where = element("p", {});
    this.values = element("p", { className: "values" });
    this.canvas = Locator.canvas();
    const locate = button(this.canvas, () => on.locate(row));
    Object.assign(locate, { className: "locator", title: "Show it in the plots" });
    const all = element("details", {}, element("summary", {}, `All ${counted(columns.length, "column")}`));
    const listAll = () => {
      const sorted = byName(columns).map((place) => columns[place]);
      all.append(element("p", { className: "values" }, ...valuesOf(sorted, this.point)));
    };
    all.addEventListener("toggle", listAll, { once: true });
    locate.hidden = all.hidden = this.values.hidden = this.point < 0;
    const head = element("p", { className: "asked" }, element("b", {}, text(id)), this.input, this.printed);
    this.element = element("li", {}, locate, element("div", {}, head, this.where, this.values, all));
  }

  show(locator) {
    const { state, row, point } = this;
    const { colour } = state.clusters[state.clusterOfRow(row)];
    this.where.replaceChildren(dot(colour), "Now in ", text(state.whereIs(row)));
    this.printed.textContent = state.work.answers.get(row) ?? "";
    showAnswer(this.input, state, row);
    if (point < 0) return;
    const columns = tellingColumns(state, point).map((place) => state.data.columns[place]);
    this.values.replaceChildren(...valuesOf(columns, point));
    locator.paint(this.canvas, point);
  }
}

// `on.answer` is given a row and its class, and `on.locate` a row.
class Questions {
  constructor(state, ids, on) {
    Object.assign(this, { state, ids, on, byRow: new Map(), locator: new Locator(state) });
    byId("teaching").open ||= state.work.answers.size > 0;
    byId("teaching").ontoggle = () => this.show();
    addEventListener("focusin", ({ target }) => target.list && this.suggest());
  }

  // Only as a box gets the focus, or what is being typed would suggest itself.
  suggest() {
    byId("classes").replaceChildren(...this.state.work.classes.map((name) => new Option(name, name)));
  }

  show() {
    const { state, byRow } = this;
    if (!byId("teaching").open) return;
    const rows = new Set([...state.data.asked, ...state.work.answers.keys()]);
    for (const [row, { element: line }] of byRow) {
      line.hidden = !rows.has(row) && !line.contains(document.activeElement);
    }
    for (const row of rows) {
      if (byRow.has(row)) continue;
      byRow.set(row, new Question(state, row, this.ids[row], this.on));
      byId("questions").append(byRow.get(row).element);
    }
    this.locator.paintDots();
    for (const question of byRow.values()) question.show(this.locator);
  }
}
