// Everything from the API enters the page as a text node, never as markup.

const PROVENANCES = ["publisher", "crossref", "mined"];
const OUTPUTS = {
  crossref: "Crossref DOIs",
  datacite: "DataCite DOIs",
  arxiv: "arXiv ids",
  failed: "Failed DOIs",
  "arxiv-failed": "Failed arXiv ids",
};
const REASONS = {
  "not-in-index": "its prefix is known, but it is in neither index",
  "unknown-prefix": "no registered DOI has its prefix",
  "not-registered": "doi.org says that it does not exist",
  "other-agency": "another agency has registered it",
  unverified: "doi.org has not answered yet",
};
const FIELD_ORDER = ["author", "year", "article-title", "volume-title", "journal-title", "unstructured"];
const SHOWN_CHANGES = 15;

const $ = (id) => document.getElementById(id);
const number = (value) => value.toLocaleString("en");
const sum = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);

function element(name, attributes, ...children) {
  const made = document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children.filter(Boolean));
  return made;
}

const tag = (kind, text = kind) => element("span", { class: `tag ${kind}` }, text);
const cell = (kind, ...children) => element("td", { class: kind }, ...children);
const row = (...cells) => element("tr", {}, ...cells);
const address = (id, only) => `#${new URLSearchParams(only ? { id, only } : { id })}`;
const workLink = (id) => element("a", { href: address(id) }, id);
const label = (kind, id) => (kind === "arxiv" ? `arXiv:${id.replace("10.48550/arxiv.", "")}` : id);

async function api(route, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value);
  const reply = await fetch(`api/${route}?${new URLSearchParams(given)}`);
  const body = await reply.json();
  if (!reply.ok) throw new Error(typeof body.detail === "string" ? body.detail : reply.statusText);
  return body;
}

function showCaveats(caveats = []) {
  $("caveats").textContent = `Note: ${caveats.join("; ")}.`;
  $("caveats").hidden = !caveats.length;
}

// One work's citers

function highlighted(text, match) {
  return text.split(match).flatMap((part, i) => (i ? [element("mark", {}, match), part] : [part]));
}

function referenceView({ reference, raw_match }) {
  const rank = (name) => FIELD_ORDER.indexOf(name) + 1 || FIELD_ORDER.length + 1;
  const fields = Object.entries(reference)
    .filter(([name]) => name !== "key" && name !== "doi-asserted-by")
    .sort(([a], [b]) => rank(a) - rank(b))
    .flatMap(([name, value]) => {
      const text = typeof value === "string" ? value : JSON.stringify(value);
      return [element("span", {}, element("small", {}, name), ...highlighted(text, raw_match)), " "];
    });
  return element("p", { class: "reference" }, ...fields);
}

function citerView(citer) {
  const repairs = new Set(citer.matches.map((match) => match.repair).filter(Boolean));
  return element(
    "li",
    {},
    workLink(citer.doi),
    tag(citer.provenance),
    ...[...repairs].map((rule) => tag("note", `repaired: ${rule}`)),
    citer.author_self_citation && tag("note", "shares an author"),
    ...citer.matches.map(referenceView),
  );
}

function showHeading(work, id, only) {
  const all = sum(work.counts);
  const views = [["All", "", all], ["Asserted", "asserted", all - work.counts.mined], ["Mined", "mined", work.counts.mined]];
  $("work-id").textContent = label(work.kind, work.id);
  const alias = work.alias ? `${work.alias} is an alias of this work. ` : "";
  $("work-standing").textContent = work.registry
    ? `${alias}Registered with ${work.registry === "crossref" ? "Crossref" : "DataCite"}.`
    : `Failed (${work.reason}): ${REASONS[work.reason]}.`;
  $("views").replaceChildren(
    ...views.map(([name, view, count]) => {
      const current = view === (only ?? "") ? { "aria-current": "page" } : {};
      return element("a", { href: address(id, view), ...current }, `${name} ${number(count)}`);
    }),
  );
  $("citers").replaceChildren(...(work.cited_by.length ? [] : [element("li", { class: "quiet" }, "No citers.")]));
}

async function showWork(after) {
  const asked = location.hash;
  const { id, only } = Object.fromEntries(new URLSearchParams(asked.slice(1)));
  $("problem").hidden = $("more").hidden = true;
  $("query").value = id ?? "";
  if (!id) return void ($("work").hidden = true);
  try {
    const work = await api("citers", { id, only, after, limit: 25 });
    if (location.hash !== asked) return;
    showCaveats(work.caveats);
    if (!after) showHeading(work, id, only);
    $("citers").append(...work.cited_by.map(citerView));
    $("work").hidden = false;
    $("more").hidden = !work.next;
    $("more").onclick = () => showWork(work.next);
  } catch (error) {
    $("work").hidden = !after;
    $("problem").textContent = error.message;
    $("problem").hidden = false;
  }
}

// The overview

function shareView(name, counts) {
  const all = sum(counts);
  const parts = PROVENANCES.filter((by) => counts[by]).map((by) => {
    const share = (100 * counts[by]) / all;
    const part = element("span", { class: by, title: `${by}: ${number(counts[by])}` }, share >= 12 && `${share.toFixed(0)}%`);
    part.style.width = `${share}%`;
    return part;
  });
  const described = PROVENANCES.map((by) => `${by} ${number(counts[by])}`).join(", ");
  return [
    element("div", { class: "share" }, element("span", {}, name), element("span", { class: "quiet" }, number(all))),
    element("div", { class: "bar", role: "img", "aria-label": described }, ...parts),
  ];
}

async function showOverview() {
  const totals = await api("overview").catch((error) => {
    showCaveats(error.message === "still counting" ? [] : [error.message]);
    throw error;
  });
  showCaveats(totals.caveats);
  const { crossref, datacite } = totals.registered;
  $("totals").textContent = `Citations by target. The index holds ${number(crossref)} Crossref and ${number(datacite)} DataCite DOIs.`;
  const outputs = Object.entries(OUTPUTS).filter(([output]) => totals.citations[output]);
  $("shares").replaceChildren(...outputs.flatMap(([output, name]) => shareView(name, totals.citations[output])));
  $("reasons").replaceChildren(
    ...Object.entries(totals.reasons).map(([reason, count]) =>
      row(cell("", reason, element("div", { class: "quiet" }, REASONS[reason])), cell("number", number(count))),
    ),
  );
  $("most-cited").replaceChildren(
    ...totals.most_cited.map((work) =>
      row(cell("", workLink(label(work.kind, work.id))), cell("number", number(work.citation_count))),
    ),
  );
}

// Live changes

function changeView(change) {
  const cited = workLink(label(change.kind, change.cited));
  return row(
    cell("quiet", change.time.slice(11, 19)),
    cell("", change.op),
    change.op === "valid" ? cell("", cited, ` is registered with ${change.registry}`) : cell("", workLink(change.citing), " → ", cited),
    cell("number", change.provenance && tag(change.provenance)),
  );
}

let shownChanges;
async function showChanges() {
  const { changes, next } = await api("changes", { limit: SHOWN_CHANGES });
  if (next === shownChanges) return;
  shownChanges = next;
  $("no-changes").hidden = changes.length > 0;
  $("changes").replaceChildren(...changes.reverse().slice(0, SHOWN_CHANGES).map(changeView));
}

async function repeat(show, seconds) {
  const worked = await show().then(() => true, () => false);
  setTimeout(() => repeat(show, seconds), worked ? seconds * 1000 : 1000);
}

$("search").onsubmit = (event) => {
  event.preventDefault();
  location.hash = address($("query").value.trim());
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
repeat(showChanges, 1);
