// Strings only ever become text nodes. The security policy forbids parsing them as markup.

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const note = (...text) => element("p", {}, ...text);
export const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
/** Shows how a request went in an <output>, or clears it. */
export const tell = (output, className = "", textContent = "") =>
  Object.assign(output, { className, textContent });
export const problem = (text) => element("p", { className: "problem" }, text);
export const clockTime = (date) => (isNaN(date) ? "" : date.toISOString().slice(11, 19));
/** Unix seconds as 2027-03-14 09:15:00.000, in UTC. */
export const isoTime = (seconds) =>
  (new Date(Math.round(1000 * seconds)).toJSON() ?? "").replace("T", " ").slice(0, 23);

/** Two columns side by side on a laptop, and stacked on a phone. */
export const columns = (lists) =>
  element("div", { className: "columns" }, ...lists.map((list) => element("div", {}, ...list)));

export function short(value) {
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 1e5))
    return Number(value.toPrecision(3)).toExponential().replace("+", "");
  return String(Number(value.toPrecision(4)));
}
