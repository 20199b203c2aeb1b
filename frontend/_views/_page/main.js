// Brings the page to life. Until this has run, the page is the still one that it came as.

function showLevelControls(state) {
  const count = state.level.clusters.length;
  for (const button of document.querySelectorAll("[data-level]")) {
    button.setAttribute("aria-pressed", Number(button.dataset.level) === state.place);
  }
  if (byId("level")) byId("level").value = byId("count").value = count;
  byId("elsewhere").hidden = state.place === state.data.own;
  byId("elsewhere").querySelector("bdi").textContent = state.level.split;
  byId("elsewhere").querySelector("strong").textContent = `${count} cluster${count > 1 ? "s" : ""}`;
}

async function main() {
  Bokeh.logger.set_level("warn");
  const data = await openData();
  const state = new State(data);
  const ids = openIds(data);
  const explorer = new Explorer(state, ids);

  async function find() {
    showFound(state, await ids);
    explorer.paint();
  }

  function repaint() {
    if (byId("find").value) find();
    else explorer.paint();
  }

  function rename(k, name) {
    state.rename(k, name);
    showNames(state);
    repaint();
  }

  function choose(place) {
    if (place !== state.place) explorer.followLevel();
    state.place = place;
    showLevelControls(state);
    showClusters(state, rename);
    showProfiles(state);
    repaint();
  }

  for (const button of document.querySelectorAll("[data-level]")) {
    button.onclick = () => choose(Number(button.dataset.level));
  }
  byId("level")?.addEventListener("input", (event) => choose(event.target.valueAsNumber - 1));
  byId("find").oninput = find;
  byId("download").onclick = async () => download(state, await ids);
  byId("technical").addEventListener("toggle", () => showChecks(data), { once: true });

  choose(data.own);
  document.body.classList.add("live");
  await explorer.start();
  addEventListener("beforeprint", () => explorer.forPrint());
  await ids;
  document.body.dataset.ready = "yes";
}

main();
