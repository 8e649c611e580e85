// The list of indices, the worker's state, and the loop that keeps them current.

import { get, Refusal } from "./api.js";
import "./attention.js";
import { showDetail } from "./detail.js";
import { banner, byId, html, show } from "./dom.js";
import { badges, change, quote, span, troubles } from "./quote.js";

const POLL_MS = 1000;
const SILENCE_MS = 5000;
const OLD_CLOCK_SECONDS = 30;
const cursors = []; // where each page after the first begins
let listing = null;
let heard = null;
let turn = 0;
let timer = null;

const named = () => new URLSearchParams(location.hash.slice(1)).get("index");

function row(item, isChosen) {
  const shown = quote(item);
  const link = html("a", { href: `#${new URLSearchParams({ index: item.index })}` }, item.index);
  let tr = [...byId("indices").children].find((each) => each.dataset.index === item.index);
  tr ??= html("tr", { "data-index": item.index });
  tr.setAttribute("aria-current", isChosen);
  show(
    tr,
    html("th", { scope: "row" }, link, html("small", { title: item.name ?? "" }, item.name)),
    html("td", { class: "number" }, html("b", { class: shown.isHeld ? "held" : "" }, shown.level), html("small", {}, shown.asOf)),
    html("td", { class: "number" }, ...change(shown)),
    html("td", { title: item.reason ?? "" }, ...badges(item)),
  );
  return tr;
}

function showList({ items, total, next }, chosen) {
  const rows = items.map((item) => row(item, item.index === chosen?.index));
  const body = byId("indices");
  if (rows.length !== body.children.length || rows.some((each, at) => each !== body.children[at])) body.replaceChildren(...rows);
  const troubled = items.filter((item) => troubles(item).length || item.alerts.length).length;
  const count = items.length < total ? `${items.length} of ${total}` : `${total}`;
  show(byId("summary"), count, troubled > 0 && html("b", { class: "down" }, ` · ${troubled} to look at`));
  byId("pager").hidden = !next && !cursors.length;
  byId("previous").disabled = !cursors.length;
  byId("next").disabled = !next;
}

function showWorker({ ready, role, reasons, hazards }, { clock, time, clock_age_seconds: age }) {
  const kind = clock === "feed" ? "Feed clock (replay or simulation)" : "Wall clock";
  show(byId("clock"), `${kind} · ${time ? time.slice(0, 19).replace("T", " ") : "not started"}`);
  show(byId("worker"), ready ? (role === "active" ? "ready" : role) : "not ready");
  byId("worker").className = `badge ${ready ? "good" : "bad"}`;
  const stopped = age > OLD_CLOCK_SECONDS ? [`the clock has not moved for ${span(age)}, so no day can close`] : [];
  const found = [...reasons, ...stopped, ...hazards];
  banner("troubles", found.length ? `This worker reports: ${found.join("; ")}.` : "");
}

function showLoss(why) {
  const since = heard ? ` Nothing below is live: it is ${span((Date.now() - heard) / 1000)} old.` : "";
  banner("lost", `${why}.${since}`);
  document.body.classList.add("lost");
  document.title = "indexd (no contact)";
  show(byId("worker"), "no contact");
  byId("worker").className = "badge bad";
  for (const badge of document.querySelectorAll("main .badge.good")) badge.replaceWith(html("span", { class: "badge" }, "unknown"));
}

async function choose(items) {
  const index = named();
  if (!index) return items.find((item) => item.session === "live") ?? items[0];
  const listed = items.find((item) => item.index === index);
  return listed ?? get(`api/indices/${encodeURIComponent(index)}`).catch(() => items[0]);
}

async function refresh() {
  const mine = ++turn;
  clearTimeout(timer);
  try {
    const parameters = { match: byId("match").value.trim(), after: cursors.at(-1), limit: 50 };
    const [page, worker] = await Promise.all([get("api/indices", parameters), get("readyz")]);
    const chosen = await choose(page.items);
    if (mine !== turn) return;
    if (chosen && !named()) history.replaceState(null, "", `#${new URLSearchParams({ index: chosen.index })}`);
    [listing, heard, document.title] = [page, Date.now(), "indexd"];
    banner("lost", "");
    document.body.classList.remove("lost");
    showWorker(worker, page);
    showList(page, chosen);
    showDetail(chosen);
  } catch (error) {
    if (mine !== turn) return;
    showLoss(error instanceof Refusal ? `The daemon reports: ${error.message}` : "Lost contact with the daemon");
  }
  timer = setTimeout(refresh, POLL_MS);
}

function turnPage(move) {
  move();
  refresh();
}

// A request that hangs, or a tab that has slept, must not leave old levels looking live.
function watch() {
  if (heard && Date.now() - heard > SILENCE_MS && byId("lost").hidden) showLoss("Lost contact with the daemon");
}

byId("indices").addEventListener("click", ({ target }) => {
  location.hash = new URLSearchParams({ index: target.closest("tr").dataset.index });
  if (byId("detail").offsetLeft === byId("overview").offsetLeft) byId("detail").scrollIntoView();
});
byId("match").addEventListener("input", () => turnPage(() => cursors.splice(0)));
byId("next").addEventListener("click", () => turnPage(() => cursors.push(listing.items.at(-1).index)));
byId("previous").addEventListener("click", () => turnPage(() => cursors.pop()));
window.addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", () => turnPage(watch));
setInterval(watch, 500);
refresh();
