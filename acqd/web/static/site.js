// Where the station stands, how it is laid out, and what its self test found.
import { clockTime, element, note, row, short } from "./dom.js";

const degrees = (value, signs) => `${Math.abs(value).toFixed(5)}°\u00a0${signs[Number(value < 0)]}`;

function position({ latitude_deg, longitude_deg, elevation_m, position_from }) {
  if (latitude_deg === null || longitude_deg === null) return "no position";
  const parts = [degrees(latitude_deg, "NS"), degrees(longitude_deg, "EW")];
  if (elevation_m !== null) parts.push(`${Math.round(elevation_m)}\u00a0m`);
  return parts.join(", ") + (position_from === "gps" ? " (GPS)" : "");
}

export function place(site) {
  if (!site) return [];
  const facts = [position(site), `declination ${site.declination_deg}°`, site.project, site.operator];
  return [
    element("h2", {}, site.named === false ? `${site.name} (the site has no name)` : site.name),
    note(facts.filter(Boolean).join(" · ")),
  ];
}

const COLUMNS = {
  Sensor: (one) => [one.sensor, one.serial, one.inverted && "inverted"].filter(Boolean).join(", "),
  Azimuth: (one) => (one.azimuth_deg === null ? "" : `${short(one.azimuth_deg)}°`),
  Length: (one) => (one.length_m === null ? "" : `${short(one.length_m)}\u00a0m`),
  Contact: (one) =>
    one.contact_ohms === null ? "" : `${Number((one.contact_ohms / 1000).toPrecision(2))}\u00a0kΩ`,
  Calibration: (one) => one.calibration ?? "",
};

export function layout({ status }) {
  const sensors = status?.layout ?? [];
  if (!sensors.length) return null;
  const used = Object.entries(COLUMNS).filter(([, cell]) => sensors.some(cell));
  const rows = sensors.map((one) => row("td", [one.name, ...used.map(([, cell]) => cell(one))]));
  const table = element("table", {}, row("th", ["", ...used.map(([title]) => title)]), ...rows);
  return [element("div", { className: "scroll" }, table)];
}

export function selfTest(test) {
  if (!test?.findings.length) return [];
  const fault = test.verdict === "fault";
  const title = `The self test of ${clockTime(new Date(test.time))} UTC found`;
  const findings = [...test.findings].sort((a, b) => a.verdict.localeCompare(b.verdict));
  const messages = new Set(findings.map((finding) => finding.message));
  return [
    element(
      "div",
      { className: `notice ${fault ? "bad" : "warn"}` },
      element("b", {}, `${title} ${fault ? "a fault" : "something to inspect"}`),
      element("ul", {}, ...[...messages].map((message) => element("li", {}, message))),
    ),
  ];
}

/** The warnings that the self test's banner does not already give. */
export function otherWarnings(status) {
  const test = status?.selftest;
  const told = test?.findings.length ? [test.summary, ...test.findings.map((f) => f.message)] : [];
  return (status?.warnings ?? []).filter((text) => !told.some((known) => text.endsWith(known)));
}
