// From the text of a search to a work.

import { address, api, element, label } from "./elements.js";

const ACCEPTED = "Search for a DOI (10.1234/abc), a doi.org address or an arXiv id (2101.00001).";
const UNMATCHED = {
  "too-long": "it is too long for one reference",
  "too-little": "it says too little",
  "no-candidate": "no work in this index is like it",
  "too-common": "too many works are like it",
  contradicted: "the nearest work contradicts it",
  "too-weak": "too little of it agrees with the nearest work",
  tie: "several works fit it equally",
  "several-identifiers": "it has the identifiers of several works",
  alias: "its DOI is an alias of a work that is unknown here",
};

const linksTo = (ids) => ids.map((id) => element("a", { href: address({ id }) }, id));

/** The work that some text names or, where the state has matching, cites. */
export async function find(text, identifiers_only) {
  let named, refusal;
  try {
    named = await api("work", { id: text, identifiers_only });
    if (named.repaired_from) named.found = `“${text.slice(0, 100)}” was repaired to ${label(named.kind, named.alias ?? named.id)}.`;
    // A reference whose identifier is not registered may still match a work by its other words.
    if (named.registry || !named.repaired_from) return named;
  } catch (error) {
    if (error.status !== 400) throw error;
    refusal = error;
  }
  const match = await api("match", { reference: text }).catch((error) => (error.status === 422 ? { reason: "too-long", candidates: [] } : { error }));
  if (match.doi) {
    const found = match.agreed.length ? `Your reference agrees with this work in: ${match.agreed.join(", ")}.` : "Your text names this work.";
    const others = (refusal?.candidates ?? []).filter((id) => id !== match.doi && !match.agreed.length);
    return { ...(await api("work", { id: match.doi, identifiers_only })), found: found + (others.length ? ` It also names ${others.join(", ")}.` : "") };
  }
  if (named) return named;
  if (refusal.candidates) throw Object.assign(new Error(`${refusal.message}:`), { links: linksTo(refusal.candidates) });
  const start = `“${text.slice(0, 100)}” is not an identifier`;
  if (match.error) {
    const why = match.error.status === 400 ? "References are matched only in an index that was built with --match." : match.error.message;
    throw new Error(`${start}. ${ACCEPTED} ${why}`);
  }
  const links = linksTo(match.candidates);
  const message = `${start}, and as a reference it matches nothing: ${UNMATCHED[match.reason]}. ${ACCEPTED}`;
  throw Object.assign(new Error(message + (links.length ? " Nearest:" : "")), { links });
}
