// A line chart of points {x: milliseconds, level: text, label, isStale, isMarked}.

import { empty, show, svg } from "./dom.js";

const MARGIN = { top: 8, bottom: 22, left: 4 };
const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const TIME_STEPS = [1, 5, 15, 30, 60, 120, 180, 360].map((n) => n * MINUTE).concat([1, 2, 7, 14].map((n) => n * DAY));

function levelMarks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = [1, 2, 5, 10].map((n) => n * power).find((each) => (high - low) / each <= 6);
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const marks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) marks.push([n * step, (n * step).toFixed(decimals)]);
  return marks;
}

function timeMarks(first, last, most, shortest) {
  const marks = [];
  const step = TIME_STEPS.find((each) => each >= shortest && (last - first) / each <= most);
  if (step) {
    const [from, to] = step < DAY ? [11, 16] : [5, 10];
    for (let x = Math.ceil(first / step) * step; x <= last; x += step) {
      marks.push([x, new Date(x).toISOString().slice(from, to)]);
    }
    return marks;
  }
  const months = [1, 2, 3, 6, 12, 24, 60, 120].find((n) => (last - first) / (n * 30 * DAY) <= most) ?? 240;
  const year = new Date(first).getUTCFullYear();
  for (let n = 0, x = 0; (x = Date.UTC(year, n)) <= last; n += months) {
    if (x >= first) marks.push([x, new Date(x).toISOString().slice(0, months < 12 ? 7 : 4)]);
  }
  return marks;
}

// The line is broken at a gap, and dashed where it leads to a stale level.
function lines(points, place, gap) {
  const paths = { fresh: "", stale: "" };
  points.forEach((point, at) => {
    const before = points[at - 1];
    const kind = point.isStale ? "stale" : "fresh";
    if (!before || point.x - before.x > gap) paths[kind] += `M${place(point)}h0`;
    else paths[kind] += `${before.isStale === point.isStale ? "" : `M${place(before)}`}L${place(point)}`;
  });
  return Object.entries(paths).map(([kind, d]) => d && svg("path", { class: kind, d }));
}

export function chart(parent, readout, points, { note, nothing, baseline, daily }) {
  parent.onpointermove = parent.onpointerleave = null;
  show(readout, points.length ? note : "");
  if (!points.length) return show(parent, empty(nothing));
  const levels = points.map((point) => Number(point.level)).concat(baseline ? [Number(baseline)] : []);
  const [least, most] = [levels.reduce((a, b) => Math.min(a, b)), levels.reduce((a, b) => Math.max(a, b))];
  const room = (most - least) * 0.08 || most * 0.001 || 1;
  const [low, high, first, last] = [least - room, most + room, points[0].x, points.at(-1).x];
  const marks = levelMarks(low, high);
  const { clientWidth: width, clientHeight: height } = parent;
  const [right, bottom] = [width - 16 - 7 * marks.at(-1)[1].length, height - MARGIN.bottom];
  const x = (time) => MARGIN.left + (last > first ? (time - first) / (last - first) : 0.5) * (right - MARGIN.left);
  const y = (level) => bottom - ((level - low) / (high - low)) * (bottom - MARGIN.top);
  const place = (point) => `${x(point.x).toFixed(1)},${y(point.level).toFixed(1)}`;
  const rule = (level, kind) => svg("line", { class: kind, x1: 0, x2: right, y1: y(level), y2: y(level) });
  const dot = (point, kind) => svg("circle", { class: kind, cx: x(point.x), cy: y(point.level), r: 3 });
  const steps = points.slice(1).map((point, at) => point.x - points[at].x).sort((a, b) => a - b);
  const pointer = svg("circle", { class: "pointer", r: 0 });
  parent.replaceChildren(
    svg(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${note}; last ${points.at(-1).level}` },
      ...marks.flatMap(([level, text]) => [rule(level, "grid"), svg("text", { x: right + 9, y: y(level) + 4 }, text)]),
      ...timeMarks(first, last, Math.max(2, right / 80), daily ? DAY : 0)
        .filter(([time]) => x(time) > 22)
        .map(([time, text]) => svg("text", { x: x(time), y: height - 5, "text-anchor": "middle" }, text)),
      baseline && rule(baseline, "baseline"),
      ...lines(points, place, daily ? Infinity : 10 * (steps[steps.length >> 1] ?? 0)),
      dot(points.at(-1), "last"),
      ...points.filter((point) => point.isMarked).slice(-200).map((point) => dot(point, "marked")),
      pointer,
    ),
  );
  const point = () => {
    const distance = (each) => Math.abs(x(each.x) - parent.pointerAt);
    const near = points.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    for (const [name, value] of Object.entries({ cx: x(near.x), cy: y(near.level), r: 4 })) pointer.setAttribute(name, value);
    show(readout, `${near.label} · ${near.level}${near.isStale ? " · stale" : ""}`);
  };
  parent.onpointermove = (event) => {
    parent.pointerAt = event.clientX - parent.getBoundingClientRect().left;
    point();
  };
  parent.onpointerleave = () => {
    parent.pointerAt = undefined;
    pointer.setAttribute("r", 0);
    show(readout, note);
  };
  if (parent.pointerAt !== undefined) point();
}
