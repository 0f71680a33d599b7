// The newest samples: a strip chart of each channel, and power spectra.
import { BLACK, BLUE, GREEN, RED, chart } from "./chart.js";
import { columns, note, problem } from "./dom.js";

const MOST_CHANNELS = 16;
const QUIET_S = 15;
const COLORS = { ex: BLUE, ey: RED, hx: BLUE, hy: RED, hz: GREEN };
export const colorOf = (name) => (Object.hasOwn(COLORS, name) ? COLORS[name] : BLACK);
const channelsOf = (message) => Object.entries(message.channels).slice(0, MOST_CHANNELS);
const endOf = (trace) => trace.start_s + trace.step_s * (channelsOf(trace)[0]?.[1].low.length ?? 0);

/** The streams that are being sampled, or the newest one heard if none is. */
function streamsOf(messages, status) {
  const heard = [...new Set(messages.map((message) => message.stream))];
  const running = Object.keys(status?.rates_hz ?? {}).filter((stream) => heard.includes(stream));
  return running.length ? running : messages.slice(-1).map((message) => message.stream);
}

export function strip({ traces, status, traceAgeS }) {
  if (!traces.length) return [note("No samples have arrived.")];
  const streams = streamsOf(traces, status);
  return [
    ...(traceAgeS > QUIET_S ? [problem(`No new samples for ${Math.round(traceAgeS)} s.`)] : []),
    columns(
      streams.map((stream) =>
        rows(
          traces.filter((trace) => trace.stream === stream),
          streams.length > 1 ? `${stream} ` : "",
        ),
      ),
    ),
  ];
}

function rows(all, prefix) {
  // Start again where time ran backwards or leapt, as after a restart.
  const leap = (trace, n) =>
    n &&
    (trace.start_s < all[n - 1].start_s ||
      trace.start_s - endOf(all[n - 1]) > 60 * Math.max(endOf(trace) - trace.start_s, 1));
  const traces = all.slice(Math.max(all.findLastIndex(leap), 0));
  const channels = channelsOf(traces.at(-1));
  const range = [traces[0].start_s, Math.max(endOf(traces.at(-1)), traces[0].start_s + 1)];
  return channels.map(([name, { unit }], row) => {
    const last = row === channels.length - 1;
    return chart({
      title: prefix + name + (unit ? ` (${unit})` : ""),
      height: last ? 116 : 82,
      x: { time: true, range, hidden: !last, label: last && "UTC" },
      y: {},
      curves: [{ color: colorOf(name), style: "band", points: envelope(traces, name) }],
    });
  });
}

function envelope(traces, name) {
  const points = [];
  let next = -Infinity;
  for (const { start_s, step_s, channels } of traces) {
    channels[name]?.low?.forEach((low, n) => {
      const x = start_s + n * step_s,
        high = channels[name].high[n];
      if (low === null || high === null) return;
      points.push({ x, y: low, low, high, afterGap: x > next + step_s / 2 });
      next = x + step_s;
    });
  }
  return points;
}

export function power({ powers, status }) {
  const streams = streamsOf(powers, status);
  if (!streams.length) return null;
  const lists = powers
    .filter((one) => streams.includes(one.stream))
    .sort((a, b) => streams.indexOf(a.stream) - streams.indexOf(b.stream))
    .map((one) => {
      const channels = channelsOf(one);
      return [...new Set(channels.map(([, { unit }]) => unit))].map((unit) => {
        const curves = channels
          .filter(([, density]) => density.unit === unit)
          .map(([name, { values }]) => ({
            label: name,
            color: colorOf(name),
            style: "line",
            points: values.map((y, n) => ({ x: one.frequency_hz[n], y })),
          }));
        const title = streams.length > 1 ? `${one.stream} ${unit}` : unit;
        return chart({
          title,
          height: 200,
          x: { log: true, label: "Frequency (Hz)" },
          y: { log: true },
          curves,
        });
      });
    });
  return [columns(lists)];
}
