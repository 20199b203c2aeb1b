// Elements, numbers, searches and CSV cells. A user's text is only ever a text node.

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const text = (words, className = "") => element("bdi", { className }, words);

const dot = (colour) => element("span", { className: "dot", style: `background: ${colour}` });

const button = (label, onclick) => element("button", { onclick }, label);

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

const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

// One near none or all gets decimals, as in the table that came with the page.
function shareOfRows(share) {
  const margin = Math.min(share, 1 - share);
  const decimals = margin >= 0.05 || share === 1 ? 0 : margin >= 0.005 ? 1 : 2;
  if (margin > 0 && margin < 0.00005) return share < 0.5 ? "under 0.01%" : "99.99%";
  return `${number(100 * share, decimals)}%`;
}

// So that "gene 2" comes before "gene 10".
const inOrder = new Intl.Collator("en", { numeric: true }).compare;

// Letters that Unicode does not take apart into a plain one and an accent.
const PLAIN_LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ð: "d", þ: "th", ı: "i", ς: "σ" };

// Without case or accents.
function folded(words) {
  if (!/[^ -~]/.test(words)) return words.toLowerCase();
  const bare = words.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
  return bare.replace(/[^ -~]/g, (letter) => PLAIN_LETTERS[letter] ?? letter);
}

// The places of the names that hold these words: that very name, any that fold to it, and the rest.
function matching(names, folds, words) {
  const wanted = folded(words);
  const ranks = [[], [], []];
  if (!wanted) return [];
  folds.forEach((fold, place) => {
    if (fold.includes(wanted)) ranks[names[place] === words ? 0 : fold === wanted ? 1 : 2].push(place);
  });
  return ranks.flat();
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
