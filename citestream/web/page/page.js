// Starts the page, and keeps it up to date.

import { $, address, api, element } from "./elements.js";
import { showChanges, showMostCited, showOverview, showReach } from "./overview.js";
import { showWork } from "./work.js";

async function repeat(show, seconds) {
  const worked = await show().then(() => true, () => false);
  setTimeout(() => repeat(show, seconds), worked ? seconds * 1000 : 1000);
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
window.onhashchange = () => {
  window.scrollTo(0, 0);
  showWork();
};
showWork();
repeat(showOverview, 10);
repeat(showMostCited, 10);
repeat(showReach, 30);
repeat(showChanges, 1);
