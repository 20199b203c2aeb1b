// The search for rows by name.

const LISTED_MATCHES = 10;

function ringWords(state, pictures) {
  if (state.foundPoint < 0) return "It is not among the rows that are drawn.";
  if (pictures.pair.ringed) return `It is ringed in the ${pictures.map ? "plots" : "plot"}.`;
  const gap = "It has a gap in a plotted column, so it is";
  return pictures.map ? `${gap} ringed only on the map.` : `${gap} not in the plot.`;
}

// An answer goes to the fit by the row's name.
function whyNoAnswer(data, ids, row) {
  const isHeld = byId("ids").dataset.of === "all" || data.rows.includes(row);
  if (!isHeld) return "This page lacks its name, so it cannot be given a class here.";
  const isShared = ids.indexOf(ids[row]) !== ids.lastIndexOf(ids[row]);
  return isShared ? "Another row has the same name, so it cannot be given a class." : "";
}

class Finder {
  constructor(state, ids, explorer, onAnswer) {
    Object.assign(this, { state, ids, explorer, matches: [], at: 0 });
    byId("find").oninput = () => this.search();
    byId("find").onkeydown = (event) => event.key === "Enter" && this.step(event.shiftKey ? -1 : 1);
    byId("previous").onclick = () => this.step(-1);
    byId("next").onclick = () => this.step(1);
    byId("found-class").oninput = (event) => onAnswer(this.row, event.target.value);
  }

  get row() {
    return this.matches[this.at] ?? -1;
  }

  search(row) {
    this.folds ??= this.ids.map(folded);
    this.matches = matching(this.ids, this.folds, byId("find").value.trim());
    this.choose(Math.max(this.matches.indexOf(row), 0));
  }

  goTo(row) {
    byId("find").value = this.ids[row];
    this.search(row);
    byId("rows").scrollIntoView();
  }

  step(by) {
    const count = this.matches.length;
    if (count) this.choose((this.at + by + count) % count);
  }

  choose(at) {
    this.at = at;
    this.explorer.ring(this.state.data.rows.indexOf(this.row));
    this.show();
  }

  showMatches() {
    const { matches, at, ids } = this;
    byId("matching").hidden = byId("matches").hidden = matches.length < 2;
    byId("match-count").textContent = `Match ${number(at + 1)} of ${number(matches.length)}`;
    const first = at - (at % LISTED_MATCHES);
    const hadFocus = byId("matches").contains(document.activeElement);
    const listed = matches.slice(first, first + LISTED_MATCHES).map((row, i) => {
      const choice = button(text(ids[row]), () => this.choose(first + i));
      choice.setAttribute("aria-pressed", first + i === at);
      return choice;
    });
    byId("matches").replaceChildren(...listed);
    if (hadFocus) listed[at - first]?.focus();
  }

  show() {
    const { state, row } = this;
    const wanted = byId("find").value.trim();
    byId("finding").hidden = !wanted;
    this.showMatches();
    const refusal = row < 0 ? "" : whyNoAnswer(state.data, this.ids, row);
    byId("found-answer").hidden = row < 0 || Boolean(refusal);
    if (row < 0) {
      byId("found").replaceChildren("No row's name holds ", text(wanted), ".");
      return;
    }
    const name = element("b", {}, text(this.ids[row]));
    const ringed = ringWords(state, this.explorer.pictures);
    byId("found").replaceChildren(name, " is in ", text(state.whereIs(row)), `. ${ringed} ${refusal}`);
    showAnswer(byId("found-class"), state, row);
  }
}
