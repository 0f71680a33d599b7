"""One sounding from those that several references give of the same samples.

They share the local noise, so averaging them would claim a precision that is not there.
"""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from acqd.estimate.checks.finding import CERTAIN, MATERIAL, span
from acqd.estimate.sounding import QUALITIES, Sounding

_SAME_PERIOD = 1.02


def best_by_period(soundings: Mapping[str, Sounding]) -> tuple[Sounding, str]:
    """Takes soundings by their references' names, and also names the one that gave the most."""
    names, parts = list(soundings), list(soundings.values())
    if len(parts) == 1:
        return parts[0], names[0]
    arrays: dict[str, Any] = {
        each.name: np.concatenate([getattr(part, each.name) for part in parts])
        for each in fields(Sounding)
        if isinstance(getattr(parts[0], each.name), np.ndarray)
    }
    joined = replace(parts[0], **arrays)
    origin = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    grade = np.array([QUALITIES.index(q) for part in parts for q in part.quality], dtype=int)
    error = np.nan_to_num(np.concatenate([part.relative_error for part in parts]), nan=np.inf)

    kept: list[int] = []
    disputed = set()
    for row in np.lexsort((error, grade, ~joined.referenced)).tolist():
        ratio = joined.period_s[kept] / joined.period_s[row]
        rivals = np.flatnonzero(np.abs(np.log(ratio)) < np.log(_SAME_PERIOD))
        if not len(rivals):
            kept.append(row)
        elif grade[row] == 0 and joined.referenced[row] and _differ(joined, row, kept[rivals[0]]):
            disputed.add(kept[rivals[0]])
    warnings = []
    if disputed:
        rows = sorted(disputed)
        ceiling, cause = joined.ceiling.astype(object), joined.cause.astype(object)
        ceiling[rows], cause[rows] = "fair", "local source"
        joined = replace(joined, ceiling=ceiling.astype(str), cause=cause.astype(str))
        warnings.append(
            f"the references disagree at {span(joined.period_s[rows].tolist())}: one of them may "
            "share this site's noise; compare them one by one"
        )

    chosen = np.array(sorted(kept, key=joined.period_s.__getitem__), dtype=np.int64)
    sounding, origin = joined.take(chosen), origin[chosen]
    given = {n: sounding.period_s[(origin == k) & sounding.referenced] for k, n in enumerate(names)}
    main = max(names, key=lambda name: len(given[name]))
    notes = [
        f"reference {name} gave {len(periods)} of {len(sounding)} periods: "
        + (", ".join(f"{p:.4g}" for p in periods) + " s" if len(periods) else "others were better")
        for name, periods in given.items()
    ]
    for text in dict.fromkeys(text for part in parts for text in part.warnings):
        raised = [name for name in names if text in soundings[name].warnings]
        warnings.append(text if raised == names else f"with {', '.join(raised)} alone: {text}")
    return replace(
        sounding,
        reference=", ".join(name for name in names if len(given[name])) or None,
        warnings=tuple(warnings),
        notes=(*soundings[main].notes, *notes),
    ), main


def _differ(sounding: Sounding, one: int, other: int) -> bool:
    """Materially and beyond their errors, in Zxy or Zyx."""
    z, error = (each[[one, other]][:, [0, 1], [1, 0]] for each in (sounding.z, sounding.z_err))
    off = np.abs(z[0] - z[1])
    return bool(((off > MATERIAL * np.abs(z[1])) & (off**2 > CERTAIN * (error**2).sum(0))).any())
