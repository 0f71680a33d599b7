// Browses a stored run, and marks its bad stretches.
import { get, post } from "./api.js";
import { showChosen } from "./chart.js";
import { element, isoTime, note, tell } from "./dom.js";
import { showPanel } from "./panel.js";
import { series } from "./series.js";
import { sounding } from "./sounding.js";
import { quality } from "./tables.js";

const READING_MS = 3600e3;
const UNFINISHED =
  "This run is not finished. A mark changes the sounding here, but not that on the live page.";
const byId = (id) => document.getElementById(id);
const main = document.querySelector("main"),
  form = byId("stretch"),
  output = form.querySelector("output"),
  fields = form.elements;
let key, run, before, signals, view, mayMark;
let damage = [],
  width = 0;

const option = (value, text = value) => element("option", { value }, text);
const timeText = (seconds) => isoTime(seconds).replace(".000", "");

/** Keeps the choice if it is still offered. */
function offer(select, names) {
  const chosen = select.value;
  select.replaceChildren(...names.map((name) => option(name)));
  if (names.includes(chosen)) select.value = chosen;
}

function chosen() {
  const times = [fields.from, fields.to].map(({ value }) => {
    const match = /^(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d(:\d\d(\.\d+)?)?)Z?$/.exec(value.trim());
    return match ? Date.parse(`${match[1]}T${match[2]}Z`) / 1000 : NaN;
  });
  if (times.some(isNaN))
    throw new Error("Drag across a chart, or type both times as 2027-03-14 09:15:00.");
  if (times[0] >= times[1]) throw new Error("The stretch must end after it starts.");
  return { start_s: times[0], end_s: times[1] };
}

function choose(times) {
  const unit = signals && signals.end_s - signals.start_s > 300 ? 1 : 1000;
  [fields.from.value, fields.to.value] = times
    ? times.map((time) => timeText(Math.round(time * unit) / unit))
    : ["", ""];
  showChosen(byId("series"), times);
}

function edits() {
  if (!run.edits.length) return null;
  return run.edits.map(({ number, text, mark }) => {
    const undo = element("button", { onclick: () => attempt(() => change("undo", { number })) }, "Undo");
    return element("div", { className: "line" }, note(text), ...(mark && mayMark ? [undo] : []));
  });
}

function draw() {
  if (!run) return;
  width = main.clientWidth;
  const problems = [...(run.finished ? [] : [UNFINISHED]), ...run.problems, ...damage];
  byId("warnings").replaceChildren(...problems.map((text) => element("li", {}, text)));
  const data = { signals, channel: fields.channel.value, stretches: run.masks_s, onDrag: choose };
  showPanel(byId("series"), series, data);
  showPanel(byId("sounding"), sounding, { impedance: run.impedance, before });
  showPanel(byId("edits"), edits);
  showPanel(byId("quality"), quality, run);
}

async function read(stretch) {
  tell(output, "plain", "Reading the samples…");
  const query = new URLSearchParams({ stream: fields.stream.value, ...stretch });
  const found = run.streams.length
    ? await get(`api/runs/${key}/signals?${query}`, READING_MS)
    : { streams: [], damage };
  [signals, damage, view] = [found.streams[0], found.damage, stretch];
  if (signals) offer(fields.channel, Object.keys(signals.channels));
  choose(null);
  draw();
  tell(output);
}

async function change(what, body) {
  tell(output, "plain", "Making the sounding again. A long run takes minutes…");
  [before, run] = [run.impedance, await post(`api/runs/${key}/${what}`, body)];
  choose(null);
  draw();
  const good = (found) => found?.periods.filter(({ quality }) => quality === "good").length ?? 0;
  const outcome = `Good periods: ${good(before)} before, ${good(run.impedance)} now.`;
  tell(output, good(run.impedance) < good(before) ? "warn" : "good", outcome);
}

async function open() {
  key = byId("runs").value;
  history.replaceState(null, "", `#${key}`);
  run = before = signals = null;
  main.hidden = true;
  run = await get(`api/runs/${key}`, READING_MS);
  main.hidden = false;
  offer(fields.stream, run.streams);
  for (const section of main.querySelectorAll("section")) section.hidden = true;
  await read({});
}

/** One request at a time, so that no answer is shown under another run's name. */
async function attempt(work) {
  const disable = (disabled) =>
    document.querySelectorAll("button, select").forEach((part) => (part.disabled = disabled));
  disable(true);
  byId("banner").hidden = true;
  try {
    await work();
  } catch (error) {
    if (run) tell(output, "bad", error.message);
    else Object.assign(byId("banner"), { hidden: false, textContent: error.message });
  }
  disable(false);
}

async function begin() {
  mayMark = (await get("api/stations")).control === "on";
  form.querySelector("[value=mark]").hidden = !mayMark;
  const { runs } = await get("api/runs", READING_MS);
  if (!runs.length) throw new Error("No run is stored yet.");
  const label = ({ site, folder, extent_s, error }) =>
    error
      ? `${folder}: cannot be opened`
      : `${site} · ${extent_s ? isoTime(extent_s[0]).slice(0, 16) : "no samples"} · ${folder}`;
  byId("runs").replaceChildren(...runs.map((one) => option(one.key, label(one))));
  if (runs.some((one) => `#${one.key}` === location.hash)) byId("runs").value = location.hash.slice(1);
  await open();
}

const ACTIONS = {
  zoom: () => read(chosen()),
  whole: () => read({}),
  mark: () => change("marks", chosen()),
};
form.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(ACTIONS[event.submitter.value]);
});
byId("runs").addEventListener("change", () => attempt(open));
fields.stream.addEventListener("change", () => attempt(() => read(view)));
fields.channel.addEventListener("change", draw);
addEventListener("resize", () => main.clientWidth !== width && draw());
attempt(begin);
