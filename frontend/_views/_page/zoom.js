// Zooming and moving a picture by buttons, keys and two fingers. Bokeh's own tools need a mouse.

const PADDING = 0.05;
const ZOOM_STEP = 1.6;
const MOVE_STEP = 0.2;

function rangeOf(values) {
  const seen = values.filter((value) => !Number.isNaN(value));
  const [low, high] = seen.length ? [Math.min(...seen), Math.max(...seen)] : [0, 0];
  const margin = PADDING * (high - low) || 1;
  return new Bokeh.Range1d({ start: low - margin, end: high + margin });
}

// One axis. A place on it is a share of the way across what is in view.
class Span {
  constructor(range) {
    this.range = range;
    this.whole = { start: range.start, end: range.end };
  }

  placeOf(value) {
    return (value - this.range.start) / (this.range.end - this.range.start);
  }

  holds(value) {
    return this.placeOf(value) >= 0 && this.placeOf(value) <= 1;
  }

  // Magnifies, and takes what is at one place to another.
  move(factor, from, to) {
    const width = this.range.end - this.range.start;
    const start = this.range.start + from * width - (to * width) / factor;
    this.range.setv({ start, end: start + width / factor });
  }

  bringIn(value) {
    if (!this.holds(value)) this.move(1, this.placeOf(value), 0.5);
  }

  reset() {
    this.range.setv(this.whole);
  }
}

// About the ringed row, if it is in view.
function magnify({ spans, ringed }, factor) {
  const isInView = ringed?.every((value, axis) => spans[axis].holds(value));
  spans.forEach((span, axis) => span.move(factor, isInView ? span.placeOf(ringed[axis]) : 0.5, 0.5));
}

const KEYS = {
  "+": (picture) => magnify(picture, ZOOM_STEP),
  "=": (picture) => magnify(picture, ZOOM_STEP),
  "-": (picture) => magnify(picture, 1 / ZOOM_STEP),
  0: ({ spans }) => spans.forEach((span) => span.reset()),
  ArrowLeft: ({ spans }) => spans[0].move(1, 0, MOVE_STEP),
  ArrowRight: ({ spans }) => spans[0].move(1, MOVE_STEP, 0),
  ArrowDown: ({ spans }) => spans[1].move(1, 0, MOVE_STEP),
  ArrowUp: ({ spans }) => spans[1].move(1, MOVE_STEP, 0),
};

// How far apart two fingers are, and the places of their middle. Null for one, which scrolls the page.
function gripOf({ view }, touches) {
  if (touches.length !== 2 || !view) return null;
  const [a, b] = touches;
  const canvas = view.canvas_view.el.getBoundingClientRect();
  const { left, top, width, height } = view.frame.bbox;
  const across = ((a.clientX + b.clientX) / 2 - canvas.left - left) / width;
  const down = ((a.clientY + b.clientY) / 2 - canvas.top - top) / height;
  const reach = Math.max(Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY), 1);
  return { reach, middle: [across, 1 - down] };
}

// `current` gives the picture that is now in the box.
function allowZoom(box, buttons, current) {
  box.tabIndex = 0;
  box.onkeydown = buttons.onkeydown = (event) => {
    if (!(event.key in KEYS) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    KEYS[event.key](current());
  };
  for (const each of buttons.children) each.onclick = () => KEYS[each.dataset.key](current());
  let grip = null;
  const follow = (event) => {
    const before = event.type === "touchmove" && grip;
    grip = gripOf(current(), event.touches);
    if (grip && event.cancelable) event.preventDefault();
    if (!(grip && before)) return;
    const factor = grip.reach / before.reach;
    current().spans.forEach((span, axis) => span.move(factor, before.middle[axis], grip.middle[axis]));
  };
  for (const type of ["touchstart", "touchmove"]) box.addEventListener(type, follow, { passive: false });
}
