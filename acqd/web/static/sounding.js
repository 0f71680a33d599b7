// Magnetotelluric results against period. Every bar is one standard error of the value.
import { BLACK, BLUE, GREEN, GREY, RED, chart, linear, logarithmic, rangeOf } from "./chart.js";
import { clockTime, columns, element, note, problem } from "./dom.js";

const DEGREES = 180 / Math.PI;
const PERIOD = "Period (s)";
export const MODES = { xy: BLUE, yx: RED };
export const PHASE = { least: [0, 90], ticks: [-180, -135, -90, -45, 0, 45, 90, 135, 180] };

const periodAxis = (periods) => ({ log: true, range: rangeOf(periods, { log: true }) });
const having = (rows, key) => (rows ?? []).filter((row) => row[key] !== null);
const relativeError = (row, z) => row[`${z}_err`] / Math.hypot(row[`${z}_re`], row[`${z}_im`]) || 0;

export function rhoPoint(row, mode) {
  return logarithmic(row.period_s, row[`rho_${mode}`], Math.SQRT2 * relativeError(row, `z${mode}`));
}

/** The yx phase is turned by 180°, so that both modes of a correctly wired site lie in 0° to 90°. */
export function phasePoint(row, mode) {
  const phase = row[`phase_${mode}`] + (mode === "yx" ? 180 : 0);
  const error = (DEGREES * relativeError(row, `z${mode}`)) / Math.SQRT2;
  return linear(row.period_s, phase > 180 ? phase - 360 : phase, error);
}

/** A range of at least a decade and a half, so that a flat curve looks flat. */
export function rhoAxis(values) {
  const [low, high] = rangeOf(values, { log: true });
  const widen = Math.max(Math.sqrt((30 * low) / high), 1);
  return { log: true, range: [low / widen, high * widen] };
}

/** `before` is an earlier state of the same sounding, which takes the single-site curve's place. */
export function sounding({ impedance, status, csamt, before }) {
  if (!impedance?.periods.length) return csamt ? null : [note("There is no sounding yet.")];
  const { periods, single_site, truth, reference, run, site, estimator, time } = impedance;
  const other = before?.periods ?? single_site;
  const all = [...periods, ...(other ?? []), ...(truth ?? [])];
  const rhos = all.flatMap((row) => [row.rho_xy, row.rho_yx]).filter((rho) => rho !== null);
  if (!rhos.length) return [note("There is no impedance: it needs the electric channels.")];
  const x = periodAxis([...periods, ...(before?.periods ?? [])].map((row) => row.period_s));
  const poor = periods.filter((row) => row.quality === "poor"),
    usable = periods.filter((row) => row.quality !== "poor");
  const referenced = usable.filter((row) => row.referenced),
    alone = usable.filter((row) => !row.referenced);

  const pair = ([mode, color]) => {
    const curves = (point) =>
      [
        { label: "true", color: BLACK, style: "line", rows: truth },
        { label: before ? "before" : "single-site", color: GREY, style: "rings", rows: other },
        { label: `with ${reference}`, color, style: "dots", rows: referenced },
        {
          label: reference ? "not yet referenced" : "single-site",
          color,
          style: reference ? "rings" : "dots",
          rows: alone,
        },
        { label: "poor", color, style: "crosses", rows: poor },
      ].map((curve) => ({
        ...curve,
        points: having(curve.rows, `rho_${mode}`).map((row) => point(row, mode)),
      }));
    const phases = curves(phasePoint).map((curve) => ({ ...curve, label: null }));
    const turned = mode === "yx" ? " + 180" : "";
    return [
      chart({
        title: `ρ${mode} (Ω·m)`,
        height: 290,
        x,
        y: rhoAxis(rhos),
        curves: curves(rhoPoint),
      }),
      chart({
        title: `Phase ${mode}${turned} (°)`,
        height: 210,
        x: { ...x, label: PERIOD },
        y: PHASE,
        curves: phases,
      }),
    ];
  };
  return [
    ...(status?.run && status.run !== run
      ? [problem("This sounding is from an earlier run.")]
      : []),
    ...(site && status?.site && site.name !== status.site.name
      ? [problem(`This sounding is of the site ${site.name}.`)]
      : []),
    note(`Run ${run}, ${estimator} estimate`, time ? ` of ${clockTime(new Date(time))} UTC` : ""),
    columns(Object.entries(MODES).map(pair)),
  ];
}

export function tipper({ impedance }) {
  if (!having(impedance?.periods, "tzx_re").length) return null;
  const x = periodAxis(impedance.periods.map((row) => row.period_s));
  return ["tzx", "tzy"].map((name) => {
    const points = (rows, part) =>
      having(rows, `${name}_${part}`).map((row) =>
        linear(row.period_s, row[`${name}_${part}`], row[`${name}_err`] / Math.SQRT2),
      );
    const curves = [
      { label: "true", color: BLACK, style: "line", points: points(impedance.truth, "re") },
      { color: BLACK, style: "dashed", points: points(impedance.truth, "im") },
      { label: "imaginary", color: RED, style: "rings", points: points(impedance.periods, "im") },
      { label: "real", color: BLUE, style: "dots", points: points(impedance.periods, "re") },
    ];
    return chart({
      title: `T${name.slice(1)}`,
      height: 200,
      x: { ...x, label: PERIOD },
      y: { least: [-0.2, 0.2] },
      curves,
    });
  });
}

export function tensor({ meaning, impedance }) {
  if (!impedance || !meaning?.findings.length) return null;
  const findings = meaning.findings.map(([label, text]) =>
    note(element("b", {}, `${label}: `), text),
  );
  const found = meaning.tensor;
  if (!found) return findings;
  const x = periodAxis(found.period_s);
  const points = (name, errors) =>
    found.period_s.flatMap((period, n) =>
      found[name][n] === null ? [] : linear(period, found[name][n], errors?.[n] ?? 0),
    );
  const angles = [
    { label: "Φmax", color: BLUE, style: "dots", points: points("max_deg") },
    { label: "Φmin", color: RED, style: "rings", points: points("min_deg") },
    {
      label: "skew β",
      color: GREEN,
      style: "dots",
      points: points("beta_deg", found.beta_err_deg),
    },
  ];
  const azimuth = [
    { color: BLACK, style: "dots", points: points("azimuth_deg", found.azimuth_err_deg) },
  ];
  const compass = { range: [-8, 188], ticks: [0, 90, 180] };
  return [
    ...findings,
    chart({
      title: "Ellipses, north up",
      height: 50,
      x: { ...x, hidden: true },
      y: { range: [-1, 1], ticks: [] },
      curves: [],
      extra: ellipses(found),
    }),
    chart({ title: "Angles (°)", height: 160, x, y: PHASE, curves: angles }),
    chart({
      title: "Azimuth of the major axis (°)",
      height: 130,
      x: { ...x, label: PERIOD },
      y: compass,
      curves: azimuth,
    }),
  ];
}

const ellipses = (found) => (ctx, toX, toY) => {
  const radius = 11;
  let free = -Infinity;
  ctx.lineWidth = 1.5;
  ctx.strokeStyle = BLACK;
  ctx.fillStyle = "#c9dbff";
  found.period_s.forEach((period, n) => {
    if (found.max_deg[n] === null || toX(period) < free) return;
    const ratio = Math.abs(
      Math.tan(found.min_deg[n] / DEGREES) / Math.tan(found.max_deg[n] / DEGREES),
    );
    ctx.beginPath();
    ctx.ellipse(
      toX(period),
      toY(0),
      radius * Math.min(ratio, 1),
      radius / Math.max(ratio, 1),
      found.azimuth_deg[n] / DEGREES,
      0,
      2 * Math.PI,
    );
    ctx.fill();
    ctx.stroke();
    free = toX(period) + 2 * radius;
  });
};
