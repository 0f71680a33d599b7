// Strings only ever become text nodes. The security policy forbids parsing them as markup.

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const note = (...text) => element("p", {}, ...text);
export const problem = (text) => element("p", { className: "problem" }, text);
export const clockTime = (date) => (isNaN(date) ? "" : date.toISOString().slice(11, 19));

/** Two columns side by side on a laptop, and stacked on a phone. */
export const columns = (lists) =>
  element("div", { className: "columns" }, ...lists.map((list) => element("div", {}, ...list)));

export function short(value) {
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 1e5))
    return Number(value.toPrecision(3)).toExponential().replace("+", "");
  return String(Number(value.toPrecision(4)));
}
