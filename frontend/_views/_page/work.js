// What the reader has typed: names for clusters, and the classes of rows.

const CANNOT_TELL = "?";

// A name belongs to a set of rows, so it stays with them at every level that keeps them whole.
// The few rows that change sides from level to level do not count.
function clusterKeys(level, nested) {
  const members = level.clusters.map(() => []);
  level.groups.forEach((k, piece) => members[k].push(piece));
  return members.map((pieces) => {
    const core = pieces.filter((piece) => nested[piece]);
    return (core.length ? core : pieces).join();
  });
}

// As the library trims a name, or two that look alike here would be one there.
const trimmed = (words) => words.replace(/^[\s\u200b]+|[\s\u200b]+$/g, "");

// A cluster goes by its level's `place` and its number there, before any merge.
class Work {
  constructor(data) {
    this.keys = data.levels.map((level) => clusterKeys(level, data.nested));
    const names = data.levels[data.own].clusters.map(({ name }, k) => ({ place: data.own, k, name }));
    this.restore({ names, answers: [] });
  }

  restore({ names, answers }) {
    this.names = new Map();
    for (const { place, k, name, former } of names) this.rename(place, k, name, former);
    this.answers = new Map(answers);
  }

  toJSON() {
    const names = [...this.names.keys()].sort().map((key) => this.names.get(key));
    return { names, answers: [...this.answers] };
  }

  entry(place, k) {
    return this.names.get(this.keys[place][k]);
  }

  namesAt(place) {
    return this.keys[place].map((key) => this.names.get(key)?.name ?? "");
  }

  // `former` is the name that it gets back if its merge is undone.
  rename(place, k, words, former) {
    const name = trimmed(words);
    if (name || former) this.names.set(this.keys[place][k], { place, k, name, former });
    else this.names.delete(this.keys[place][k]);
  }

  // The merged cluster has all the names that its parts had.
  merge(place, members) {
    const names = this.namesAt(place);
    const held = [...new Set(members.map((k) => names[k]).filter(Boolean))];
    let name = held.join(" + ");
    const isTaken = () => names.some((other, k) => other === name && !members.includes(k));
    for (let count = 1; !name || isTaken(); count++) name = `${held.join(" + ") || "merged"} ${count}`;
    for (const k of members) {
      const wasMerged = names.filter((other) => other === names[k]).length > 1;
      const former = wasMerged ? this.entry(place, k)?.former : undefined;
      this.rename(place, k, name, former ?? names[k]);
    }
  }

  // Each part gets its former name. Of those that had none to remember, the first keeps this one.
  unmerge(place, members) {
    const entries = members.map((k) => this.entry(place, k));
    const taken = new Set(this.namesAt(place).filter((_, k) => !members.includes(k)));
    for (const [i, { name, former }] of entries.entries()) {
      const wanted = former ?? name;
      this.rename(place, members[i], taken.has(wanted) ? "" : wanted);
      taken.add(wanted);
    }
  }

  // The names of clusters that this level does not have.
  leftOut(place) {
    const here = new Set(this.keys[place]);
    return [...this.names].filter(([key, { name }]) => name && !here.has(key)).map(([, entry]) => entry);
  }

  answer(row, words) {
    const name = trimmed(words);
    if (name) this.answers.set(row, name);
    else this.answers.delete(row);
  }

  follow(former, name) {
    for (const [row, answer] of this.answers) if (answer === former) this.answers.set(row, name);
  }

  // An answer that names a cluster which has since been merged goes with it.
  classAt(place, answer) {
    if (this.namesAt(place).includes(answer)) return answer;
    const entries = this.keys[place].map((key) => this.names.get(key));
    return entries.find((entry) => entry?.former === answer)?.name || answer;
  }

  get classes() {
    const names = [...this.names.values()].map(({ name }) => name);
    return [...new Set([...names, ...this.answers.values()])].filter((name) => name && name !== CANNOT_TELL).sort(inOrder);
  }
}
