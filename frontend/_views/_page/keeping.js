// Keeps the reader's work from being lost: in a copy of the page, and meanwhile in the browser.

// Gives what `use` gives; or nothing where storage is forbidden or full.
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return undefined;
  }
}

class Keeper {
  // The state gets the work that this page was saved with, and then any later draft of it.
  constructor(state) {
    this.state = state;
    const inPage = byId("saved").dataset.work;
    if (inPage) this.restore(JSON.parse(inPage));
    this.first = JSON.parse(JSON.stringify(this.snapshot));
    this.kept = this.firstTyped = this.typed;
    this.key = `factormix ${state.data.fingerprint} ${this.firstTyped}`;
    const draft = withStorage((storage) => JSON.parse(storage.getItem(this.key)));
    if (draft && this.fits(draft)) {
      this.restore({ ...draft, columns: [...this.first.columns, ...draft.columns] });
      this.kept = draft.kept;
      byId("restored").hidden = false;
    }
    addEventListener("beforeunload", (event) => this.isUnsaved && event.preventDefault());
  }

  get typed() {
    return JSON.stringify(this.state.work);
  }

  get isUnsaved() {
    return this.typed !== this.kept && this.typed !== this.firstTyped;
  }

  // Columns go by name, since another page of the same fit may hold others.
  get snapshot() {
    const { work, place, tabled, data } = this.state;
    return { work, place, columns: tabled.map((column) => data.columns[column].name) };
  }

  fits({ work, place }) {
    const { levels } = this.state.data;
    return place in levels && work.names.every((entry) => levels[entry.place]?.clusters[entry.k]);
  }

  restore({ work, place, columns }) {
    const { state } = this;
    const places = columns.map((name) => state.data.columns.findIndex((column) => column.name === name));
    state.work.restore(work);
    state.place = place;
    state.tabled = [...new Set(places)].filter((column) => column >= 0);
  }

  discardDraft() {
    this.restore(this.first);
    this.kept = this.firstTyped;
    byId("restored").hidden = true;
  }

  // Whether a name was typed since this page was made or saved.
  isNew({ place, k, name }) {
    return !this.first.work.names.some((old) => old.place === place && old.k === k && old.name === name);
  }

  markSaved() {
    this.kept = this.typed;
    this.keep();
  }

  // Stores the draft, and says how safe the work is. A page in which nothing was typed leaves alone
  // the draft that another tab may be keeping.
  keep() {
    const isChanged = this.typed !== this.firstTyped;
    const isStored = withStorage((storage) => {
      if (isChanged) storage.setItem(this.key, JSON.stringify({ ...this.snapshot, kept: this.kept }));
      else if (this.hasDraft) storage.removeItem(this.key);
      return true;
    });
    this.hasDraft = isChanged;
    const meanwhile = isStored
      ? "Only this browser has a draft of it."
      : "This browser keeps no draft, so it goes when the page closes.";
    const saved = isChanged ? "Your work is in the file that you downloaded." : "There is nothing to save yet.";
    byId("work-status").textContent = this.isUnsaved ? `Your work is not saved. ${meanwhile}` : saved;
    byId("save").classList.toggle("unsaved", this.isUnsaved);
    byId("keeping").classList.toggle("unsaved", this.isUnsaved);
  }
}
