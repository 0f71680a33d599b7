import typer


def drivers() -> None:
    """List the installed device drivers and their roles."""
    from acqd.hal.registry import describe_driver, driver_names

    for name in driver_names():
        roles, summary = describe_driver(name)
        print(f"{name} ({roles})\n    {summary}")


def register(app: typer.Typer) -> None:
    app.command()(drivers)
