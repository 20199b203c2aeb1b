// The first table: the clusters' names, their merges, and the columns that the reader adds.

const MOST_MARKS = 3;

function markOf([column, value, remark]) {
  const words = [text(column), ": ", element("b", {}, text(value)), " "];
  return element("span", {}, ...words, element("small", {}, remark));
}

// A merged cluster has its own figures in the columns that marked its parts.
function marksOf(state, k) {
  const { marks, members } = state.clusters[k];
  if (members.length === 1) return marks;
  const places = markedColumns(state, members).slice(0, MOST_MARKS);
  const figures = places.flatMap((place) => columnFigures(state, place)[k].slice(0, 1));
  return figures.map(({ tally, value }) => {
    const { name } = state.data.columns[tally.column];
    const [here, overall] = [value, tally.centre].map((each) => speltFigure(tally, each));
    if (tally.answer === null) return [name, here, `all rows ${overall}`];
    return [name, tally.answer, `${here}; all rows ${overall}`];
  });
}

function tabledCell(name, figures) {
  const parts = figures.map(({ tally, value }) => {
    const answer = tally.answer === null ? [] : [text(tally.answer), " "];
    return element("span", {}, ...answer, element("b", {}, speltFigure(tally, value)));
  });
  const cell = element("td", { className: "tabled" }, ...(parts.length ? parts : ["–"]));
  cell.dataset.column = name;
  return cell;
}

// `on.typed` is told of each change to the work, and `on.regrouped` of one to the clusters.
class ClusterTable {
  constructor(state, on) {
    Object.assign(this, { state, on });
    const adder = byId("add-column");
    offerColumns(adder, state.data.columns, "to add", new Option("choose one", ""));
    adder.onchange = () => {
      this.table([...new Set([...state.tabled, Number(adder.value)])]);
      adder.value = "";
    };
    byId("merge-first").onchange = byId("merge-second").onchange = () => this.showMerging();
    byId("merge").onclick = () => this.merge();
  }

  table(columns) {
    this.state.tabled = columns;
    this.show();
    this.on.typed();
  }

  merge() {
    const { state } = this;
    const chosen = ["merge-first", "merge-second"].map((id) => state.clusters[byId(id).value]);
    const members = chosen.flatMap((cluster) => cluster.members);
    state.work.merge(state.place, members);
    this.on.regrouped();
    this.focusOn(members[0]);
  }

  unmerge(members) {
    this.state.work.unmerge(this.state.place, members);
    this.on.regrouped();
    this.focusOn(members[0]);
  }

  focusOn(member) {
    byId("clusters").querySelectorAll("input")[this.state.grouping.numbers[member]].focus();
  }

  // A name that is whole may merge or part clusters. The focus stays with the cluster that has it.
  settle() {
    const { state } = this;
    const focused = [...byId("clusters").querySelectorAll("input")].indexOf(document.activeElement);
    const member = state.clusters[focused]?.members[0];
    if (!state.regroup()) return;
    this.on.regrouped();
    if (member !== undefined) this.focusOn(member);
  }

  // A cluster that is renamed into a merge remembers its name, for the merge to be undone.
  // Any other takes with it the answers that were given under its old name.
  rememberName(k, former) {
    const { state } = this;
    const name = state.name(k);
    const [member, ...others] = state.clusters[k].members;
    const joins = state.clusters.some((_, other) => other !== k && state.name(other) === name);
    if (name && joins && !others.length) state.work.rename(state.place, member, name, former);
    else if (name && former && !state.work.namesAt(state.place).includes(former)) state.work.follow(former, name);
  }

  nameCell(k) {
    const { state } = this;
    const { place } = state;
    const { colour, members, unnamed } = state.clusters[k];
    let former = state.name(k);
    const placeholder = unnamed ? `${unnamed}: name it` : "name it";
    const input = element("input", { value: former, placeholder, type: "text" });
    input.setAttribute("aria-label", `Name of cluster ${k}`);
    const printed = text(former || unnamed, "printed");
    input.oninput = () => {
      state.rename(k, input.value);
      printed.textContent = state.name(k) || unnamed;
      this.on.typed();
    };
    input.onchange = () => {
      const isStale = state.place !== place || String(state.clusters[k]?.members) !== String(members);
      if (isStale) return;
      this.rememberName(k, former);
      former = state.name(k);
      this.on.typed();
      setTimeout(() => this.settle()); // By then the focus has moved on.
    };
    const cell = element("td", { className: "name" }, dot(colour), String(k), input, " ", printed);
    if (members.length > 1) {
      const undo = button("Undo merge", () => this.unmerge(members));
      cell.append(element("small", { className: "parts" }, `was ${members.join(" + ")} `, undo));
    }
    return cell;
  }

  heading(place) {
    const { name } = this.state.data.columns[place];
    const remove = button("×", () => this.table(this.state.tabled.filter((other) => other !== place)));
    remove.setAttribute("aria-label", `Remove ${name}`);
    return element("th", { className: "tabled" }, text(name), " ", remove);
  }

  show() {
    const { state } = this;
    const names = state.tabled.map((place) => state.data.columns[place].name);
    const figures = state.tabled.map((place) => columnFigures(state, place));
    const cell = (className, ...children) => element("td", { className }, ...children);
    const lines = state.clusters.map((cluster, k) => {
      const marks = marksOf(state, k).flatMap((mark) => [markOf(mark), " "]);
      return element(
        "tr",
        {},
        this.nameCell(k),
        cell("rows", cluster.rows),
        cell("share", cluster.share),
        cell("sure", cluster.sure),
        ...names.map((name, i) => tabledCell(name, figures[i][k])),
        cell("words marks", ...(marks.length ? marks : [element("small", {}, "no one column stands out")])),
        cell("population", cluster.estimate, " ", element("small", {}, cluster.range)),
      );
    });
    byId("clusters").replaceChildren(...lines);
    for (const heading of byId("sizes").querySelectorAll("th.tabled")) heading.remove();
    byId("marks-heading").before(...state.tabled.map((place) => this.heading(place)));
    byId("sizes").hidden = state.level.clusters.length === 1;
    byId("sizes").classList.toggle("rows-only", !state.isAsReported);
    byId("merge-first").value = byId("merge-second").value = "";
  }

  showMerging() {
    const { state } = this;
    const selects = [byId("merge-first"), byId("merge-second")];
    for (const select of selects) {
      const chosen = select.value;
      const options = state.clusters.map((_, k) => new Option(shortened(state.title(k), 30), k));
      select.replaceChildren(new Option("a cluster", ""), ...options);
      select.value = chosen;
    }
    const [first, second] = selects.map((select) => select.value);
    byId("merge").disabled = !first || !second || first === second;
    byId("merging").hidden = state.clusters.length === 1;
  }
}

// Wherever the page came with the names of the report's own clusters.
function showOwnNames(page, state) {
  const { own, levels } = state.data;
  const names = state.work.namesAt(own).map((name, k) => name || levels[own].clusters[k].unnamed);
  for (const label of page.querySelectorAll("[data-own]")) {
    label.textContent = shortened(names[label.dataset.own], label.dataset.most ?? Infinity);
  }
}
