// The form that checks a pasted or uploaded bibliography.

import { $, api, element, say, tag, workLink } from "./elements.js";

const MAX_BYTES = 2 << 20;

/** The latest request. The answer to an earlier one is dropped. */
let latest;

export function startChecking() {
  $("check-form").onsubmit = (event) => {
    event.preventDefault();
    $("check-file").value = "";
    check(new Blob([$("check-text").value]));
  };
  $("check-file").onclick = () => ($("check-file").value = ""); // so that the same file can be chosen again
  $("check-file").onchange = () => $("check-file").files[0] && check($("check-file").files[0]);
}

async function check(bibliography) {
  latest = bibliography;
  show([], "Checking…");
  try {
    if (bibliography.size > MAX_BYTES) throw new Error("The bibliography is over 2 MiB: citestream check takes any size.");
    const { rows, summary } = await api("check", {}, { method: "POST", body: bibliography });
    if (latest === bibliography) show(rows, summary.join(" "));
  } catch (error) {
    if (latest === bibliography) show([], "", error.message);
  }
}

function show(rows, summary, problem) {
  say("check-summary", summary);
  say("check-problem", problem);
  $("check-rows").replaceChildren(...rows.map(rowView));
}

function rowView(row) {
  const retraction = row.retracted && tag("retracted", `retracted ${row.retracted_on ?? ""}`.trim());
  const isWrong = row.given_doi && row.status !== "ok";
  const notes = [
    isWrong && `It gives ${row.given_doi}${row.given_title ? `, which is “${row.given_title}”` : ""}.`,
    row.agreed?.length && `Agrees in: ${row.agreed.join(", ")}.`,
    row.contradicted?.length && `Differs in: ${row.contradicted.join(", ")}.`,
    row.reason === "not-in-index" && "That DOI may be sound: this index has the work under another.",
    row.fault ? `It could not be read: ${row.fault}.` : row.reason && `Reason: ${row.reason}.`,
    row.candidates.length && (row.status === "ambiguous" ? "These fit:" : "Nearest:"),
  ];
  return element(
    "li",
    {},
    element("p", {}, tag(row.status), " ", row.fault ? tag("unreadable") : retraction, " ", element("span", { class: "quiet" }, row.key ?? `line ${row.line}`)),
    element("p", { class: "reference" }, row.text),
    row.doi && element("p", { class: "title" }, workLink(row.doi), " ", row.title),
    element("p", { class: "about quiet" }, notes.filter(Boolean).join(" "), ...row.candidates.flatMap((doi) => [" ", workLink(doi)])),
  );
}
