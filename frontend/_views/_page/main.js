// Brings the page to life. Until this has run, the page is the still one that it came as.

function showHeadline({ data, place, level, grouping, isAsReported }) {
  const reported = `this report's answer has ${data.levels[data.own].clusters.length}`;
  const grounds = [
    grouping.isMerged ? `merged by you from ${level.clusters.length}` : level.chance,
    place === data.own ? "" : reported,
  ];
  const count = counted(grouping.clusters.length, "cluster");
  byId("shown").textContent = `Shown: ${count} (${grounds.filter(Boolean).join("; ")})`;
  byId("shown").hidden = isAsReported;
  for (const line of document.querySelectorAll(".as-reported")) line.hidden = !isAsReported;
}

function showLevelControls(state) {
  const count = state.level.clusters.length;
  for (const each of document.querySelectorAll("[data-level]")) {
    each.setAttribute("aria-pressed", Number(each.dataset.level) === state.place);
  }
  if (byId("level")) byId("level").value = byId("count").value = count;
  byId("elsewhere").hidden = state.place === state.data.own;
  byId("elsewhere").querySelector("bdi").textContent = state.grouping.isMerged ? "" : state.level.split;
  byId("elsewhere").querySelector("strong").textContent = counted(count, "cluster");
  byId("merged").hidden = !state.grouping.isMerged;
}

async function main() {
  const original = document.documentElement.cloneNode(true);
  Bokeh.logger.set_level("warn");
  const data = await openData();
  const state = new State(data);
  const keeper = new Keeper(state);
  const openingIds = openIds(data);
  const explorer = new Explorer(state, openingIds, () => finder?.show());
  const table = new ClusterTable(state, { typed: showNames, regrouped: showClusters });
  let finder, questions; // They wait for the rows' names.

  function showAnswers() {
    finder?.show();
    questions?.show();
    showScope(state, choose);
    keeper.keep();
  }

  function showNames() {
    showOwnNames(document, state);
    showProfileHeading(state);
    table.showMerging();
    explorer.paint();
    showAnswers();
  }

  function showClusters() {
    state.regroup();
    showHeadline(state);
    showLevelControls(state);
    table.show();
    showProfiles(state);
    showNames();
  }

  function choose(place) {
    if (place !== state.place) explorer.followLevel();
    state.place = place;
    showClusters();
  }

  function answer(row, name) {
    state.work.answer(row, name);
    showAnswers();
  }

  for (const each of document.querySelectorAll("[data-level]")) {
    each.onclick = () => choose(Number(each.dataset.level));
  }
  byId("level")?.addEventListener("input", (event) => choose(event.target.valueAsNumber - 1));
  byId("discard").onclick = () => {
    keeper.discardDraft();
    showClusters();
  };
  byId("download").onclick = async () => {
    table.settle();
    downloadLabels(state, await openingIds);
  };
  byId("edits").onclick = async () => {
    downloadEdits(state, await openingIds);
    const leavesSomeOut = state.work.leftOut(state.place).some((entry) => keeper.isNew(entry));
    if (!leavesSomeOut) keeper.markSaved();
  };
  byId("save").onclick = () => {
    downloadCopy(state, original, keeper.snapshot);
    keeper.markSaved();
  };
  byId("technical").addEventListener("toggle", () => showChecks(data), { once: true });

  if (state.place !== data.own) explorer.followLevel();
  showClusters();
  document.body.classList.add("live");
  followSizes();
  allowPrint();
  await explorer.start();
  addEventListener("beforeprint", () => explorer.forPrint());
  const ids = await openingIds;
  finder = new Finder(state, ids, explorer, answer);
  questions = new Questions(state, ids, { answer, locate: (row) => finder.goTo(row) });
  if (byId("find").value) finder.search();
  questions.show();
  document.body.dataset.ready = "yes";
}

main();
