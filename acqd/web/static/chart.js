// uPlot supplies the scales and axes. Marks are drawn here, since each curve has its own x values.
import { element, isoTime, short } from "./dom.js";

export const BLUE = "#0043ce",
  RED = "#c40000",
  GREEN = "#006b2d",
  GREY = "#555",
  BLACK = "#000";
const GLYPHS = { dots: "●", rings: "○", crosses: "✕", line: "━", dashed: "┅" };
const FONT = "13px system-ui, sans-serif";
const pending = new WeakMap(),
  plots = new WeakMap();

/**
 * A figure, drawn by `drawCharts` once it is in the page.
 * x, y: {log, time, range, least, ticks, label, hidden}; `least` is a range that is always included.
 * curves: [{label, color, style, points: [{x, y, low, high, afterGap}]}], where the style is dots,
 * rings, crosses, line, dashed or band. `extra(context, toX, toY)` draws anything else.
 * `stretches` of x are hatched, and `onDrag([from, to])` follows a drag along x.
 */
export function chart({ title, ...content }) {
  const legend = content.curves
    .filter((curve) => curve.label && curve.points.length)
    .map((curve) => {
      const key = element("span", {}, `${GLYPHS[curve.style]} ${curve.label}`);
      key.style.color = curve.color;
      return key;
    });
  const figure = element(
    "figure",
    {},
    element("figcaption", {}, element("b", {}, title), ...legend),
  );
  pending.set(figure, content);
  return figure;
}

export function drawCharts(parent) {
  for (const figure of parent.querySelectorAll("figure"))
    plots.set(figure, plot(figure, pending.get(figure)));
}

export function releaseCharts(parent) {
  for (const figure of parent.querySelectorAll("figure")) plots.get(figure)?.destroy();
}

/** A point with an error bar, which is symmetric on its own axis. */
export const linear = (x, y, error) => ({ x, y, low: y - error, high: y + error });
export function logarithmic(x, y, relative) {
  const factor = Math.exp(Math.min(relative, 20));
  return { x, y, low: y / factor, high: y * factor };
}

const usable = (value, axis) =>
  Number.isFinite(value) && Math.abs(value) < 1e30 && (!axis.log || value > 1e-30);

export function rangeOf(values, axis) {
  const all = [...values.filter((value) => usable(value, axis)), ...(axis.least ?? [])];
  if (!all.length) return [1, 10];
  const low = all.reduce((a, b) => Math.min(a, b)),
    high = all.reduce((a, b) => Math.max(a, b));
  if (axis.log) return [low / 1.5, high * 1.5];
  const margin = Math.max(0.05 * (high - low), 1e-6 * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}

const roundSteps = (span) =>
  [1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01].map((share) => share * 10 ** Math.ceil(Math.log10(span)));
const TIME_STEPS = [
  ...[36500, 3650, 365, 90, 30, 14, 7, 2, 1].map((days) => 86400 * days),
  ...[720, 360, 180, 120, 60, 30, 20, 10, 5, 2, 1].map((minutes) => 60 * minutes),
  ...[30, 20, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001],
];

/** Round values, as few as fit in `most`, but always two: one label alone gives no scale. */
export function roundTicks(low, high, most, steps = roundSteps(high - low)) {
  let ticks = [];
  for (const step of steps) {
    const first = Math.ceil(low / step),
      length = Math.floor(high / step) - first + 1;
    if (length > (ticks.length > 1 ? most : 100)) break;
    ticks = Array.from({ length }, (_, n) => (first + n) * step);
  }
  return ticks;
}

/** With enough digits to tell them apart, as on a small signal above a large offset. */
export function labels(ticks) {
  const [step, largest] = [ticks[1] - ticks[0], Math.max(...ticks.map(Math.abs))];
  const digits = Math.ceil(Math.log10(largest / step) + 1e-6) + 1;
  return ticks.map((tick) => (digits > 4 ? String(Number(tick.toPrecision(digits))) : short(tick)));
}

function times(ticks) {
  const step = ticks[1] - ticks[0];
  const [from, to] = step < 1 ? [14, 23] : step >= 86400 ? [0, 10] : [11, step >= 60 ? 16 : 19];
  return ticks.map((tick) => isoTime(tick).slice(from, to));
}

function decades(low, high, most) {
  const first = Math.floor(Math.log10(low)),
    count = Math.ceil(Math.log10(high)) - first;
  const steps = Math.log10(high / low) < 2 ? [1, 2, 5] : [1];
  const ticks = [];
  for (let n = 0; n <= count; n += Math.ceil(count / most) || 1)
    ticks.push(...steps.map((step) => step * 10 ** (first + n)));
  const inside = ticks.filter((tick) => tick >= low && tick <= high);
  return inside.length > 1 ? inside : roundTicks(low, high, 3);
}

function axisOf(axis, size, space, length) {
  const texts = axis.time ? times : axis.log ? (ticks) => ticks.map(short) : labels;
  return {
    size: axis.hidden ? 4 : size,
    space: 1,
    font: FONT,
    gap: 2,
    ticks: { show: false },
    grid: { stroke: "#c4c4c4", width: 1 },
    border: { show: true, stroke: BLACK, width: 1 },
    filter: (_, ticks) => ticks,
    values: (_, ticks) => (axis.hidden ? ticks.map(() => "") : texts(ticks)),
    splits: (_, __, low, high) =>
      axis.time
        ? roundTicks(low, high, length / 130, TIME_STEPS)
        : roundTicks(low, high, length / space),
    ...(axis.ticks && {
      splits: (_, __, low, high) => axis.ticks.filter((tick) => tick >= low && tick <= high),
    }),
    ...(axis.log && { splits: (_, __, low, high) => decades(low, high, Math.min(length / space, 8)) }),
    ...(axis.label && { label: axis.label, labelFont: FONT, labelSize: 16 }),
  };
}

function plot(figure, { height, x, y, curves, extra, stretches = [], onDrag }) {
  const points = curves.flatMap((curve) => curve.points);
  const ends = curves.flatMap((c) =>
    c.points.flatMap((p) => (c.style === "band" ? [p.low, p.high] : p.y)),
  );
  const xRange =
      x.range ??
      rangeOf(
        points.map((point) => point.x),
        x,
      ),
    yRange = y.range ?? rangeOf(ends, y);
  const scale = (axis, range) => ({ time: false, distr: axis.log ? 3 : 1, range: () => range });

  function draw({ ctx, bbox, valToPos }) {
    // From here on in CSS pixels.
    const toX = (value) => valToPos(value, "x", true) / uPlot.pxRatio;
    const toY = (value) => valToPos(value, "y", true) / uPlot.pxRatio;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    ctx.scale(uPlot.pxRatio, uPlot.pxRatio);
    extra?.(ctx, toX, toY);
    for (const curve of curves) {
      ctx.strokeStyle = curve.color;
      ctx.setLineDash(curve.style === "dashed" ? [5, 4] : []);
      const shown = curve.points.filter((point) => usable(point.x, x) && usable(point.y, y));
      const placed = shown.map((p) => ({
        ...p,
        x: toX(p.x),
        y: toY(p.y),
        low: toY(p.low),
        high: toY(p.high),
      }));
      (["dots", "rings", "crosses"].includes(curve.style) ? markers : line)(ctx, placed, curve);
    }
    ctx.restore();
  }

  const options = {
    width: figure.clientWidth,
    height,
    padding: [7, x.time ? 36 : 14, x.hidden ? 4 : 2, 0],
    legend: { show: false },
    cursor: { show: false },
    scales: { x: scale(x, xRange), y: scale(y, yRange) },
    axes: [
      axisOf(x, 22, 50, figure.clientWidth),
      axisOf(y, x.time ? 76 : 58, 26, height - (x.hidden ? 10 : 44)),
    ],
    series: [{}, { paths: () => null, points: { show: false } }],
    hooks: { draw: [draw] },
  };
  const made = new uPlot(options, [xRange, yRange], figure);
  made.over.append(...stretches.map((ends) => cover("masked", ends, xRange)));
  if (onDrag) followDrags(made.over, xRange, onDrag);
  return made;
}

function cover(className, ends, [low, high]) {
  const [from, to] = ends.map((end) => 100 * Math.min(Math.max((end - low) / (high - low), 0), 1));
  const made = element("div", { className, hidden: from === to });
  Object.assign(made.style, { left: `${from}%`, width: `${to - from}%` });
  return made;
}

/** Highlights a stretch of x in every chart under `parent`, or none. */
export function showChosen(parent, ends) {
  for (const old of parent.querySelectorAll(".chosen")) old.remove();
  for (const figure of ends ? parent.querySelectorAll("figure") : [])
    plots.get(figure).over.append(cover("chosen", ends, pending.get(figure).x.range));
}

function followDrags(area, [low, high], onDrag) {
  const valueAt = ({ clientX }) => {
    const { left, width } = area.getBoundingClientRect();
    return low + (high - low) * Math.min(Math.max((clientX - left) / width, 0), 1);
  };
  let first;
  area.classList.add("draggable");
  area.onpointerdown = (event) => area.setPointerCapture((first = event).pointerId);
  area.onpointermove = (event) => {
    // A finger that scrolls the page also moves a little sideways.
    if (area.hasPointerCapture(event.pointerId) && Math.abs(event.clientX - first.clientX) > 5)
      onDrag([first, event].map(valueAt).sort((a, b) => a - b));
  };
}

function line(ctx, points, { style }) {
  ctx.lineWidth = style === "band" ? 1 : 2;
  ctx.lineJoin = "round";
  ctx.beginPath();
  for (const point of points) {
    if (point.afterGap) ctx.moveTo(point.x, point.y);
    for (const y of style === "band" ? [point.low, point.high] : [point.y]) ctx.lineTo(point.x, y);
  }
  ctx.stroke();
}

function markers(ctx, points, { style, color }) {
  ctx.lineWidth = 1.5;
  for (const point of points) {
    ctx.beginPath();
    ctx.moveTo(point.x, point.low);
    ctx.lineTo(point.x, point.high);
    ctx.stroke();
    ctx.beginPath();
    if (style === "crosses")
      for (const slope of [-4, 4]) {
        ctx.moveTo(point.x - 4, point.y - slope);
        ctx.lineTo(point.x + 4, point.y + slope);
      }
    else ctx.arc(point.x, point.y, 3.2, 0, 2 * Math.PI);
    ctx.fillStyle = style === "rings" ? "#fff" : color;
    ctx.fill();
    ctx.stroke();
  }
}
