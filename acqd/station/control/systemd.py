"""The service manager's notification protocol (see sd_notify(3))."""

import contextlib
import os
import socket


def notify(message: str) -> None:
    """Tell systemd, if it started this process."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link,
        contextlib.suppress(OSError),  # a deaf manager is no reason to stop recording
    ):
        link.sendto(message.encode(), socket.MSG_DONTWAIT, address)
