// The parts of the page that are about the whole index.

import { $, PROVENANCES, REASONS, REGISTRIES, api, element, fill, label, number, say, sum, tag, workLink } from "./elements.js";
import { NOTICES, noticeTag } from "./entries.js";

const OUTPUTS = {
  crossref: "Crossref DOIs",
  datacite: "DataCite DOIs",
  arxiv: "arXiv ids",
  failed: "DOIs not in this index",
  "arxiv-failed": "arXiv ids not in this index",
};
const OPS = { add: "added", change: "changed", retract: "removed", valid: "registered", notice: "notice" };
const SHOWN_CHANGES = 15;

const cell = (kind, ...children) => element("td", { class: kind }, ...children);
const row = (...cells) => element("tr", {}, ...cells);

function shareView(name, counts) {
  const all = sum(counts);
  const parts = PROVENANCES.filter((by) => counts[by]).map((by) => {
    const share = (100 * counts[by]) / all;
    const part = element("span", { class: by, title: `${by}: ${number(counts[by])}` }, share >= 12 && `${share.toFixed(0)}%`);
    part.style.width = `${share}%`;
    return part;
  });
  const described = PROVENANCES.filter((by) => by in counts).map((by) => `${by} ${number(counts[by])}`).join(", ");
  return [
    element("div", { class: "share" }, element("span", {}, name), element("span", { class: "quiet" }, number(all))),
    element("div", { class: "bar", role: "img", "aria-label": described }, ...parts),
  ];
}

export async function showOverview() {
  const totals = await api("overview");
  const { crossref, datacite } = totals.registered;
  $("totals").textContent = `Citations by target. The index holds ${number(crossref)} Crossref and ${number(datacite)} DataCite DOIs.`;
  if (Object.values(totals.citations).some((counts) => "datacite" in counts) && !$("legend").querySelector(".datacite")) {
    $("legend").lastElementChild.before(element("li", {}, tag("datacite"), " A DataCite record states the citation."));
  }
  const outputs = Object.entries(OUTPUTS).filter(([output]) => totals.citations[output]);
  fill("shares", outputs.flatMap(([output, name]) => shareView(name, totals.citations[output])));
  fill(
    "reasons",
    Object.entries(totals.reasons).map(([reason, count]) =>
      row(cell("", reason, element("div", { class: "quiet" }, REASONS[reason])), cell("number", number(count))),
    ),
  );
}

function leaderView({ kind, id, citation_count, registry, description }) {
  const link = workLink(label(kind, id), description?.title);
  const marks = [!registry && tag("note", "not in this index"), noticeTag(description)];
  return row(cell("", link, " ", ...marks), cell("number", number(citation_count)));
}

/** Resolves to whether the list that it shows is current. */
export async function showMostCited() {
  const { works, counted, is_current } = await api("most-cited");
  fill("most-cited", works.map(leaderView));
  say("most-cited-note", is_current ? !works.length && "Nothing is cited yet." : `As counted at ${counted.slice(11, 19)} UTC. The index has changed since.`);
  return is_current;
}

/** Show an answer of /api/reach. */
export function showReach({ basis, times }) {
  const days = Object.entries(times).map(([name, time]) => `${time.slice(0, 10)} (${REGISTRIES[name] ?? name})`);
  const start = basis === "followed" ? "Changes followed up to" : "Records up to";
  $("reach").textContent = days.length ? `${start} ${days.join(", ")}` : "The date of the data is unknown";
}

function changeView(change) {
  const cited = workLink(label(change.kind, change.cited));
  const news = change.op === "valid" ? ` with ${REGISTRIES[change.registry]}` : ` is ${NOTICES[change.notice?.kind] ?? "no longer marked"}`;
  return row(
    cell("quiet", change.time.slice(11, 19)),
    cell("op", OPS[change.op]),
    change.kind ? cell("", workLink(change.citing), " → ", cited) : cell("", cited, news),
    cell("number", change.provenance && tag(change.provenance)),
  );
}

let shownChanges;
export async function showChanges() {
  const { changes, next } = await api("changes", { limit: SHOWN_CHANGES }).catch((error) => {
    say("changes-note", `These may be behind. ${error.message}`);
    throw error;
  });
  say("changes-note", !changes.length && "The change feed is empty.");
  if (next === shownChanges) return;
  shownChanges = next;
  fill("changes", changes.reverse().slice(0, SHOWN_CHANGES).map(changeView));
}
