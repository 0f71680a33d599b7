"""The long replies that a crew reads at every site, as short tables."""

from collections.abc import Iterable, Iterator
from typing import Any

from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from acqd.analysis.descriptions import printable
from acqd.bus.messages import Reply
from acqd.client.tables import STYLES, plain_table, text


def print_table(command: str, reply: Reply) -> bool:
    """False if the reply has no table, or a shape that this version does not know."""
    render = {"selftest": _self_test, "autogain": _gains}.get(command)
    if render is None or not reply.ok:
        return False
    try:
        parts = list(render(reply.result))
    except (AttributeError, KeyError, TypeError, ValueError):
        return False
    console = Console()
    for part in parts:
        console.print(part)
    return True


def _self_test(test: dict[str, Any]) -> Iterator[RenderableType]:
    table = _columns(["noise/√Hz", "offset", "mains", "peak", "contact"], "verdict")
    for channel in test["channels"]:
        unit, ohms = channel["unit"], channel["contact_ohms"]
        table.add_row(
            text(channel["name"]),
            text(channel["verdict"], STYLES.get(channel["verdict"], "")),
            _figure(channel["noise"], unit),
            _figure(channel["offset"], channel["offset_unit"]),
            _figure(channel["mains"] or None, unit),
            "-" if channel["peak"] is None else f"{channel['peak']:.0%}",
            _figure(None if ohms is None else ohms / 1000, "kΩ"),
        )
    yield table
    for verdict in ("fault", "warning", "skipped"):
        messages = (check["message"] for check in test["checks"] if check["verdict"] == verdict)
        yield from (_sentence(f"{verdict}: {words}", verdict) for words in dict.fromkeys(messages))
    yield _sentence(test["summary"], test["verdict"])


def _gains(gains: dict[str, Any]) -> Iterator[RenderableType]:
    channels = gains["channels"]
    bands = list(dict.fromkeys(band for gain in channels.values() for band in gain["filter_gains"]))
    table = _columns(["conditioner", *(f"filter, {band}" for band in bands), "buck-out"])
    for name, gain in channels.items():
        stages = [gain["conditioner_gain"], *map(gain["filter_gains"].get, bands)]
        cells = ("-" if stage is None else f"×{stage:g}" for stage in stages)
        table.add_row(text(name), *cells, f"{gain['buck_out_mv']:g} mV")
    yield table if channels else text(gains["summary"])
    yield from (_sentence(f"warning: {words}", "warning") for words in gains["warnings"])


def _columns(figures: Iterable[str], *words: str) -> Table:
    table = plain_table()
    for heading in ("channel", *words):
        table.add_column(heading)
    for heading in figures:
        table.add_column(text(heading), justify="right")
    return table


def _figure(value: float | None, unit: str) -> Text:
    return text("-" if value is None else f"{float(f'{value:.3g}'):g} {unit}")


def _sentence(words: str, verdict: str) -> Text:
    """Whole, since its end says what to inspect."""
    return Text(printable(words), STYLES.get(verdict, "dim"))
