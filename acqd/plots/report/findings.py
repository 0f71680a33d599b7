"""What a run found: in words, in plots and in numbers."""

import base64
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Self
from xml.etree.ElementTree import Element

from acqd.analysis import descriptions
from acqd.analysis.profile import Profile
from acqd.analysis.records import plain
from acqd.analysis.site import SiteAnalysis
from acqd.analysis.verdicts import cleaning, periods_by_reason
from acqd.csamt.sounding import CsamtSounding
from acqd.errors import AcqdError
from acqd.estimate.sounding import QUALITIES, REASONS
from acqd.plots import csamt, kinds, signals
from acqd.plots.page import Page, svg
from acqd.plots.report.html import figure, table, tag
from acqd.store.csamt import load_csamt
from acqd.store.edits import EditedRun

_SOUNDING = {
    "period_s": ("Period (s)", ".4g"),
    "rho_xy": ("ρ xy (Ω·m)", ".4g"),
    "phase_xy": ("φ xy (°)", ".1f"),
    "rho_yx": ("ρ yx (Ω·m)", ".4g"),
    "phase_yx": ("φ yx (°)", ".1f"),
    **{f"t{e}_{p}": (f"{p.title()} T{e}", "z.3f") for e in ("zx", "zy") for p in ("re", "im")},
    "error": ("Error", ".1%"),
    "windows": ("Windows", "d"),
    "quality": ("Quality", "s"),
    "reason": ("Reason", "s"),
}
_CSAMT = {
    "frequency_hz": ("Frequency (Hz)", ".4g"),
    "rho_cagniard": ("Cagniard ρ (Ω·m)", ".4g"),
    "rho_corrected": ("Corrected ρ (Ω·m)", ".4g"),
    "phase_deg": ("φ (°)", ".1f"),
    "current_a": ("Current (A)", ".3g"),
    "zone": ("Zone", "s"),
}


@dataclass
class Results:
    findings: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    pages: list[Page] = field(default_factory=list)
    tables: list[Element] = field(default_factory=list)

    @classmethod
    def of(cls, run: EditedRun) -> Self:
        """A damaged result becomes a warning, since the rest of the report is then most needed."""
        results, site = cls(), run.site
        try:
            if sounding := run.sounding():
                # The edits have a section of their own.
                notes = tuple(note for note in sounding.notes if note not in run.listed())
                sounding = replace(sounding, notes=notes)
                results._add_natural(SiteAnalysis(sounding, site))
            elif sounding is not None:
                results.warnings += sounding.warnings
            if found := load_csamt(run.folder):
                results._add_controlled(site.name, found)
        except AcqdError as error:
            results.warnings.append(str(error))
        try:
            results.pages += signals.pages(run)
        except AcqdError as error:
            results.warnings.append(str(error))
        results.warnings += run.damage[:10]
        return results

    def pictures(self) -> list[Element]:
        return [
            tag("img", src=f"data:image/svg+xml;base64,{picture}", alt=page.title)
            for page in self.pages
            for picture in [base64.b64encode(svg(page)).decode()]
        ]

    def _add_natural(self, one: SiteAnalysis) -> None:
        sounding = one.sounding
        reference = "single-site"
        if sounding.reference:
            reference = (
                f"{sounding.referenced.sum()} of them with the reference {sounding.reference}"
            )
        graded = Counter(sounding.quality)
        grades = [f"{graded[grade]} {grade}" for grade in QUALITIES if graded[grade]]
        estimate = f"{len(sounding)} periods, {descriptions.span(sounding.period_s)}; {reference}"
        self.findings += [("Sounding", estimate), ("Quality", ", ".join(grades))]
        self.findings += [
            (reason.capitalize(), f"{periods}. {REASONS.get(reason, '')}")
            for reason, periods in periods_by_reason(sounding).items()
        ]
        self.findings += [("Cleaning", "\n".join(cleaning(sounding.repaired, sounding.notes)))]
        self.findings += descriptions.findings(one)
        self.warnings += sounding.warnings
        self.pages += kinds.pages(Profile([one]), list(kinds.OF_A_SITE))
        errors = map(plain, sounding.relative_error.tolist())
        rows = [row | {"error": error} for row, error in zip(sounding.rows(), errors, strict=True)]
        absolute = {} if one.has_impedance else {"error": ("Error", ".4f")}
        self.tables += [_numbers(_SOUNDING | absolute, rows)]

    def _add_controlled(self, name: str, sounding: CsamtSounding) -> None:
        self.findings += [("CSAMT", f"{sounding.survey} survey, {sounding.steps} steps")]
        self.findings += [("Source", str(source)) for source in sounding.sources]
        self.warnings += [problem.message for problem in sounding.problems] + sounding.warnings
        self.pages += csamt.pages(name, sounding)
        for curve in sounding.curves:
            rows = [point.model_dump() for point in curve.points]
            self.tables += [tag("h3", f"CSAMT {curve.component}"), _numbers(_CSAMT, rows)]


def _numbers(columns: dict[str, tuple[str, str]], rows: list[dict[str, Any]]) -> Element:
    cells = ([figure(row[name], form) for name, (_, form) in columns.items()] for row in rows)
    return table([heading for heading, _ in columns.values()], cells, "numbers")
