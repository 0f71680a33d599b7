// A site's procedure, step by step. The forms are made once, so polling never disturbs typing.
import { post, setToken } from "./api.js";
import { element, tell } from "./dom.js";

const panel = document.getElementById("control"),
  unlock = document.getElementById("unlock");
const forms = [...panel.querySelectorAll("form")];
const busy = new Set();
let station, status;

/** A phone's keyboard may offer only a decimal comma. */
function numberIn(input) {
  const text = input.value.trim().replace(",", ".").replace("−", "-");
  if (!/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text))
    throw new Error(`${input.labels[0].textContent.trim()}: “${input.value}” is not a number.`);
  return Number(text);
}

/** What was filled in, by the inputs' names. */
function valuesOf(inputs) {
  const value = (input) =>
    input.type === "checkbox" || ("number" in input.dataset ? numberIn(input) : input.value.trim());
  const filled = (input) => (input.type === "checkbox" ? input.checked : input.value.trim());
  return Object.fromEntries([...inputs].filter(filled).map((input) => [input.name, value(input)]));
}

const recording = () => status.state !== "idle";
const mayInterrupt = () => !recording() || confirm("This interrupts the run. Go on?");

/** Each gives its outcome as [level, sentence], or nothing if the person thought better of it. */
const STEPS = {
  async site(send, form) {
    const given = valuesOf(form.querySelectorAll(".fields > label input"));
    const lengths = valuesOf(form.querySelectorAll("#dipoles input"));
    if (recording() && Object.keys(lengths).length)
      throw new Error("Stop the run before you change a dipole's length.");
    const site = await send("site", given);
    for (const [name, length_m] of Object.entries(lengths))
      await send("channel", { name, length_m });
    form.reset();
    form.querySelector("details").open = false;
    return ["good", `The site is ${site.name}.`];
  },
  async autogain(send) {
    if (!mayInterrupt()) return;
    const { summary, warnings } = await send("autogain");
    return warnings.length ? ["warn", [summary, ...warnings].join(". ")] : ["good", summary];
  },
  async selftest(send) {
    if (!mayInterrupt()) return;
    const { verdict, summary } = await send("selftest");
    return [{ ok: "good", fault: "bad" }[verdict] ?? "warn", summary];
  },
  async start(send, form) {
    const { percent, ...periods } = valuesOf(form.querySelectorAll("input"));
    if (percent !== undefined && !(percent > 0 && percent < 100))
      throw new Error("The error lies between 0 and 100 %.");
    const wanted = "longest_period_s" in periods;
    if (!wanted && percent !== undefined) throw new Error("A target needs its longest period.");
    const target = { ...periods, ...(percent && { error: percent / 100 }) };
    const { run } = await send("start", wanted ? { target } : {});
    return ["good", `Run ${run} has begun.`];
  },
  async note(send, form) {
    await send("note", valuesOf(form.querySelectorAll("input")));
    form.reset();
    return ["good", "The note is stored with the run."];
  },
  async stop(send) {
    if (!confirm(`End the run at ${status.site?.name ?? station}?`)) return;
    const { run, state } = await send("stop");
    return state === "idle" ? ["good", `Run ${run} has ended.`] : ["warn", "It is still finishing."];
  },
};

async function submit(form) {
  const [to, output, step] = [station, form.querySelector("output"), form.dataset.step];
  const key = `${to} ${step}`;
  async function send(command, args = {}) {
    tell(output, "plain", "Working…");
    const reply = await post(`api/stations/${to}/commands`, { command, args });
    if (!reply.ok) throw new Error(reply.error);
    return reply.result;
  }
  busy.add(key);
  enable();
  const outcome = await STEPS[step](send, form).catch((error) => ["bad", error.message]);
  busy.delete(key);
  enable();
  if (!outcome || to !== station) return;
  // What was said of the last site, or of an earlier step, is no longer news.
  const outdated = step === "site" ? forms : forms.filter((one) => one.dataset.when);
  if (outcome[0] !== "bad") for (const one of outdated) tell(one.querySelector("output"));
  tell(output, ...outcome);
}

function enable() {
  for (const form of forms) {
    const untimely = form.dataset.when === (recording() ? "idle" : "recording");
    form.querySelector("button").disabled = untimely || busy.has(`${station} ${form.dataset.step}`);
  }
}

function showDipoles(layout) {
  const holder = document.getElementById("dipoles");
  const dipoles = layout.filter((sensor) => sensor.length_m !== null);
  const field = ({ name }) => {
    const input = element("input", { name, inputMode: "decimal", autocomplete: "off" });
    input.dataset.number = "";
    return element("label", {}, `${name} length (m)`, input);
  };
  const inputs = () => [...holder.querySelectorAll("input")];
  if (String(inputs().map((input) => input.name)) !== String(dipoles.map(({ name }) => name)))
    holder.replaceChildren(...dipoles.map(field));
  inputs().forEach((input, n) => (input.placeholder = dipoles[n].length_m));
}

export function showControl(access, name, newest) {
  unlock.hidden = access !== "locked";
  panel.hidden = access !== "on" || !newest;
  if (panel.hidden) return;
  if (name !== station)
    for (const form of forms) {
      form.reset();
      tell(form.querySelector("output"));
    }
  [station, status] = [name, newest];
  showDipoles(status.layout ?? []);
  for (const key of ["declination_deg", "operator", "project"])
    panel.querySelector(`[name=${key}]`).placeholder = status.site?.[key] ?? "";
  enable();
}

for (const form of forms)
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    submit(form);
  });
unlock.addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(unlock.elements.token.value);
  unlock.reset();
  tell(unlock.querySelector("output"), "plain", "If this form stays, the token is wrong.");
});
