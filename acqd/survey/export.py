"""A run, or a sounding's file, in another program's format."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from acqd.analysis.rotation import rotate_to
from acqd.analysis.verdicts import at_least
from acqd.dsp.recording import Item, SampleBlock
from acqd.errors import InputError
from acqd.estimate.sounding import Site, Sounding
from acqd.formats.atomic import make_folder
from acqd.formats.series.miniseed_export import write_miniseed
from acqd.formats.soundings.files import SUFFIXES, read_sounding, write_sounding
from acqd.store import index
from acqd.store.csamt import load_csamt
from acqd.store.edits import EditedRun, is_part
from acqd.survey.corrections import up_to_date
from acqd.survey.csamt_export import as_sounding
from acqd.survey.soundings import require_csamt


def export(
    source: Path,
    to: Path,
    *,
    azimuth_deg: float | None = None,
    spectra: bool = False,
    min_quality: str | None = None,
    csamt: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> list[str]:
    """Writes the sounding or the samples, as the suffix says, and returns any warnings."""
    suffix = to.suffix.lower()
    if suffix not in (known := (*SUFFIXES, ".h5", ".mseed")):
        raise InputError(f"{to}: the name must end in one of {', '.join(known)}")
    is_run = index.is_run(source) or is_part(source)
    if csamt and not (is_run and suffix in SUFFIXES):
        raise InputError("--csamt applies only to a run folder's sounding")
    if suffix in SUFFIXES and (source / "sounding.edi").is_file() and not is_run:
        source /= "sounding.edi"  # as a replay leaves it
    if to.is_dir() or to.resolve() == source.resolve():
        raise InputError(f"{to}: this is a folder or the input; name another file")
    if spectra and suffix != ".edi":
        raise InputError("--spectra applies only to .edi files")
    if suffix in SUFFIXES:
        return _export_sounding(source, to, azimuth_deg, spectra, min_quality, csamt)
    if min_quality:
        raise InputError("--min-quality applies to soundings; samples are exported as recorded")
    if azimuth_deg is not None:
        raise InputError("--rotate applies to soundings; samples keep their sensors' azimuths")
    return _export_samples(EditedRun(source), to, progress)


def _export_sounding(
    source: Path,
    to: Path,
    azimuth_deg: float | None,
    spectra: bool,
    min_quality: str | None,
    csamt: bool,
) -> list[str]:
    run = None if source.is_file() else up_to_date(EditedRun(source))
    sounding, site, others = _of_run(run, csamt) if run else (*read_sounding(source), [])
    if not sounding:
        raise InputError(f"{source} has no sounding yet; record for longer, or try acqd reprocess")
    if spectra and np.isnan(sounding.spectra).all():
        raise InputError(f"{source} holds no spectra; leave out --spectra")
    if azimuth_deg is not None:
        if sounding.estimator == "csamt" and np.isnan(sounding.z).all(axis=0).any():
            raise InputError("--rotate needs the whole tensor, which takes two sources")
        sounding = rotate_to(sounding, site, azimuth_deg)
    warnings = [*sounding.warnings, *others]
    if min_quality:
        sounding = at_least(sounding, min_quality)
        warnings.append(sounding.notes[-1])
    make_folder(to.parent)
    write_sounding(to, sounding, site, run.channels if run else (), spectra)
    return warnings


def _of_run(run: EditedRun, csamt: bool) -> tuple[Sounding | None, Site, list[str]]:
    """Also what else the run holds, so that nothing is left behind unnoticed."""
    natural, others = run.sounding(), _other_parts(run)
    controlled = load_csamt(run.folder) is not None
    if csamt or (controlled and not natural):
        return run.annotated(as_sounding(require_csamt(run.folder))), run.site, others
    if controlled:
        others.append("this is the natural-field sounding; --csamt gives the controlled source's")
    return natural, run.site, others


def _other_parts(run: EditedRun) -> list[str]:
    later = ", ".join(str(part.folder) for part in run.parts()[1:])
    if run.part == 1 and later:
        return [f"the run is split, and this is its first part; export {later} too"]
    unplaced = run.part > 1 and run.site.latitude_deg is None
    return [f"it has no position: acqd edit {run.folder} --position gives one"] * unplaced


def _export_samples(run: EditedRun, to: Path, progress: Callable[[float], None]) -> list[str]:
    if not (total := sum(span.stop - span.start for span in run.spans())):
        raise InputError(f"{run.path} holds no samples")

    def recording() -> Iterator[Item]:
        done = 0
        for item in run.recording():
            yield item
            if isinstance(item, SampleBlock):
                done += item.stop - item.start
                progress(done / total)

    site = run.site
    site = replace(site, notes="\n".join(filter(None, [site.notes, *run.listed()])))
    make_folder(to.parent)
    if to.suffix.lower() == ".mseed":
        write_miniseed(to, recording(), site)
    else:
        from acqd.formats.series.mth5_export import write_mth5

        write_mth5(to, recording(), site)
    return [*run.damage, *_other_parts(run)]
