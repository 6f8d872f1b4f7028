// One citation in a list, and the lines that describe a work.

import { element, label, tag, workLink } from "./elements.js";

const MATCH_TYPES = { bibliographic: "matched without an identifier", url: "matched by its URL" };

/** What each kind of notice makes of a work. */
export const NOTICES = {
  retraction: "retracted",
  withdrawal: "withdrawn",
  removal: "removed",
  partial_retraction: "partly retracted",
  expression_of_concern: "under an expression of concern",
  reinstatement: "reinstated",
};

export function noticeTag(description) {
  const said = NOTICES[description?.notice?.kind];
  return description?.retracted ? tag("retracted", said) : said && tag("note", said);
}

export function authorsOf({ authors, author_count }) {
  return authors.join("; ") + (authors.length && author_count > authors.length ? " et al." : "");
}

export function sourceOf({ venue, volume, issue, pages, date }) {
  const place = [venue, volume + (issue && `(${issue})`)].filter(Boolean).join(" ");
  return [[place, pages].filter(Boolean).join(", "), date].filter(Boolean).join(" · ");
}

function highlighted(text, match) {
  return text.split(match).flatMap((part, i) => (i ? [element("mark", {}, match), part] : [part]));
}

function referenceView({ text, raw_match, match_type, relation, stated }, caption) {
  const whole = match_type || text.includes(raw_match) ? text : `${text} ${raw_match}`;
  const shown = match_type === "bibliographic" ? [whole] : highlighted(whole, raw_match);
  return element("p", { class: "reference" }, element("small", {}, relation ? `${relation}, says ${stated}:` : caption), " ", ...shown);
}

function noteOf({ repair, match_type, agreed = [] }) {
  const evidence = agreed.length ? `, agreeing in ${agreed.join(", ")}` : "";
  return match_type ? MATCH_TYPES[match_type] + evidence : repair && `repaired: ${repair}`;
}

/** An entry of /api/citers or /api/references. `caption` says whose reference its text is. */
export function entryView({ doi, kind, provenance, matches, author_self_citation, description, after_retraction }, caption) {
  const id = label(kind, doi);
  const notes = [...new Set(matches.map(noteOf)), author_self_citation && "shares an author"].filter(Boolean);
  const about = description ? [authorsOf(description), sourceOf(description), description.title && id] : ["Title and date unknown"];
  const tags = [noticeTag(description), after_retraction && tag("retracted", "cited after retraction"), tag(provenance), ...notes.map((note) => tag("note", note))];
  return element(
    "li",
    {},
    element("p", { class: "title" }, workLink(id, description?.title), ...tags.filter(Boolean).flatMap((each) => [" ", each])),
    element("p", { class: "about quiet" }, about.filter(Boolean).join(" · ")),
    ...matches.map((match) => referenceView(match, caption)),
  );
}
