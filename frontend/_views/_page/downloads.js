// The files that the reader can take away, and what each takes.

function download(name, type, ...parts) {
  const link = element("a", { href: URL.createObjectURL(new Blob(parts, { type })), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function downloadLabels(state, ids) {
  const ends = state.clusters.map((_, k) => `,${k},${csvCell(state.name(k))}\n`);
  const body = ids.map((id, row) => csvCell(id) + ends[state.clusterOfRow(row)]).join("");
  const mark = /[\u0080-\uffff]/.test(body) ? "\ufeff" : ""; // Without it, Excel garbles accents.
  download(`clusters-${state.clusters.length}.csv`, "text/csv", mark, "id,cluster,name\n", body);
}

// For `factormix apply`. The names go by the clusters' numbers before any merge.
function downloadEdits({ data, place, level, work }, ids) {
  const edits = {
    format: 1,
    kind: "factormix edits",
    fit: data.fingerprint,
    level: place === data.own ? null : level.clusters.length,
    names: { ...work.namesAt(place) },
    answers: Object.fromEntries([...work.answers].map(([row, name]) => [ids[row], work.classAt(place, name)])),
  };
  download("edits.json", "application/json", JSON.stringify(edits, null, 2), "\n");
}

// `original` is the page as it came. Its scripts stay as they are, or its policy would stop them.
function downloadCopy(state, original, saved) {
  const copy = original.cloneNode(true);
  copy.querySelector("#saved").dataset.work = JSON.stringify(saved);
  copy.querySelector("#in-copy").hidden = false;
  showOwnNames(copy, state);
  download("report-edited.html", "text/html", "<!DOCTYPE html>\n", copy.outerHTML);
}

function levelWords({ levels, own }, place) {
  const clusters = counted(levels[place].clusters.length, "cluster");
  return place === own ? `this answer's ${clusters}` : `the level of ${clusters}`;
}

function showScope({ data, place, work, grouping }, onLevel) {
  const names = counted(new Set(work.namesAt(place).filter(Boolean)).size, "name");
  const answers = counted(work.answers.size, "answer");
  const merged = grouping.isMerged ? `, merged into ${grouping.clusters.length}` : "";
  byId("edits-scope").textContent =
    `It takes what is shown: ${levelWords(data, place)}${merged}, with ${names} and ${answers}.`;
  const byPlace = new Map();
  for (const { place: other, name } of work.leftOut(place)) {
    byPlace.set(other, (byPlace.get(other) ?? new Set()).add(name));
  }
  for (const warning of document.querySelectorAll(".left-out")) {
    const lists = [...byPlace].flatMap(([other, left]) => [
      " ",
      ...[...left].flatMap((name) => [element("b", {}, text(name)), ", "]),
      "at ",
      button(levelWords(data, other), () => onLevel(other)),
    ]);
    const takes = `The labels and edits that you download take ${levelWords(data, place)}.`;
    warning.replaceChildren(`${takes} They leave out these names, which a saved copy keeps:`, ...lists);
    warning.hidden = !lists.length;
  }
}
