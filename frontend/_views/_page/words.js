// Elements, numbers and CSV cells. A user's text is only ever a text node.

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const text = (words, className = "") => element("bdi", { className }, words);

const dot = (colour) => element("span", { className: "dot", style: `background: ${colour}` });

const formats = new Map();

// Negative decimals stand for four significant figures.
function number(value, decimals = 0) {
  if (!Number.isFinite(value)) return "–";
  if (decimals < 0) return value.toPrecision(4);
  if (!formats.has(decimals)) {
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    formats.set(decimals, new Intl.NumberFormat("en-US", digits));
  }
  return formats.get(decimals).format(value).replace(/^-(?=[0.]+$)/, "");
}

// Long names often differ only at their ends.
function shortened(words, most) {
  const half = Math.floor(most / 2);
  return words.length > most ? `${words.slice(0, half)}…${words.slice(1 - half)}` : words;
}

const FORMULA = /^(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])/;
const NUMBER = /^[+-]?[0-9]+(\.[0-9]+)?$/;

// As in clusters.csv, text that would start a formula gets a leading apostrophe.
function csvCell(words) {
  const safe = FORMULA.test(words) && !NUMBER.test(words) ? `'${words}` : words;
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}
