"""The `acqd` command."""

import atexit
import gc
import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

from acqd import __version__
from acqd.cli import commands
from acqd.errors import AcqdError


def _show_version(asked: bool) -> None:
    if asked:
        from acqd.compiled.library import DESCRIPTION  # loads NumPy, which `--help` can spare

        print(f"acqd {__version__}\nengine: {DESCRIPTION}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Real-time magnetotelluric acquisition. Start with `acqd demo`."""


def build_app() -> typer.Typer:
    # Plain help text: rendering it with rich would double the start-up time.
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    app.registered_commands.sort(key=lambda c: c.name or getattr(c.callback, "__name__", ""))
    return app


def main() -> None:
    # The matrices are small: more BLAS threads only spin and drain a field battery.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Taking every module apart at the exit would be a quarter of a short command's time.
    atexit.register(gc.freeze)
    # acqd makes few cycles, and searching for them after every 700 objects slows the start.
    gc.set_threshold(20_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal has no ρ or °
    try:
        build_app()(prog_name="acqd")
    except AcqdError as error:
        print(f"acqd: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"acqd: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(1)
