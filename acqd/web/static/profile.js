// The 2-D section that a collector keeps, with its cautions ahead of the picture.
import { element, isoTime, note, problem } from "./dom.js";

export function profile(section) {
  if (!section) return null;
  const { time, sites, misfit, png } = section;
  const when = `${isoTime(Date.parse(time) / 1000).slice(0, 16)} UTC`;
  const cautions = section.cautions.map((text) => problem(`Caution: ${text}.`));
  if (png === null)
    return [note(`As of ${when} there is no section: ${section.problem}.`), ...cautions];
  const src = `api/section.png?${png}`;
  return [
    note(`As of ${when}, from ${sites.length} sites, with a misfit of ${misfit?.toFixed(2)}.`),
    ...cautions,
    element("a", { href: src }, element("img", { src, alt: "Resistivity below the profile" })),
  ];
}
