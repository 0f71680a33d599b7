// A section with a heading, whose charts are drawn anew.
import { drawCharts, releaseCharts } from "./chart.js";
import { problem } from "./dom.js";

/** `fill(data)` gives the content, or null to hide the section. */
export function showPanel(section, fill, data) {
  // Holding the height keeps the page from scrolling while the charts are replaced.
  section.style.minHeight = `${section.offsetHeight}px`;
  releaseCharts(section);
  try {
    const content = fill(data);
    section.hidden = !content;
    section.replaceChildren(section.firstElementChild, ...(content ?? []));
    drawCharts(section);
  } catch (error) {
    section.replaceChildren(
      section.firstElementChild,
      problem(`This cannot be drawn: ${error.message}`),
    );
    reportError(error);
  }
  queueMicrotask(() => (section.style.minHeight = ""));
}
