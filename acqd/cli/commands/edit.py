"""`acqd edit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from acqd.cli import edits
from acqd.errors import InputError

if TYPE_CHECKING:
    from acqd.store.edits import EditedRun


def edit(
    context: typer.Context,
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder, or RUN/parts/N.")],
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="The site's true name.")] = None,
    position: Annotated[
        str | None, typer.Option(metavar="LAT,LON[,M]", help="In degrees north and east.")
    ] = None,
    declination: Annotated[
        str | None, typer.Option(metavar="DEG", help="The x axis, east of geographic north.")
    ] = None,
    dipole: edits.Dipole = None,
    invert: edits.Invert = None,
    azimuth: edits.Azimuth = None,
    swap: edits.Swap = None,
    response: edits.Response = None,
    assumed: edits.Assumed = None,
    clock_ahead: edits.ClockAhead = None,
    mask: edits.Mask = None,
    mask_periods: edits.MaskPeriods = None,
    split: Annotated[
        list[str] | None,
        typer.Option(metavar="TIME", help="A new site begins; the other options describe it."),
    ] = None,
    remote: edits.Remote = None,
    single_site: edits.SingleSite = False,
    estimator: edits.Estimator = None,
    smooth: edits.Smooth = None,
    remove_mains: edits.RemoveMains = None,
    repair: edits.Repair = None,
    scheme: edits.Scheme = None,
    show: Annotated[bool, typer.Option("--list", help="List the edits and the parts.")] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Take back the newest edit.")] = False,
    undo_edit: Annotated[
        int | None, typer.Option(metavar="N", help="Take back the edit of this number.")
    ] = None,
    update: Annotated[
        bool, typer.Option("--update", help="Only bring the sounding and its files up to date.")
    ] = False,
) -> None:
    """Correct a run for good. Its samples stay as they are, and every command sees the edit."""
    from acqd.analysis.descriptions import printable
    from acqd.cli import options
    from acqd.cli.console import progress_bar
    from acqd.store.edits import EditedRun
    from acqd.survey import corrections

    opened = EditedRun(run)
    if name is not None and not name.strip():
        raise InputError("--name needs a name")
    if remote and single_site:
        raise InputError("give either --remote or --single-site, not both")
    if split and split[1:]:
        raise InputError("give one --split at a time, each with its site's name and position")
    site = opened.site
    more = options.site_fields(name, position, declination)
    if split:
        more["split"] = edits.time("--split", split[0], site)
    if remote or single_site:
        more["references"] = corrections.references_from(opened, remote or ())
    wanted = edits.edit_from(context.params, site, **more)
    if (asked := sum([bool(str(wanted)), undo, undo_edit is not None, update])) > 1:
        raise InputError("give corrections, --undo, --undo-edit or --update, but only one of them")

    if asked:
        with progress_bar("Processing") as progress:
            if update:
                edited, done = corrections.update(run, progress), "The sounding is up to date."
            elif str(wanted):
                edited = corrections.add_edit(run, wanted, progress)
                new = edited.log != opened.log
                part = f", in part {edited.part}" * (len(edited.parts()) > 1)
                done = (
                    f"Edit {len(edited.log)}{part}: {wanted}"
                    if new
                    else f"In force already: {wanted}"
                )
            else:
                edited, undone = corrections.undo_edit(run, undo_edit, progress)
                done = f"Undone: {undone}"
        _print_result(edited)
        print(printable(done))
        opened = edited
    if show or not asked:
        _print_edits(opened)
    _print_parts(opened)


def _print_result(run: "EditedRun") -> None:
    from acqd.cli.console import print_sounding, print_warnings
    from acqd.cli.csamt import print_csamt
    from acqd.store.csamt import load_csamt

    if controlled := load_csamt(run.folder):
        print_csamt(controlled)
    if sounding := run.sounding():
        print_sounding(sounding)
    elif not controlled:
        empty = "no period is left" if run.finished else "there is no period yet"
        print_warnings([*(sounding.warnings if sounding is not None else ()), empty])
    if not run.finished:
        print_warnings(["the run goes on: the station's live view does not show edits"])


def _print_edits(run: "EditedRun") -> None:
    from acqd.analysis.descriptions import printable

    parts = run.parts()
    for number, each in enumerate(run.log, 1):
        concerned = [str(part.part) for part in parts if part.corrections.concerns(each)]
        state = f" (part {', '.join(concerned)})" if len(concerned) < len(parts) else ""
        if each.undone:
            state = f" (undone {each.undone:%Y-%m-%d %H:%M} UTC)"
        print(printable(f"{number:3}  {each.made:%Y-%m-%d %H:%M} UTC  {each}{state}"))
    if not run.log:
        print("The run has no edits.")


def _print_parts(run: "EditedRun") -> None:
    from acqd.analysis.descriptions import printable

    parts = run.parts()
    for part in parts if parts[1:] else ():
        site = part.site
        place = f"{site.latitude_deg}, {site.longitude_deg}"
        if site.latitude_deg is None:
            place = "no position yet (give it with --position)"
        times = f"{site.start:%Y-%m-%d %H:%M:%S} to {site.end:%Y-%m-%d %H:%M:%S} UTC"
        print(printable(f"Part {part.part} is {part.folder}: {site.name}, {times}, {place}"))


def register(app: typer.Typer) -> None:
    app.command()(edit)
