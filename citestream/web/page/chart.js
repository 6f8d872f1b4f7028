// Citations by year, as stacked bars.

import { $, PROVENANCES, element, fill, number } from "./elements.js";

const MOST_BARS = 60;
const MOST_LABELS = 8;

/** One bar for each year up to the last. Years before the last MOST_BARS share the first bar. */
function barsOf(years) {
  const last = years.at(-1).year;
  const first = Math.max(years[0].year, last - MOST_BARS + 1);
  const bars = Array.from({ length: last - first + 1 }, (_, n) => ({ name: `${first + n}`, total: 0, counts: {} }));
  if (first > years[0].year) bars[0].name = `≤${first}`;
  for (const { year, counts, citation_count } of years) {
    const bar = bars[Math.max(year - first, 0)];
    bar.total += citation_count;
    for (const by of PROVENANCES) bar.counts[by] = (bar.counts[by] ?? 0) + (counts[by] ?? 0);
  }
  return bars;
}

function barView({ name, total, counts }, highest, hasLabel, hasCount) {
  const parts = PROVENANCES.filter((by) => counts[by]).map((by) => {
    const part = element("span", { class: by });
    part.style.flexGrow = counts[by];
    return part;
  });
  const stack = element("div", { class: "stack" }, ...parts, hasCount && element("small", {}, number(total)));
  stack.style.height = `${(100 * total) / highest}%`;
  const said = `${name}: ${number(total)}`;
  return element("div", { role: "listitem", "aria-label": said, title: said }, stack, hasLabel && element("small", {}, name));
}

/** Draw the `years` of /api/years, in the figure whose ids have this `prefix`. */
export function showChart(years, prefix = "") {
  const dated = years.filter(({ year }) => year);
  const undated = years.find(({ year }) => !year)?.citation_count;
  const bars = dated.length ? barsOf(dated) : [];
  const highest = Math.max(...bars.map(({ total }) => total));
  const peak = bars.findIndex(({ total }) => total === highest);
  const step = Math.ceil(bars.length / MOST_LABELS);
  const hasCount = (n) => bars[n].total > 0 && (step <= 2 && highest < 1000 ? true : n === peak);
  fill(`${prefix}chart`, bars.map((bar, n) => barView(bar, highest, n % step === 0, hasCount(n))));
  $(`${prefix}chart`).hidden = !bars.length;
  const unknown = undated ? ` The year is unknown for ${number(undated)}.` : "";
  $(`${prefix}years-caption`).textContent = `Citations by the year of the citing work.${unknown}`;
}
