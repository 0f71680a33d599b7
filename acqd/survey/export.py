"""A run, or a sounding's file, in another program's format."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from acqd.analysis.rotation import rotate_to
from acqd.analysis.verdicts import at_least
from acqd.dsp.recording import Item, SampleBlock
from acqd.errors import InputError
from acqd.formats.atomic import make_folder
from acqd.formats.series.miniseed_export import write_miniseed
from acqd.formats.soundings.files import SUFFIXES, read_sounding, write_sounding
from acqd.store import index
from acqd.store.reader import Run


def export(
    source: Path,
    to: Path,
    *,
    azimuth_deg: float | None = None,
    spectra: bool = False,
    min_quality: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> list[str]:
    """Writes the sounding or the samples, as the suffix says, and returns any warnings."""
    suffix = to.suffix.lower()
    if suffix not in (known := (*SUFFIXES, ".h5", ".mseed")):
        raise InputError(f"{to}: the name must end in one of {', '.join(known)}")
    if suffix in SUFFIXES and (source / "sounding.edi").is_file() and not index.is_run(source):
        source /= "sounding.edi"  # as a replay leaves it
    if to.is_dir() or to.resolve() == source.resolve():
        raise InputError(f"{to}: this is a folder or the input; name another file")
    if spectra and suffix != ".edi":
        raise InputError("--spectra applies only to .edi files")
    if suffix in SUFFIXES:
        return _export_sounding(source, to, azimuth_deg, spectra, min_quality)
    if min_quality:
        raise InputError("--min-quality applies to soundings; samples are exported as recorded")
    if azimuth_deg is not None:
        raise InputError("--rotate applies to soundings; samples keep their sensors' azimuths")
    return _export_samples(Run(source), to, progress)


def _export_sounding(
    source: Path, to: Path, azimuth_deg: float | None, spectra: bool, min_quality: str | None
) -> list[str]:
    run = None if source.is_file() else Run(source)
    sounding, site = (run.sounding(), run.site) if run else read_sounding(source)
    if not sounding:
        raise InputError(f"{source} has no sounding yet; record for longer, or try acqd reprocess")
    if spectra and np.isnan(sounding.spectra).all():
        raise InputError(f"{source} holds no spectra; leave out --spectra")
    if azimuth_deg is not None:
        sounding = rotate_to(sounding, site, azimuth_deg)
    warnings = list(sounding.warnings)
    if min_quality:
        sounding = at_least(sounding, min_quality)
        warnings.append(sounding.notes[-1])
    make_folder(to.parent)
    write_sounding(to, sounding, site, run.channels if run else (), spectra)
    return warnings


def _export_samples(run: Run, to: Path, progress: Callable[[float], None]) -> list[str]:
    if not (total := sum(span.stop - span.start for span in run.spans())):
        raise InputError(f"{run.path} holds no samples")

    def recording() -> Iterator[Item]:
        done = 0
        for item in run.recording():
            yield item
            if isinstance(item, SampleBlock):
                done += item.stop - item.start
                progress(done / total)

    make_folder(to.parent)
    if to.suffix.lower() == ".mseed":
        write_miniseed(to, recording(), run.site)
    else:
        from acqd.formats.series.mth5_export import write_mth5

        write_mth5(to, recording(), run.site)
    return run.damage
