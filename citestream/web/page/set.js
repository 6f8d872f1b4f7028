// The journal, author or prefix that the address names, with its works. It is read again when the index changes.

import { showChart } from "./chart.js";
import { $, api, element, fill, label, number, query, say, showCaveats, workLink } from "./elements.js";
import { authorsOf, noticeTag, sourceOf } from "./entries.js";

const PAGE = 25;
const LONGEST_PAGE = 1000;
// These only tell what a search is for. The server reads the id.
const ISSN = /^\W*(?:\D*issn\D*)?\d{4}[\s\p{Pd}\u2212]?\d{3}[\dx]\D*$/iu;
const ORCID = /^\W*(?:\D*orcid\D*)?(?:\d{4}[\s\p{Pd}\u2212]?){3}\d{3}[\dx]\D*$/iu;
const PREFIX = /^(?:doi:\s*|https?:\/\/(?:dx\.)?doi\.org\/)?(10\.\d{4,})\/?$/i;

/** What is open: its parameters, how many works to show, and whether the last reading failed. */
let open;

/** The address of the set that a search names, if it is an ISSN, an ORCID iD or a DOI prefix. */
export function setNamed(text) {
  if (ISSN.test(text)) return { issn: text };
  if (ORCID.test(text)) return { orcid: text };
  return PREFIX.test(text) && { prefix: text.match(PREFIX)[1] };
}

function workView({ kind, id, description, citation_count }) {
  const name = label(kind, id);
  const about = description ? [authorsOf(description), sourceOf(description), description.title && name] : [];
  return element(
    "li",
    {},
    element("p", { class: "title" }, workLink(name, description?.title), " ", noticeTag(description)),
    element("p", { class: "about quiet" }, [`Cited by ${number(citation_count)}`, ...about].filter(Boolean).join(" · ")),
  );
}

function nameOf({ orcids: [orcid], issns }, works) {
  if (!orcid && !issns.length) return undefined;
  const nameIn = (work) => (orcid ? work?.all_authors?.find((author) => author.orcid === orcid)?.name : work?.venue);
  return works.map(({ description }) => nameIn(description)).find(Boolean);
}

async function read(own) {
  const { chosen } = own;
  const works = [];
  let page;
  do {
    page = await api("set", { ...chosen, after: page?.next, limit: Math.min(own.length - works.length, LONGEST_PAGE) });
    works.push(...page.works);
  } while (page.next && works.length < own.length && own === open);
  if (own !== open) return;
  const ids = chosen.prefix
    ? `DOI prefix ${chosen.prefix}`
    : chosen.orcid
      ? `ORCID iD ${page.orcids[0]}`
      : `ISSN ${page.issns.join(", ")}`;
  say("set-title", nameOf(page, works) || ids);
  say("set-ids", ids);
  document.title = `${$("set-title").textContent} · citestream`;
  fill("set-works", works.map(workView));
  showCaveats("set", page.caveats);
  $("set-more").hidden = !page.next;
  $("set-download").href = `api/set.csv?${query({ ...chosen, bom: true })}`;
  if ($("set").hidden) {
    say("searching", "");
    say("set-counts", "Counting…");
    $("set-years").hidden = true;
    $("set").hidden = false;
    $("set-title").focus({ preventScroll: true });
  }
}

async function count(own) {
  const { work_count, citation_count, years } = await api("set/years", own.chosen);
  if (own !== open) return;
  say("set-counts", `Works in this index: ${number(work_count)}. Citations of them: ${number(citation_count)}.`);
  showChart(years, "set-");
  $("set-years").hidden = !citation_count;
}

/** Run the steps after those under way. A set that has been shown stays, and says that it is behind. */
function inTurn(own, ...steps) {
  return (own.reading = own.reading.then(async () => {
    own.failure = null;
    try {
      for (const step of steps) if (own === open) await step(own);
    } catch (error) {
      own.failure = error;
    }
    if (own !== open) return;
    say("searching", "");
    say("problem", own.failure && `${$("set").hidden ? "" : "This list may be behind the index. "}${own.failure.message}`);
  }));
}

export async function showMoreOfSet() {
  const own = open;
  const shown = $("set-works").children.length;
  own.length = shown + PAGE;
  await inTurn(own, read);
  if (own === open) $("set-works").children[shown]?.querySelector("a").focus({ preventScroll: true });
}

export async function followSet(hasChanged) {
  if (open && (hasChanged || open.failure?.isPassing)) await inTurn(open, read, count);
}

/** Show the set that the address names, or else none. */
export async function showSet() {
  const { id, issn, orcid, prefix } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const chosen = orcid ? { orcid } : issn ? { issn } : { prefix };
  open = !id && (issn || orcid || prefix) ? { chosen, length: PAGE, reading: Promise.resolve() } : undefined;
  $("set").hidden = true;
  showCaveats("set");
  if (!open) return;
  $("query").value = orcid || issn || prefix;
  say("searching", "Searching…");
  await inTurn(open, read, count);
}
