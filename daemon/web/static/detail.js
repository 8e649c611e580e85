// The chosen index: its charts, members and notices.

import { get, getAll, Refusal } from "./api.js";
import { chart } from "./chart.js";
import { banner, byId, choices, empty, html, show } from "./dom.js";
import { badges, change, quote } from "./quote.js";

const SLOW_MS = 25_000;
const MOST_MEMBERS = 500;
const TONES = { alert: "bad", disruption: "bad", restatement: "warn" };
const SESSIONS = { stalled: "the session is open, but ticks have stopped", stale: "the ticks rest on old prices" };
let item = null;

// A part is loaded again only when its key changes, and never shows an answer for another index.
function part(id, key, load) {
  const state = { key: null, index: null, isBusy: false, draw: () => {} };
  async function update() {
    const [index, wanted] = [item.index, JSON.stringify([item.index, key()])];
    if (index !== state.index) {
      Object.assign(state, { index, key: null, draw: () => {} });
      show(byId(id), empty("Loading…"));
      if (byId(`${id}-note`)) show(byId(`${id}-note`));
    }
    if (state.isBusy || wanted === state.key) return;
    state.isBusy = true;
    let draw, loaded = wanted;
    try {
      draw = await load(`api/indices/${encodeURIComponent(index)}/${id}`, item);
    } catch (error) {
      loaded = null;
      draw = () => show(byId(id), empty(error instanceof Refusal ? error.message : "The daemon did not answer."));
      if (byId(`${id}-note`)) show(byId(`${id}-note`));
    }
    state.isBusy = false;
    if (index !== item.index) return update();
    Object.assign(state, { key: loaded, draw });
    draw();
  }
  window.addEventListener("resize", () => state.draw());
  return update;
}

let samples = { key: null, items: [] };

async function loadIntraday(path, { index, tick, session }) {
  const key = `${index} ${tick?.date}`;
  if (samples.key !== key) samples = { key, items: [] };
  const settled = samples.items.slice(0, -1); // the last point is the last tick, which need not become a sample
  const fresh = tick ? await getAll(path, { after: settled.at(-1)?.time }) : { items: [] };
  if (fresh.date === tick?.date) samples.items = [...settled, ...fresh.items];
  const points = samples.items.map(({ time, level, status }) => (
    { x: Date.parse(time), level, label: time.slice(11, 19), isStale: status !== "ok" }
  ));
  const nothing = session === "elsewhere" ? "This index's live ticks are on another worker." : "No ticks yet.";
  const options = { note: `${tick?.date} · dotted: previous close`, nothing, baseline: tick?.previous_close };
  return () => chart(byId("intraday"), byId("intraday-note"), points, options);
}

async function loadHistory(path, { close }) {
  const from = close && range() && new Date(Date.parse(close.date) - range() * 86_400_000).toISOString().slice(0, 10);
  const points = (await getAll(path, { from }, SLOW_MS)).items.map(({ date, level, status, revision }) => ({
    x: Date.parse(date),
    level,
    label: revision ? `${date} revision ${revision}` : date,
    isStale: status !== "ok",
    isMarked: revision > 0,
  }));
  const restated = points.filter((point) => point.isMarked).length;
  const note = `${points.length} days${restated ? ` · ${restated} restated` : ""}`;
  return () => chart(byId("history"), byId("history-note"), points, { note, nothing: "No close yet.", daily: true });
}

async function loadMembers(path) {
  const { date, total, items } = await getAll(path, { date: byId("members-date").value }, SLOW_MS);
  const largest = items.sort((a, b) => b.weight - a.weight).slice(0, MOST_MEMBERS);
  const rows = largest.map(({ instrument, weight }) => html(
    "div",
    { class: "member" },
    html("span", {}, instrument),
    html("meter", { value: weight, max: largest[0].weight, "aria-hidden": true }),
    html("span", { class: "number" }, `${(100 * weight).toFixed(2)}%`),
  ));
  return () => {
    show(byId("members-note"), `${total > MOST_MEMBERS ? `${MOST_MEMBERS} largest of ` : ""}${total} on ${date}`);
    show(byId("members"), ...(rows.length ? rows : [empty("No members.")]));
  };
}

let lastAmendment = null;

async function loadNotices(path) {
  const { items } = await get(path, { kind: kinds(), limit: 50 });
  const rows = items.map(({ date, kind, text }) => html(
    "div",
    { class: "notice" },
    html("span", { class: `badge ${TONES[kind] ?? ""}` }, kind),
    html("time", { class: "note" }, date),
    html("p", {}, text),
  ));
  // A restatement of an old day changes the history, but not the last close.
  lastAmendment = (await get(path, { kind: "restatement", limit: 1 })).items[0]?.seq;
  return () => show(byId("notices"), ...(rows.length ? rows : [empty("None.")]));
}

const every = (seconds) => Math.floor(Date.now() / 1000 / seconds);
const parts = [
  part("intraday", () => [item.tick?.seq, item.session], loadIntraday),
  part("history", () => [item.close, item.status, lastAmendment, range()], loadHistory),
  part("members", () => [item.close, item.status, lastAmendment, byId("members-date").value, every(60)], loadMembers),
  part("notices", () => [item.close, item.status, kinds(), every(3)], loadNotices),
];
const update = () => item && parts.forEach((each) => each());
const range = choices("ranges", update);
const kinds = choices("kinds", update);
byId("members-date").addEventListener("change", update);

function figures({ tick, close }, isTick) {
  const session = isTick ? [["Open", tick.open], ["High", tick.high], ["Low", tick.low]] : [];
  const traded = isTick ? [["Weight traded", `${Math.round(100 * tick.traded_weight)}%`]] : [];
  const last = isTick && close ? [[`Close ${close.date}`, close.level]] : [];
  return [...session, ...last, ...traded].map(([term, value]) => html("div", {}, html("dt", {}, term), html("dd", {}, value)));
}

export function showDetail(chosen) {
  byId("detail").hidden = !chosen;
  if (!chosen) return;
  item = chosen;
  const shown = quote(item);
  show(byId("title"), item.index, ...badges(item));
  show(byId("name"), [item.name, item.currency].filter(Boolean).join(" · "));
  show(
    byId("quote"),
    html("strong", { class: shown.isHeld ? "held" : "" }, shown.level),
    html("p", {}, ...change(shown), html("small", {}, shown.asOf)),
  );
  banner("reason", [item.reason, SESSIONS[item.session]].filter(Boolean).join("; "));
  show(byId("figures"), ...figures(item, shown.type === "tick"));
  byId("intraday-part").hidden = !item.session;
  update();
}
