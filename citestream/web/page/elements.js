// What all parts of the page share. Everything from the API enters it as a text node, never as markup.

export const PROVENANCES = ["publisher", "crossref", "datacite", "mined"];
export const REGISTRIES = { crossref: "Crossref", datacite: "DataCite" };
export const REASONS = {
  "not-in-index": "its prefix is known, but no record of it has been loaded",
  "unknown-prefix": "no loaded record has its prefix",
  "not-registered": "doi.org says that it does not exist",
  "other-agency": "another agency has registered it",
  unverified: "doi.org has not answered yet",
};

export const $ = (id) => document.getElementById(id);
export const number = (value) => value.toLocaleString("en");
export const sum = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);

export function element(name, attributes, ...children) {
  const made = document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children.filter(Boolean));
  return made;
}

/** Give an element this text, and hide it if there is none. */
export function say(id, text) {
  if ($(id).textContent !== (text || "")) $(id).textContent = text || "";
  $(id).hidden = !text;
}

export const linkTo = (href, parent) => href && [...parent.querySelectorAll("a")].find((a) => a.getAttribute("href") === href);

/** Give an element these children. Those that it has already stay, and the keyboard's focus keeps its place. */
export function fill(id, made) {
  const parent = $(id);
  const focused = parent.contains(document.activeElement) && document.activeElement;
  const old = Map.groupBy(parent.children, (child) => child.outerHTML);
  const children = made.map((child) => old.get(child.outerHTML)?.shift() ?? child);
  for (const left of [...old.values()].flat()) left.remove();
  let position = parent.firstElementChild;
  for (const child of children) {
    if (child === position) position = child.nextElementSibling;
    else parent.insertBefore(child, position);
  }
  if (!focused || focused === document.activeElement) return;
  parent.tabIndex = -1;
  (linkTo(focused.getAttribute("href"), parent) || parent).focus({ preventScroll: true });
}

export const query = (parameters) => new URLSearchParams(Object.entries(parameters).filter(([, value]) => value));
export const address = (parameters) => `#${query(parameters)}`;
export const tag = (kind, text = kind) => element("span", { class: `tag ${kind}` }, text);
export const workLink = (id, text) => element("a", { href: address({ id }) }, text || id);
export const label = (kind, id) => (kind === "arxiv" ? `arXiv:${id.replace("10.48550/arxiv.", "")}` : id);

/** The answer of a route. An error has any `status`, and `isPassing` if asking again may help. */
export async function api(route, parameters = {}, request = {}) {
  const silence = () => {
    throw Object.assign(new Error("The server does not answer: see that citestream serve is running."), { isPassing: true });
  };
  const reply = await fetch(`api/${route}?${query(parameters)}`, request).catch(silence);
  if (reply.ok) return reply.json().catch(silence);
  const { detail, candidates } = await reply.json().catch(() => ({}));
  const message = typeof detail === "string" ? detail : `The server answered ${reply.status}.`;
  throw Object.assign(new Error(message), { status: reply.status, candidates, isPassing: reply.status >= 500 });
}

const caveatsBySource = new Map();

/** Replace the caveats of one part of the page. Those of the others stay. */
export function showCaveats(source, caveats = []) {
  caveatsBySource.set(source, caveats);
  const all = [...new Set([...caveatsBySource.values()].flat())];
  say("caveats", all.length && `Note: ${all.map((caveat) => caveat.replace(/\.$/, "")).join("; ")}.`);
}
