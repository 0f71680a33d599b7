import os
import socket
from contextlib import closing

import pytest

from acqd.hal import DeviceError, InputError, check_address, open_transport


@pytest.mark.parametrize(
    "address", ["", "http://x:1", "tcp://x", "tcp://:1", "tcp://x:99999", "usb://12", "usb://g:1"]
)
def test_a_malformed_address_is_wrong_input(address):
    with pytest.raises(InputError, match=r"HOST:PORT|VID:PID"):
        check_address(address)


def test_a_serial_port_is_exclusive_and_fails_once_unplugged():
    near, far = os.openpty()
    with closing(open_transport(os.ttyname(far))) as port:
        with pytest.raises(DeviceError, match=r"in use by another program.*gpsd"):
            open_transport(os.ttyname(far))
        assert port.read(0) == b""
        os.write(near, b"\r\n\x00\x11")
        assert port.read(60) == b"\r\n\x00\x11"
        os.close(near)
        os.close(far)
        with pytest.raises(DeviceError):
            port.read(60)
        with pytest.raises(DeviceError):
            port.write(b"x")


def test_what_is_no_serial_port_is_a_device_error(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "file", tmp_path / "absent"):
        with pytest.raises(DeviceError, match=str(path)):
            open_transport(str(path))


def test_a_tcp_peer_that_hangs_up_is_an_error_and_not_silence():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with closing(open_transport(address)) as link:
            server.accept()[0].close()
            with pytest.raises(DeviceError, match="closed the connection"):
                link.read(60)
