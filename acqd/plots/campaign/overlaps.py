"""Who recorded when: a row for each site, in the order in which they began."""

from collections.abc import Sequence
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from acqd.plots.campaign.drawing import Scale, line, link, short_name, svg, text
from acqd.plots.report.html import duration, tag
from acqd.survey.campaign.times import length_s, union
from acqd.survey.campaign.verdicts import Outcome

_WIDTH, _LEFT, _RIGHT, _TOP, _ROW = 560, 112, 450, 34, 18
_DAY_S = 86_400
_STEPS_S = (
    *(1, 5, 15, 60, 300, 900, 1800),
    *(3600 * hours for hours in (1, 2, 3, 6, 12)),
    *(_DAY_S * days for days in (1, 2, 4, 7, 14, 28, 91, 365, 1826, 3652, 36524)),
)


def draw(outcomes: Sequence[Outcome]) -> Element:
    rows = sorted(outcomes, key=lambda each: (each.status != "reference", each.site.times[0]))
    # A reference may have recorded for months before the first site.
    shown = [each for each in rows if each.status != "reference"] or rows
    times = union(span for each in shown for span in each.site.times)
    margin_s = (times[-1][1] - times[0][0]) / 30
    x = Scale(times[0][0] - margin_s, times[-1][1] + margin_s, _LEFT, _RIGHT)
    bottom = _TOP + _ROW * len(rows)
    step_s = next(step for step in _STEPS_S if (x.high - x.low) / step <= 6)
    parts = [
        text(_LEFT - 22, _TOP - 6, "UTC", "end"),
        text(_RIGHT + 14, _TOP - 6, "Reference", "start"),
    ]
    above = ""
    for tick in x.multiples(step_s):
        time = datetime.fromtimestamp(tick, UTC)
        fine = "%d %b" if step_s >= _DAY_S else "%H:%M" if step_s >= 60 else "%H:%M:%S"
        coarse = f"{time:%Y}" if step_s >= _DAY_S else f"{time:%d %b}"
        parts += [
            line(x(tick), _TOP - 2, x(tick), bottom),
            text(x(tick), _TOP - 6, f"{time:{fine}}"),
        ]
        if coarse != above:
            parts += [text(x(tick), _TOP - 19, above := coarse)]
    for k, each in enumerate(rows):
        top = _TOP + _ROW * k
        inside = ((x(a), x(b)) for a, b in each.site.times if a < x.high and b > x.low)
        bars = union((left, max(right, left + 1)) for left, right in inside)
        path = "".join(f"M{left} {top + 3}H{right}v{_ROW - 6}H{left}z" for left, right in bars)
        held = duration(length_s(each.site.times))
        references = ", ".join(each.references) or ("none" if each.sounding else "")
        parts += [
            link(
                each,
                tag("title", f"{each.site.name}: {each.status}, {held}"),
                text(_LEFT - 6, top + 13, short_name(each, 16), "end", class_="name"),
                tag("path", d=path, class_=each.status),
            ),
            text(_RIGHT + 14, top + 13, references[:15] + "…" * (len(references) > 15), "start"),
        ]
    return svg(_WIDTH, bottom + 4, "When each site recorded", *parts)
