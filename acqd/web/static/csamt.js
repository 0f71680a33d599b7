// A controlled-source sounding against frequency.
import { BLACK, GREY, chart, linear, logarithmic, rangeOf } from "./chart.js";
import { columns, note, problem, short } from "./dom.js";
import { MODES, PHASE, rhoAxis } from "./sounding.js";

export function csamt({ csamt: found, status }) {
  if (!found) return null;
  const troubles = [...found.problems.map((one) => one.message), ...found.warnings];
  if (status?.run && status.run !== found.run)
    troubles.unshift("This sounding is from an earlier run.");
  const head = [
    note(`Run ${found.run}, ${found.survey} survey, ${found.steps} steps heard`),
    ...troubles.map(problem),
  ];
  if (!found.curves.length)
    return troubles.length ? head : [...head, note("Waiting for the transmitter's first step.")];
  const all = found.curves.flatMap((curve) => curve.points);
  const x = {
    log: true,
    range: rangeOf(
      all.map((point) => point.frequency_hz),
      { log: true },
    ),
  };
  const y = rhoAxis(all.flatMap((point) => [point.rho_cagniard, point.rho_corrected]));
  return [...head, columns(found.curves.map((curve) => pair(curve, x, y)))];
}

function pair({ component, critical_hz, points }, x, y) {
  const color = MODES[component];
  const rho = (p, name) => logarithmic(p.frequency_hz, p[name], p[`${name}_err`] / p[name]);
  const corrected = (unique) =>
    points
      .filter((p) => p.rho_corrected && p.unique === unique)
      .map((p) => rho(p, "rho_corrected"));
  const cagniard = points.map((p) => rho(p, "rho_cagniard"));
  const critical = critical_hz ? y.range.map((end) => ({ x: critical_hz, y: end })) : [];
  const curves = [
    {
      label: `critical, ${short(critical_hz ?? 0)} Hz`,
      color: BLACK,
      style: "dashed",
      points: critical,
    },
    { color: GREY, style: "line", points: cagniard },
    { label: "Cagniard", color: GREY, style: "dots", points: cagniard },
    { label: "corrected", color, style: "dots", points: corrected(true) },
    { label: "not unique", color, style: "rings", points: corrected(false) },
  ];
  const phases = [
    {
      color,
      style: "dots",
      points: points.map((p) => linear(p.frequency_hz, p.phase_deg, p.phase_err_deg)),
    },
  ];
  return [
    chart({ title: `ρ${component} (Ω·m)`, height: 290, x, y, curves }),
    chart({
      title: `Phase ${component} (°)`,
      height: 210,
      x: { ...x, label: "Frequency (Hz)" },
      y: PHASE,
      curves: phases,
    }),
  ];
}
