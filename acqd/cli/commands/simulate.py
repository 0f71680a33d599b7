import signal
import threading
from typing import Annotated

import typer


def simulate(
    scenario: Annotated[
        str, typer.Argument(help="A TOML file, or base, remote, tensor, wired, ten or noisy.")
    ] = "base",
    earth: Annotated[
        str | None, typer.Option(metavar="LAYERS", help="Replaces the scenario's Earth.")
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="A loopback port instead of a pty; 0 picks one."),
    ] = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Times real time.")] = 1,
    epoch: Annotated[
        float | None,
        typer.Option(
            metavar="UNIX_TIME", help="When simulated and real time agree; now by default."
        ),
    ] = None,
    rate: Annotated[
        float, typer.Option(metavar="HZ", help="The rate that the printed gains suit.")
    ] = 10,
    duration: Annotated[
        float | None, typer.Option(min=0, max=1e9, metavar="SECONDS", help="Of wall-clock time.")
    ] = None,
) -> None:
    """Serve simulated boards, and print the tables for a station file that uses them."""
    import tomli_w

    from acqd.hal import BandSetup, load_simulation
    from acqd.hal.settings import validated

    simulation = load_simulation(scenario, earth)
    channels = simulation.channels(validated(BandSetup, {"rate_hz": rate}))
    tables = {name: c.model_dump(exclude_defaults=True) for name, c in channels.items()}
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with simulation.serve(port=port, speed=speed, epoch_s=epoch) as address:
        device = {"driver": simulation.driver, "address": address}
        print(f"# Serving on {address}")
        print(tomli_w.dumps({"devices": {"boards": device}, "channels": tables}), flush=True)
        stop.wait(duration)


def register(app: typer.Typer) -> None:
    app.command()(simulate)
