// Starts the page, and keeps it up to date.

import { $, address, api, element, showCaveats } from "./elements.js";
import { showChanges, showMostCited, showOverview, showReach } from "./overview.js";
import { followWork, rememberPlace, sayBehind, showMore, showWork } from "./work.js";

const REST_FACTOR = 3;

/** Call `show` for ever, while the tab is visible. After a slow answer it rests longer, to spare the server. */
async function repeat(show, seconds) {
  const started = performance.now();
  const worked = !document.hidden && (await show().then(() => true, () => false));
  const rest = worked ? Math.max(seconds * 1000, REST_FACTOR * (performance.now() - started)) : 1000;
  setTimeout(() => repeat(show, seconds), rest);
}

let version;
async function followIndex() {
  const reach = await api("reach").catch((error) => {
    showCaveats("index", [error.message]);
    sayBehind(error);
    throw error;
  });
  showCaveats("index", reach.caveats);
  showReach(reach);
  const hasChanged = reach.version !== version;
  version = reach.version;
  await followWork(hasChanged);
}

let countedVersion = null;
async function followMostCited() {
  const asked = version;
  if (asked !== countedVersion) countedVersion = (await showMostCited()) ? asked : null;
}

$("search").onsubmit = (event) => {
  event.preventDefault();
  const before = location.href;
  location.hash = address({ id: $("query").value.trim(), identifiers_only: $("identifiers-only").checked && "true" });
  if (location.href === before) showWork();
};
$("query").oninput = async () => {
  const q = $("query").value.trim();
  const found = q.length > 3 ? await api("search", { q }).catch(() => []) : [];
  $("suggestions").replaceChildren(...found.map((doi) => element("option", { value: doi })));
};
$("more").onclick = showMore;

let scrolling;
history.scrollRestoration = "manual"; // the browser would scroll before the list is back
window.onscroll = () => {
  clearTimeout(scrolling);
  scrolling = setTimeout(rememberPlace, 400);
};
for (const leaving of ["click", "submit"]) document.addEventListener(leaving, rememberPlace, true);
window.onhashchange = showWork;

showWork();
repeat(followIndex, 2);
repeat(showOverview, 10);
repeat(followMostCited, 2);
repeat(showChanges, 1);
