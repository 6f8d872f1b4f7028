// The work that the address names, with its citers or references. It is read again when the index changes.

import { showChart } from "./chart.js";
import { $, api, element, fill, label, linkTo, number, query, say, showCaveats } from "./elements.js";
import { entryView } from "./entries.js";
import { find } from "./find.js";
import { showControls, showHeading } from "./heading.js";

const PAGE = 25;
const LONGEST_PAGE = 1000;
const SLOW_TO_SORT = 20000;
const GAPS = {
  "no-record": "this index has no Crossref record of it",
  withheld: "its publisher has counted references, but has not listed them",
  "not-kept": "this index has no reference list for it. A replay of its record adds one",
  "not-matched": "its list came before matching was on. A replay of its newest record completes it",
};

/** The showing of one address. Whatever an earlier visit is still waiting for is dropped. */
let visit;

class Visit {
  /** How many entries to show, which "Show more" raises. */
  length;
  entries = [];
  /** The `after` of the entries that follow. */
  next = null;
  /** Why what is shown may be old, if it may. */
  caveats = [];
  /** The work as it was last read, and whether its list has been read too. */
  work = null;
  isWhole = false;
  /** The error with which the last reading ended, if it did. */
  failure = null;
  #reading = Promise.resolve();

  constructor(wanted, length) {
    Object.assign(this, { wanted, length, hash: location.hash });
    this.route = wanted.list ? "references" : "citers";
  }

  get parameters() {
    const { only, identifiers_only, list, after_retraction, with_versions, without_notices } = this.wanted;
    const ofCiters = !list && { after_retraction, with_versions, without_notices };
    return { id: label(this.work.kind, this.work.id), only, identifiers_only, ...ofCiters };
  }

  /** Run `read` after the readings that are under way, so that two never mix their pages. */
  inTurn(read) {
    const attempt = async () => {
      if (this !== visit) return;
      this.failure = await read().then(() => null, (error) => error);
      if (this === visit) showFailure(this);
    };
    return (this.#reading = this.#reading.then(attempt));
  }

  /** Resolve as `promise` does, or throw if the address has changed meanwhile. */
  async got(promise) {
    const result = await promise;
    if (this !== visit) throw new Error("The address has changed.");
    return result;
  }

  /** Show `entries` and as many of those that come `after` them as `length` asks for. */
  async showList(entries = [], after = null, order = "newest") {
    const sorting = this.route === "citers" && { describe: true, order };
    let page;
    do {
      const limit = Math.min(this.length - entries.length, LONGEST_PAGE);
      page = await this.got(api(this.route, { ...this.parameters, ...sorting, limit, after }));
      entries = entries.concat(page.cited_by ?? page.references ?? []);
    } while ((after = page.next) && entries.length < this.length);
    Object.assign(this, { entries, next: order === "newest" ? page.next : null, caveats: page.caveats ?? [] });
    const caption = this.route === "citers" ? "Its reference to this work:" : "Cited as:";
    fill(this.route, entries.map((entry) => entryView(entry, caption)));
    showCaveats("list", this.caveats);
    $("more").hidden = !this.next;
  }

  clearList() {
    Object.assign(this, { entries: [], next: null, caveats: [] });
    for (const list of ["citers", "references"]) fill(list, []);
    $("years").hidden = $("more").hidden = true;
    showCaveats("list");
  }

  async showCiters() {
    const { citation_count: all, counts } = this.work;
    const { only, identifiers_only } = this.wanted;
    const count = { mined: counts.mined, asserted: all - counts.mined }[only] ?? all;
    if (!count) {
      this.clearList();
      return say("list-note", all ? `None of its citations is ${only}.` : `No citers ${identifiers_only ? "by identifier " : ""}in this index.`);
    }
    if (!this.entries.length && all > SLOW_TO_SORT) {
      say("list-note", `Sorting ${number(count)} citers by date. Until then they are in the order of their DOIs.`);
      await this.showList([], null, "doi");
    }
    const [listed, counted] = await Promise.allSettled([this.showList(), this.got(api("years", this.parameters))]);
    if (listed.reason || counted.reason) throw listed.reason ?? counted.reason;
    const isNoneLater = this.wanted.after_retraction && !this.entries.length;
    say("list-note", isNoneLater ? "None of these citers is known to be later than a retraction." : counted.value.years.some(({ year }) => year) && "Newest first.");
    showChart(counted.value.years);
    $("years").hidden = false;
  }

  async showReferences() {
    const { references_unknown: gap, cites_count } = this.work;
    if (gap || !cites_count) {
      this.clearList();
      return say("list-note", gap ? `What this work cites is unknown: ${GAPS[gap]}.` : "Its record lists no reference that leads to a DOI or an arXiv id.");
    }
    await this.showList();
    say("list-note", this.entries.length ? "Only the references that lead to a DOI or an arXiv id are here." : `None of its references is ${this.wanted.only}.`);
  }

  /** Read the work and its list. `onFirstSight` is called once there is a heading to look at. */
  async show(onFirstSight) {
    const { id, identifiers_only, with_versions, without_notices } = this.wanted;
    let work = await this.got(find(id, identifiers_only));
    if (with_versions || without_notices) {
      const asked = { id: label(work.kind, work.id), identifiers_only, with_versions, without_notices };
      const { citation_count, counts, versions, caveats } = await this.got(api("work", asked));
      work = { ...work, citation_count, counts, versions, caveats };
    }
    const isFirst = !this.work;
    this.work = work;
    showCaveats("work", work.caveats);
    showHeading(work);
    showControls(work, this.wanted);
    $("download").href = `api/${this.route}.csv?${query({ ...this.parameters, bom: true })}`;
    $("download").hidden = Boolean(this.wanted.list && work.references_unknown);
    if (isFirst) {
      this.clearList();
      say("list-note", "Reading the list…");
      showSearching(false);
      $("work").hidden = false;
      onFirstSight?.();
    }
    await (this.wanted.list ? this.showReferences() : this.showCiters());
    this.isWhole = true;
  }
}

function showSearching(isSearching) {
  say("searching", isSearching && "Searching…");
  $("work").ariaBusy = isSearching;
}

/** A work that has been shown stays, and says that it is behind. Any other failure takes its place. */
function showFailure({ failure, work, isWhole, wanted }) {
  showSearching(false);
  $("work").hidden = !work;
  if (!work) document.title = `${wanted.id.slice(0, 100)} · citestream`;
  if (failure && work && !isWhole) say("list-note", "");
  sayBehind(isWhole && failure);
  $("problem").hidden = !failure || isWhole;
  if (!$("problem").hidden) fill("problem", [element("span", {}, failure.message, ...(failure.links ?? []).flatMap((link) => [" ", link]))]);
}

/** Say why the open work cannot follow the index, or with no `error` take that back. */
export function sayBehind(error) {
  say("work-behind", error && visit?.isWhole && `This work may be behind the index. ${error.message}`);
}

/** Keep the length of the list, and the place in it, with this entry of the browser's history. */
export function rememberPlace() {
  if (!visit?.isWhole || visit.hash !== location.hash) return;
  const link = $("work").contains(document.activeElement) ? document.activeElement.getAttribute("href") : null;
  history.replaceState({ length: visit.length, scroll: window.scrollY, link }, "");
}

export async function showMore() {
  const own = visit;
  if (!own?.next || $("more").ariaDisabled === "true") return;
  $("more").ariaDisabled = true; // a button that is `disabled` would lose the focus
  await own.inTurn(async () => {
    const shown = own.entries.length;
    if (!own.next) return;
    own.length = shown + PAGE;
    await own.showList(own.entries, own.next);
    $(own.route).children[shown]?.querySelector("a").focus({ preventScroll: true });
    rememberPlace();
  });
  $("more").ariaDisabled = false;
}

/** Read the open work again if the index `hasChanged`, or if what is shown is known to be old. */
export async function followWork(hasChanged) {
  const own = visit;
  if (own && (hasChanged || own.failure?.isPassing || own.caveats.length)) await own.inTurn(() => own.show());
  else sayBehind(own?.failure);
}

/** Show what the address names. After Back, its list is as long as it was, and at the same place. */
export async function showWork() {
  const wanted = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const isAnother = wanted.id !== visit?.wanted.id;
  const place = history.state;
  const own = (visit = wanted.id ? new Visit(wanted, place?.length ?? PAGE) : undefined);
  $("query").value = wanted.id ?? "";
  $("problem").hidden = true;
  showSearching(Boolean(own));
  sayBehind();
  showCaveats("list");
  showCaveats("work");
  if (isAnother) window.scrollTo(0, 0);
  if (!own) {
    $("work").hidden = true;
    document.title = "citestream";
    return;
  }
  const isTyping = () => document.activeElement === $("query") && $("query").value !== wanted.id;
  await own.inTurn(() => own.show(() => isAnother && !isTyping() && $("work-title").focus({ preventScroll: true })));
  if (own !== visit || !place) return;
  window.scrollTo(0, place.scroll);
  linkTo(place.link, $("work"))?.focus({ preventScroll: true });
}
