// Coherence bins of each decimation level, and recent events.
import { clockTime, element, note, short } from "./dom.js";

const OUTPUTS = ["ex", "ey", "hz"];
const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));

export function levels({ status }) {
  const found = status?.levels.filter((level) => level.windows) ?? [];
  if (!found.length) return null;
  const outputs = OUTPUTS.filter((name) => found.some((level) => level.bin_counts[name]));
  const rows = found.map((level) =>
    row("td", [
      short(level.rate_hz),
      String(level.windows),
      `${Math.round(100 * level.kept_share)}\u00a0%`,
      ...outputs.map((name) => bins(level.bin_counts[name] ?? [])),
    ]),
  );
  return [
    note("Sets in ten bins of squared coherence, from 0 on the left to 1 on the right."),
    element(
      "div",
      { className: "scroll" },
      element("table", {}, row("th", ["Rate (Hz)", "Windows", "Kept", ...outputs]), ...rows),
    ),
  ];
}

function bins(counts) {
  const most = Math.max(...counts, 1);
  const bars = counts.map((count) => {
    const bar = element("span");
    bar.style.height = count ? `${Math.max((100 * count) / most, 8)}%` : "0";
    return bar;
  });
  const total = element("i", {}, String(counts.reduce((a, b) => a + b, 0)));
  return element("div", { className: "bins", title: counts.join(" ") }, ...bars, total);
}

export function events({ events: found }) {
  if (!found.length) return null;
  const item = (event) =>
    element("li", {}, element("b", {}, clockTime(new Date(event.time))), ` ${event.message}`);
  return [element("ol", {}, ...found.map(item).reverse())];
}
