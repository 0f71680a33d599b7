import signal
import threading
from typing import Annotated

import typer


def simulate(
    scenario: Annotated[
        str,
        typer.Argument(
            help="A TOML file, or base, remote, tensor, wired, ten, noisy or csamt; or one kind of "
            "noise: mains, mains60, mains16, fence, pipeline, railway, spikes, steps, gaps, "
            "intermittent, sferics or storm."
        ),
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
    rate: Annotated[float, typer.Option(metavar="HZ", help="Of the printed station file.")] = 10,
    duration: Annotated[
        float | None, typer.Option(min=0, max=1e9, metavar="SECONDS", help="Of wall-clock time.")
    ] = None,
) -> None:
    """Serve simulated boards, and print a station file that uses them."""
    import tomli_w

    from acqd.hal.simulated_station import simulated_station
    from acqd.hal.simulation import load_simulation

    simulation = load_simulation(scenario, earth)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with simulated_station(simulation, rate, port, speed, epoch) as (address, tables):
        print(f"# Serving on {address}\n{tomli_w.dumps(tables)}", flush=True)
        stop.wait(duration)


def register(app: typer.Typer) -> None:
    app.command()(simulate)
