// Polls the server, and redraws the panels whose messages have changed.
import { get } from "./api.js";
import { showControl } from "./control.js";
import { csamt } from "./csamt.js";
import { element } from "./dom.js";
import { showPanel } from "./panel.js";
import { profile } from "./profile.js";
import { power, strip } from "./signals.js";
import { layout, otherWarnings, place, selfTest } from "./site.js";
import { sounding, tensor, tipper } from "./sounding.js";
import { events, levels, quality } from "./tables.js";

const POLL_MS = 1000;
/** For each section: what fills it, or hides it with null, and the kinds of message that it shows. */
const PANELS = {
  csamt: [csamt, "csamt"],
  sounding: [sounding, "impedance", "csamt"],
  quality: [quality, "impedance", "meaning"],
  layout: [layout, "status"],
  strip: [strip, "trace", "status"],
  tensor: [tensor, "meaning", "impedance"],
  tipper: [tipper, "impedance"],
  power: [power, "power"],
  levels: [levels, "status"],
  events: [events, "events"],
};
const byId = (id) => document.getElementById(id);
const main = document.querySelector("main");
const drawn = new Map();
let cursor = "",
  messages = [],
  wake = () => {};

/** Leaves an unchanged part alone, so that a tap or a selection in it is not lost. */
function whenChanged(id, state, draw) {
  const key = JSON.stringify(state);
  if (drawn.get(id) !== key) draw(byId(id));
  drawn.set(id, key);
}

function showBanner(text) {
  whenChanged("banner", text, (banner) =>
    Object.assign(banner, { hidden: !text, textContent: text }),
  );
  document.body.classList.toggle("stale", Boolean(text));
}

function showStations(stations, chosen) {
  const tabs = stations.map(({ name, level, state, stale, headline }) => [
    name,
    level,
    stale && state !== "offline" ? "stale" : state === "idle" ? headline.text : state,
  ]);
  const tab = ([name, level, state]) =>
    element(
      "a",
      { href: `#${name}`, className: level, ariaCurrent: name === chosen ? "page" : null },
      element("b", {}, name),
      ` ${state}`,
    );
  whenChanged("stations", [tabs, chosen], (nav) => nav.replaceChildren(...tabs.map(tab)));
}

function showStation(station) {
  const token = station.cursor.split("-")[0];
  const kept = cursor.startsWith(token)
    ? messages.filter((message) => station.held.includes(message.number))
    : [];
  [cursor, messages] = [station.cursor, [...kept, ...station.messages]];
  const all = (kind) =>
    messages.filter((message) => message.kind === kind).map((message) => message.payload);
  const data = {
    traces: all("trace"),
    powers: all("power"),
    events: all("events"),
    traceAgeS: station.trace_age_s,
  };
  for (const kind of ["status", "impedance", "csamt", "meaning"]) data[kind] = all(kind)[0];

  const tile = ({ label, level, value, detail }) =>
    element("div", { className: `tile ${level}` }, label, element("b", {}, value), detail);
  const warnings = otherWarnings(data.status);
  const { site, selftest } = data.status ?? {};
  whenChanged("site", [site], (part) => part.replaceChildren(...place(site)));
  whenChanged("selftest", [selftest], (part) => part.replaceChildren(...selfTest(selftest)));
  whenChanged("headline", station.headline, (part) => {
    const { level, text, detail } = station.headline ?? {};
    Object.assign(part, { hidden: !text, className: `notice ${level}` });
    part.replaceChildren(element("b", {}, text), detail);
  });
  whenChanged("tiles", station.tiles, (tiles) => tiles.replaceChildren(...station.tiles.map(tile)));
  whenChanged("warnings", warnings, (list) =>
    list.replaceChildren(...warnings.map((text) => element("li", {}, text))),
  );
  for (const [id, [fill, ...kinds]] of Object.entries(PANELS)) {
    const numbers = messages
      .filter((message) => kinds.includes(message.kind))
      .map((message) => message.number);
    const about = [token, numbers, data.status?.run, site?.name, byId(id).clientWidth];
    whenChanged(id, about, (section) => showPanel(section, fill, data));
  }
  return data.status;
}

async function refresh() {
  const { stations, broker_error, control, runs, section } = await get("api/stations");
  whenChanged("profile", [section], (part) => showPanel(part, profile, section));
  const chosen = location.hash.slice(1) || stations[0]?.name;
  const known = stations.some(({ name }) => name === chosen);
  const station = known && (await get(`api/stations/${chosen}?after=${cursor}`));
  // Stay with this station when one that sorts before it appears.
  if (known && !location.hash) history.replaceState(null, "", `#${chosen}`);
  showStations(stations, chosen);
  main.hidden = !known;
  byId("to-runs").hidden = !runs;
  document.title = known ? `${chosen} · acqd` : "acqd";
  if (!known)
    return showBanner(
      broker_error ??
        (chosen ? `${chosen} has not been heard yet.` : "No station has been heard yet."),
    );
  showBanner(station.stale && `STALE · ${station.stale}`);
  showControl(control, chosen, showStation(station));
}

addEventListener("hashchange", () => wake());
addEventListener("visibilitychange", () => wake());
for (;;) {
  if (!document.hidden)
    await refresh().catch(() =>
      showBanner("STALE · This page has lost its server, and keeps trying."),
    );
  await new Promise((resolve) => setTimeout((wake = resolve), POLL_MS));
}
