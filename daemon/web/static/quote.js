// How one index's level and state are put into words.

import { html } from "./dom.js";

const TONES = { live: "good", closed: "", pending: "", ended: "", waiting: "bad", overdue: "bad", stalled: "bad", held: "bad" };

export const plural = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;

export function span(seconds) {
  for (const [unit, size] of [["d", 86400], ["h", 3600], ["min", 60]]) {
    if (seconds >= 2 * size) return `${Math.round(seconds / size)} ${unit}`;
  }
  return `${Math.round(seconds)} s`;
}

// The last tick until its day has closed, and otherwise the last close.
export function quote({ tick, close, session, status }) {
  if (tick && (!close || tick.date > close.date)) {
    const when = session === "live" ? "tick" : "last tick";
    return { ...tick, asOf: `${when} ${span(tick.age_seconds)} ago`, isHeld: session !== "live" };
  }
  if (!close) return { level: "–", change: null, asOf: "no close yet", isHeld: true };
  if (close.status === "withdrawn") return { level: "–", change: null, asOf: `${close.date} withdrawn`, isHeld: true };
  return { ...close, asOf: `${close.revision ? "restated" : "close"} ${close.date}`, isHeld: !["ok", "stale"].includes(status) };
}

export function troubles({ status, session, missing }) {
  const ofCloses = ["ok", "pending"].includes(status) ? [] : [status];
  const ofTicks = ["stale", "stalled"].includes(session) ? [session] : [];
  return [...new Set([...ofCloses, ...ofTicks, ...(missing ? ["in_grace"] : [])])];
}

export function badges(item) {
  const badge = (word, tone = TONES[word] ?? "warn") => html("span", { class: `badge ${tone}` }, word.replace("_", " "));
  const found = troubles(item).map((word) => badge(word));
  if (item.session === "live") found.unshift(badge("live"));
  if (!found.length) found.push(item.status === "pending" ? badge("pending") : badge(item.session === "closed" ? "closed" : "ok", ""));
  if (item.alerts.length) found.push(html("small", { class: "down" }, plural(item.alerts.length, "open alert")));
  if (item.session === "elsewhere") found.push(html("small", {}, "ticks on another worker"));
  return found;
}

export function change({ change, change_percent: percent }) {
  if (change === null) return [];
  const sign = Math.sign(Number(change));
  const signed = (text) => ["−", "", "+"][sign + 1] + text.replace("-", "");
  const tone = ["down", "", "up"][sign + 1];
  return [html("span", { class: tone }, `${signed(percent.toFixed(2))}%`), html("small", {}, signed(change))];
}
