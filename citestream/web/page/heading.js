// What stands above a work's list: its description, its counts, and the choice of list.

import { $, REASONS, REGISTRIES, address, element, fill, label, number, say, workLink } from "./elements.js";
import { authorsOf, sourceOf } from "./entries.js";

const doiAddress = (doi) => `https://doi.org/${doi.split("/").map(encodeURIComponent).join("/")}`;

function standingOf({ registry, reason, description }) {
  if (!registry) return `Not in this index: ${REASONS[reason]}.`;
  const kind = description?.type ? ` as ${description.type}` : "";
  return `Registered with ${REGISTRIES[registry]}${kind}.${description ? "" : " Its title and date are unknown to this index."}`;
}

export function showHeading(work) {
  const { description, doi } = work;
  say("work-found", work.found);
  say("work-title", description?.title || label(work.kind, work.id));
  say("work-authors", description && authorsOf(description));
  say("work-source", description && sourceOf(description));
  say("work-alias", work.alias && `${work.alias} is an alias of this work.`);
  say("work-standing", standingOf(work));
  $("work-retracted").hidden = !description?.retracted;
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
  $("identifiers-only").checked = Boolean(wanted.identifiers_only);
  $("identifiers-only").onchange = ({ target }) => (location.hash = address({ ...wanted, identifiers_only: target.checked && "true" }));
}
