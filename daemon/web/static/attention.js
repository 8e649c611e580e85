// What needs a person: open alerts, closes that lack prices, and what waits for approval. Nothing here can decide.

import { get, Refusal } from "./api.js";
import { byId, html, show } from "./dom.js";
import { plural } from "./quote.js";

const POLL_MS = 2000;
const PREVIEW_MS = 10_000;
const SLOW_MS = 25_000;
const MOST = 20;
const MOST_INDICES = 5;
const previews = new Map(); // by ref: the lines, and when they were asked for

const link = (index) => html("a", { href: `#${new URLSearchParams({ index })}` }, index);
const note = (shown, total) => (shown < total ? `${shown} of ${total}` : `${total}`);

function entry(tone, word, title, date, ...lines) {
  return html("div", { class: "notice" }, html("span", { class: `badge ${tone}` }, word), title, html("time", { class: "note" }, date), ...lines);
}

function lacking({ index, date, names, count, until }) {
  const more = count > names.length ? ` and ${count - names.length} more` : "";
  const text = `Waiting for prices of ${names.join(", ") || "any member"}${more}, until ${until.slice(11, 16)}.`;
  return entry("warn", "in grace", link(index), date, html("p", {}, text));
}

function showAlerts({ items, total, missing, in_grace }) {
  const alerts = items.map(({ index, ref, date, alert, text }) => entry("bad", alert, link(index), date, html("p", {}, text), html("code", {}, ref)));
  byId("alerts-part").hidden = !total && !in_grace;
  show(byId("alerts-note"), note(items.length, total), in_grace > 0 && ` · ${note(missing.length, in_grace)} in grace`);
  show(byId("alerts"), ...alerts, ...missing.map(lacking));
}

function effect({ index, closes, first, last, largest_bp, largest_on, was, would_be }) {
  const days = first === last ? `on ${first}` : `from ${first} to ${last}`;
  const most = largest_bp === null ? "" : `, by up to ${largest_bp} bp (${largest_on}: ${was} → ${would_be})`;
  return `${index}: ${plural(closes, "close")} ${days}${most}`;
}

async function preview(ref) {
  try {
    const { items, total } = await get(`api/pending/${encodeURIComponent(ref)}`, { limit: MOST_INDICES }, SLOW_MS);
    const more = total > items.length ? [`and ${total - items.length} more of the indices`] : [];
    return total ? [...items.map(effect), ...more] : ["No published close would change."];
  } catch (error) {
    return [`No preview: ${error instanceof Refusal ? error.message : "the daemon did not answer"}.`];
  }
}

function showPending({ items, total }) {
  const rows = items.map(({ ref, type, subject, date, values, by, reason }) => entry(
    "warn",
    type === "index_close" ? "held close" : type,
    html("b", {}, subject),
    date,
    html("p", {}, [values, by && `sent by ${by}`, reason].filter(Boolean).join(" · ")),
    html("ul", { "aria-label": "What approving it would change" }, ...(previews.get(ref)?.lines ?? ["Calculating…"]).map((line) => html("li", {}, line))),
    html("code", {}, ref),
  ));
  byId("pending-part").hidden = !total;
  show(byId("pending-note"), note(items.length, total));
  show(byId("pending"), ...rows);
}

async function loadPending() {
  const page = await get("api/pending", { limit: MOST });
  for (const ref of previews.keys()) if (!page.items.some((item) => item.ref === ref)) previews.delete(ref);
  showPending(page);
  for (const { ref } of page.items) {
    if (Date.now() - (previews.get(ref)?.asked ?? 0) < PREVIEW_MS) continue;
    previews.set(ref, { lines: await preview(ref), asked: Date.now() });
    showPending(page);
  }
}

async function follow(load) {
  await load().catch(() => {}); // The main loop finds the same fault, and greys the page out.
  setTimeout(() => follow(load), POLL_MS);
}

follow(loadPending);
follow(async () => showAlerts(await get("api/alerts")));
