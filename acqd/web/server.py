"""Serves the live page of one broker."""

import asyncio
import contextlib
import errno
import socket
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web

from acqd.bus.connection import Connection
from acqd.bus.settings import BrokerSettings
from acqd.errors import AcqdError, InputError
from acqd.lifetime import Signals
from acqd.web.analysis import AnalysisWorker
from acqd.web.control import Access, new_token
from acqd.web.routes import application, is_loopback
from acqd.web.stations import Stations

USUAL_PORT = 8080


async def serve(
    broker: BrokerSettings,
    host: str,
    port: int | None,
    *,
    control: bool = False,
    data: Path | None = None,
) -> None:
    """Until a signal."""
    with Signals().handled() as signals:
        async with live_page(broker, host, port, control=control, data=data) as url:
            print(f"The live page of {broker.url} is at {url}", flush=True)
            await signals.received.wait()


@contextlib.asynccontextmanager
async def live_page(
    broker: BrokerSettings,
    host: str = "127.0.0.1",
    port: int | None = None,
    *,
    control: bool = False,
    data: Path | None = None,
) -> AsyncIterator[str]:
    """Yields the page's address. Without `port`, it takes the usual one or else any free one.

    With `control` the page sends commands, and beyond loopback the address ends in the token
    that this takes. The runs under `data` may be browsed.
    """
    async with contextlib.AsyncExitStack() as stack:
        listener = stack.enter_context(_listen(host, port))
        address, port = listener.getsockname()[:2]
        board, analyses = Stations(bus := Connection(broker)), AnalysisWorker()
        await stack.enter_async_context(bus)
        stack.callback(asyncio.create_task(analyses.run()).cancel)
        local = is_loopback(address)
        access = Access(control, new_token() if control and not local else None)
        app = application(board, analyses, access, data, local=local)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        await web.SockSite(runner, listener).start()
        shown = socket.gethostname() if address in ("0.0.0.0", "::") else address
        url = f"http://[{shown}]:{port}/" if ":" in shown else f"http://{shown}:{port}/"
        yield f"{url}?token={access.token}" if access.token else url


def _listen(host: str, port: int | None) -> socket.socket:
    if port is None:
        with contextlib.suppress(AcqdError):
            return _listen(host, USUAL_PORT)
        port = 0
    if not 0 <= port <= 65535:
        raise InputError(f"--http-port lies between 0 and 65535, not {port}")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except OSError as error:
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            cause = "is in use" if error.errno == errno.EADDRINUSE else "needs privileges"
            advice = "choose another with --http-port"
            raise AcqdError(f"port {port} on {host} {cause}: {advice}") from None
        raise InputError(
            f"cannot listen on {host}: give --host an address of this computer"
        ) from None
