// Starts the page, and keeps it up to date.

import { startChecking } from "./check.js";
import { $, address, api, element, showCaveats } from "./elements.js";
import { showChanges, showMostCited, showOverview, showReach } from "./overview.js";
import { followSet, setNamed, showMoreOfSet, showSet } from "./set.js";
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
  await followSet(hasChanged);
}

let countedVersion = null;
async function followMostCited() {
  const asked = version;
  if (asked !== countedVersion) countedVersion = (await showMostCited()) ? asked : null;
}

const showAddress = () => Promise.all([showWork(), showSet()]);

$("search").onsubmit = (event) => {
  event.preventDefault();
  const before = location.href;
  const text = $("query").value.trim();
  location.hash = address(setNamed(text) || { id: text, identifiers_only: $("identifiers-only").checked && "true" });
  if (location.href === before) showAddress();
};
$("query").oninput = async () => {
  const q = $("query").value.trim();
  const found = q.length > 3 ? await api("search", { q }).catch(() => []) : [];
  $("suggestions").replaceChildren(...found.map((doi) => element("option", { value: doi })));
};
$("more").onclick = showMore;
$("set-more").onclick = showMoreOfSet;

let scrolling;
history.scrollRestoration = "manual"; // the browser would scroll before the list is back
window.onscroll = () => {
  clearTimeout(scrolling);
  scrolling = setTimeout(rememberPlace, 400);
};
for (const leaving of ["click", "submit"]) document.addEventListener(leaving, rememberPlace, true);
window.onhashchange = showAddress;

startChecking();
showAddress();
repeat(followIndex, 2);
repeat(showOverview, 10);
repeat(followMostCited, 2);
repeat(showChanges, 1);
