"""How to reach a broker. The settings name where a password is, and never hold one."""

import os
import ssl
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator

from acqd.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class BrokerSettings(BaseModel):
    """An unset user name or file is read from the environment, as in `ACQD_MQTT_CA_FILE`."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    url: str = "mqtt://127.0.0.1:1883"
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    keepalive_s: int = Field(default=30, ge=1, le=3600)

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        _address(url)
        return url

    @classmethod
    def at(cls, url: str) -> Self:
        """The settings for a URL from the command line."""
        _address(url)
        return cls(url=url)

    @property
    def address(self) -> tuple[str, int]:
        return _address(self.url)

    def credentials(self) -> tuple[str | None, str | None]:
        """The user name and password, read now."""
        username = self.username or os.environ.get("ACQD_MQTT_USERNAME") or None
        password = os.environ.get("ACQD_MQTT_PASSWORD") or None
        if path := self._file("password_file"):
            try:
                password = path.read_text(encoding="utf-8-sig").rstrip("\r\n")
            except (OSError, UnicodeError) as error:
                cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
                raise InputError(f"cannot read the broker password from {path}: {cause}") from None
        if password and not username:
            raise InputError("the broker password needs a username, or ACQD_MQTT_USERNAME")
        return username, password

    def tls_context(self) -> ssl.SSLContext | None:
        """Verifies the broker's certificate and name. None for a plain connection."""
        if urlsplit(self.url).scheme != "mqtts":
            if self.ca_file or self.cert_file or self.key_file:
                raise InputError(f"{self.url} would ignore the certificates: use mqtts://")
            return None
        ca, cert, key = map(self._file, ("ca_file", "cert_file", "key_file"))
        if key and not cert:
            raise InputError("the broker's key_file needs a cert_file")
        try:
            context = ssl.create_default_context(cafile=ca)
        except OSError as error:
            raise InputError(f"cannot load PEM certificates from {ca}: {error.strerror}") from None
        if cert:
            try:
                # The empty password makes an encrypted key fail instead of prompting.
                context.load_cert_chain(cert, key, password="")
            except OSError as error:
                raise InputError(
                    f"cannot load {cert} with the unencrypted key {key or cert}: {error.strerror}"
                ) from None
        context.sslsocket_class = _ClosingSocket
        return context

    def _file(self, field: str) -> Path | None:
        name = getattr(self, field) or os.environ.get(f"ACQD_MQTT_{field.upper()}")
        return Path(name) if name else None


class _ClosingSocket(ssl.SSLSocket):
    """paho leaves the socket open when a handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _address(url: str) -> tuple[str, int]:
    # No message repeats the URL: a malformed one may hold a password.
    if "@" in url:
        raise InputError(
            "the broker URL must not hold credentials: set username and password_file, "
            "or ACQD_MQTT_USERNAME and ACQD_MQTT_PASSWORD"
        )
    try:
        parts = urlsplit(url)
        port = _PORTS[parts.scheme] if parts.port is None else parts.port
        extra = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme in _PORTS and parts.hostname and port and not extra:
            parts.hostname.encode("idna")
            return parts.hostname, port
    except (KeyError, ValueError):
        pass
    raise InputError("the broker URL must look like mqtt://HOST:1883 or mqtts://HOST:8883")
