// A stored stream's envelopes and one channel's spectrogram, on one axis of time.
import { chart } from "./chart.js";
import { note } from "./dom.js";
import { colorOf } from "./signals.js";

const [QUIET_DB, LOUD_DB] = [-10, 30];
/** Light to dark, so that it also reads without colour. */
const RAMP = [
  [255, 255, 235],
  [252, 225, 150],
  [240, 120, 60],
  [150, 30, 110],
  [20, 10, 50],
];

function shade(db) {
  const at = Math.min(Math.max((db - QUIET_DB) / (LOUD_DB - QUIET_DB), 0), 0.999) * (RAMP.length - 1);
  const [from, to] = RAMP.slice(Math.floor(at));
  return `rgb(${from.map((part, n) => Math.round(part + (to[n] - part) * (at % 1)))})`;
}

const cells = ({ start_s, end_s, edges_hz }, steps) => (ctx, toX, toY) => {
  const edge = (n) => Math.round(toX(start_s + (n * (end_s - start_s)) / steps.length));
  steps.forEach((bands, n) =>
    bands.forEach((db, k) => {
      if (db === null) return;
      const [top, bottom] = [Math.round(toY(edges_hz[k + 1])), Math.round(toY(edges_hz[k]))];
      ctx.fillStyle = shade(db);
      ctx.fillRect(edge(n), top, edge(n + 1) - edge(n) + 0.5, bottom - top + 0.5);
    }),
  );
};

function envelope({ start_s, end_s }, { low, high }) {
  const step_s = (end_s - start_s) / low.length;
  return low.flatMap((y, n) =>
    y === null
      ? []
      : { x: start_s + (n + 0.5) * step_s, y, low: y, high: high[n], afterGap: low[n - 1] === null },
  );
}

/** `stretches` are laid over every chart, and `onDrag` gets the two times of a drag across one. */
export function series({ signals, channel, stretches, onDrag }) {
  if (!signals) return [note("There are no samples of this stream here.")];
  const x = { time: true, range: [signals.start_s, signals.end_s] };
  const shared = { stretches, onDrag };
  const traces = Object.entries(signals.channels).map(([name, one]) =>
    chart({
      ...shared,
      title: name + (one.unit ? ` (${one.unit})` : ""),
      height: 82,
      x: { ...x, hidden: true },
      y: {},
      curves: [{ color: colorOf(name), style: "band", points: envelope(signals, one) }],
    }),
  );
  const spectrogram = chart({
    ...shared,
    title: `Spectrogram of ${channel} (Hz)`,
    height: 220,
    x: { ...x, label: "UTC" },
    y: { log: true, range: [signals.edges_hz[0], signals.edges_hz.at(-1)] },
    curves: [],
    extra: cells(signals, signals.channels[channel].excess_db),
  });
  const key = `Yellow is the usual level at a frequency, orange 10 dB more, and black ${LOUD_DB} dB more.`;
  return [...traces, spectrogram, note(`${key} Hatched times are left out of the sounding.`)];
}
