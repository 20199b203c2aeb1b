// Keeps tables readable: their headings in view on a screen, and all their columns on paper.

const PRINTED_COLUMNS = 8;

// A table that fits the page needs no box to scroll in, and its heading sticks below the bar.
function followSizes() {
  const bar = document.querySelector(".bar");
  const boxes = [...document.querySelectorAll(".scroll")];
  const measure = () => {
    document.documentElement.style.setProperty("--bar", `${bar.offsetHeight}px`);
    for (const box of boxes) {
      box.classList.toggle("fits", box.firstElementChild.offsetWidth <= box.offsetWidth);
    }
  };
  const observer = new ResizeObserver(() => requestAnimationFrame(measure));
  for (const each of [bar, ...boxes.map((box) => box.firstElementChild)]) observer.observe(each);
  addEventListener("resize", measure);
}

// A table of many clusters is printed in parts, each with the first column.
function divideForPrint(box) {
  const [table, ...earlier] = box.children;
  for (const part of earlier) part.remove();
  const count = table.rows[0]?.cells.length ?? 0;
  const isWide = count > PRINTED_COLUMNS + 2;
  table.classList.toggle("divided", isWide);
  for (let first = 1; isWide && first < count; first += PRINTED_COLUMNS) {
    const part = table.cloneNode(true);
    part.classList.replace("divided", "part");
    for (const line of part.rows) {
      line.replaceChildren(line.cells[0], ...[...line.cells].slice(first, first + PRINTED_COLUMNS));
    }
    for (const named of part.querySelectorAll("[id]")) named.removeAttribute("id");
    box.append(part);
  }
}

function allowPrint() {
  addEventListener("beforeprint", () => document.querySelectorAll(".scroll").forEach(divideForPrint));
  addEventListener("afterprint", () => {
    for (const part of document.querySelectorAll("table.part")) part.remove();
    for (const table of document.querySelectorAll(".divided")) table.classList.remove("divided");
  });
}
