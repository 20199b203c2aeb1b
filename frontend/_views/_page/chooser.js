// A list of columns to choose from: sorted, and with a search box if it is long.

const LONG_LIST = 15;
const MOST_OFFERED = 8;

const byName = (columns) => [...columns.keys()].sort((a, b) => inOrder(columns[a].name, columns[b].name));

function addSearch(select, columns, purpose) {
  const search = element("input", { type: "search", placeholder: "search columns", autocomplete: "off" });
  search.setAttribute("aria-label", `Search for a column ${purpose}`);
  const offers = element("span", { className: "offers" });
  const choose = (place) => {
    select.value = place;
    select.dispatchEvent(new Event("change"));
    search.value = "";
    offers.replaceChildren();
    search.focus();
  };
  search.oninput = () => {
    const wanted = search.value.trim();
    const places = byName(columns);
    const names = places.map((place) => columns[place].name);
    const found = matching(names, names.map(folded), wanted).map((i) => places[i]);
    const offered = found.slice(0, MOST_OFFERED);
    offers.replaceChildren(...offered.map((place) => button(text(columns[place].name), () => choose(place))));
    const rest = found.length - offered.length;
    const lacking = "This page has no such column. To add one: factormix report FIT --columns NAME";
    if (rest) offers.append(element("small", {}, `and ${number(rest)} more`));
    if (wanted && !found.length) offers.append(element("small", {}, lacking));
  };
  search.onkeydown = (event) => event.key === "Enter" && offers.querySelector("button")?.click();
  select.closest(".chooser").append(search, offers);
}

// Each column's option has its place for a value. `others` are the options that come first.
function offerColumns(select, columns, purpose, ...others) {
  const groups = new Map(columns.map(({ group }) => [group, element("optgroup", { label: group })]));
  for (const place of byName(columns)) {
    groups.get(columns[place].group).append(new Option(columns[place].name, place));
  }
  select.append(...others, ...groups.values());
  if (columns.length > LONG_LIST) addSearch(select, columns, purpose);
}
