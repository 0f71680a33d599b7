// Verdicts, coherence bins of each decimation level, and recent events.
import { clockTime, element, note, row, short } from "./dom.js";

const OUTPUTS = ["ex", "ey", "hz"];

const LEVELS = { good: "good", fair: "warn", poor: "bad" };

/** One row for each verdict, with the ranges of periods that have it. */
export function quality({ impedance, meaning }) {
  const periods = impedance?.periods.filter((period) => period.quality) ?? [];
  if (!periods.length) return null;
  const verdicts = new Map();
  let before;
  for (const { quality, reason, period_s } of periods) {
    const key = `${quality} ${reason}`;
    if (!verdicts.has(key)) verdicts.set(key, { quality, reason: reason ?? "", ranges: [] });
    const { ranges } = verdicts.get(key);
    if (key === before) ranges.at(-1)[1] = period_s;
    else ranges.push([period_s]);
    before = key;
  }
  const rank = ({ quality }) => Object.keys(LEVELS).indexOf(quality);
  const rows = [...verdicts.values()]
    .sort((a, b) => rank(a) - rank(b))
    .map(({ quality, reason, ranges }) =>
      row("td", [
        element("b", { className: `verdict ${LEVELS[quality] ?? "plain"}` }, quality),
        ranges.map((ends) => ends.map(short).join("\u00a0to\u00a0")).join(", "),
        element("b", {}, reason),
      ]),
    );
  const reasons = new Set(periods.map((period) => period.reason));
  const advice = Object.entries(meaning?.advice ?? {}).filter(([reason]) => reasons.has(reason));
  const repaired = Object.entries(impedance.repaired).map(
    ([name, share]) => `${Number((100 * share).toPrecision(3))}\u00a0% of ${name}`,
  );
  const cleaning = [...impedance.notes, ...(repaired.length ? [`repaired ${repaired.join(", ")}`] : [])];
  const labelled = ([label, text]) => note(element("b", {}, `${label}: `), text);
  return [
    element("table", {}, row("th", ["Quality", "Periods (s)", "Reason"]), ...rows),
    ...advice.map(labelled),
    ...(cleaning.length ? [labelled(["Processing", cleaning.join("; ")])] : []),
  ];
}

export function levels({ status }) {
  const found = status?.levels.filter((level) => level.windows) ?? [];
  if (!found.length) return null;
  const outputs = OUTPUTS.filter((name) => found.some((level) => level.bin_counts[name]));
  const several = found.some((level) => level.stream !== found[0].stream);
  const rows = found.map((level) =>
    row("td", [
      (several ? `${level.stream}\u00a0` : "") + short(level.rate_hz),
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
