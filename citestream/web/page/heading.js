// What stands above a work's list: its description, its counts, and the choice of list.

import { $, REASONS, REGISTRIES, address, element, fill, label, number, say, workLink } from "./elements.js";
import { NOTICES, authorsOf, sourceOf } from "./entries.js";

const MOST_LINKS = 1000;

const doiAddress = (doi) => `https://doi.org/${doi.split("/").map(encodeURIComponent).join("/")}`;

function standingOf({ registry, reason, description }) {
  if (!registry) return `Not in this index: ${REASONS[reason]}.`;
  const kind = description?.type ? ` as ${description.type}` : "";
  return `Registered with ${REGISTRIES[registry]}${kind}.${description ? "" : " Its title and date are unknown to this index."}`;
}

const retracts = (notice) => ["retraction", "withdrawal", "removal"].includes(notice?.kind);

function showNotice({ description, notice }) {
  const isRetracted = description?.retracted || retracts(notice);
  const { kind = "retraction", date, doi } = (isRetracted === retracts(notice) && notice) || {};
  const text = `This work is ${NOTICES[kind]}${date ? `, since ${date}` : ""}.`;
  const said = () => [element("span", {}, text, ...(doi ? [" ", workLink(doi, "See the notice")] : []))];
  fill("work-retracted", isRetracted ? said() : []);
  fill("work-notice", !isRetracted && notice ? said() : []);
  $("work-retracted").hidden = !isRetracted;
  $("work-notice").hidden = isRetracted || !notice;
}

function showSets(description) {
  const link = (chosen, text) => element("a", { href: address(chosen) }, text);
  const journal = (description?.issns ?? []).slice(0, 1).map((issn) => link({ issn }, description.venue || issn));
  const people = (description?.all_authors ?? []).filter(({ orcid }) => orcid).map(({ name, orcid }) => link({ orcid }, name));
  fill("work-sets", [...journal, ...people].map((each, n) => element("span", {}, n ? " · " : "More from ", each)));
  $("work-sets").hidden = !journal.length && !people.length;
}

function showVersions(versions) {
  const others = (versions?.members.length ?? 1) - 1;
  $("work-versions").hidden = !others;
  say("versions-count", `Counted together with ${number(others)} other ${others === 1 ? "version" : "versions"}`);
  const linkView = ({ stated, relation, doi }) => element("li", {}, workLink(stated), ` ${relation} `, workLink(doi));
  fill("version-links", (versions?.links ?? []).slice(0, MOST_LINKS).map(linkView));
}

export function showHeading(work) {
  const { description, doi } = work;
  say("work-found", work.found);
  say("work-title", description?.title || label(work.kind, work.id));
  say("work-authors", description && authorsOf(description));
  say("work-source", description && sourceOf(description));
  say("work-alias", work.alias && `${work.alias} is an alias of this work.`);
  say("work-standing", standingOf(work));
  showNotice(work);
  showSets(description);
  showVersions(work.versions);
  const links = [element("a", { href: doiAddress(doi) }, `doi.org/${doi}`)];
  if (work.kind === "doi" && doi.startsWith("10.48550/arxiv.")) {
    links.push(element("span", {}, " · ", workLink(label("arxiv", doi), "Include the citations of its arXiv id")));
  }
  fill("work-id", links);
  document.title = `${$("work-title").textContent} · citestream`;
}

export function showControls(work, wanted) {
  const link = (name, key, value) => {
    const current = (wanted[key] ?? "") === value ? { "aria-current": "page" } : {};
    return element("a", { href: address({ ...wanted, [key]: value }), ...current }, name);
  };
  const { citation_count: all, cites_count, counts } = work;
  fill("lists", [
    link(`Cited by ${number(all)}`, "list", ""),
    link(`References ${cites_count === null ? "unknown" : number(cites_count)}`, "list", "references"),
  ]);
  const views = [["All", "", all], ["Asserted", "asserted", all - counts.mined], ["Mined", "mined", counts.mined]];
  fill("views", views.map(([name, view, count]) => link(wanted.list ? name : `${name} ${number(count)}`, "only", view)));
  $("later").hidden = Boolean(wanted.list) || !(wanted.after_retraction || (retracts(work.notice) && work.notice.date));
  $("versions").hidden = Boolean(wanted.list) || !("datacite" in counts); // which is counted only with relations
  $("notices").hidden = Boolean(wanted.list);
  for (const key of ["after_retraction", "identifiers_only", "with_versions", "without_notices"]) {
    const box = $(key.replace("_", "-"));
    box.checked = Boolean(wanted[key]);
    box.onchange = () => (location.hash = address({ ...wanted, [key]: box.checked && "true" }));
  }
}
