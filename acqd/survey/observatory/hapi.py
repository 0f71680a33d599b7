"""A client for the magnetic field of one data set of a HAPI service, versions 2 and 3."""

import csv
import json
import math
import re
import time
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, timedelta
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.parse import urlencode, urlsplit
from urllib.request import Request, urlopen

from acqd import __version__
from acqd.errors import AcqdError, InputError

TIMEOUT_S = 120.0
PAUSES_S = (2.0, 10.0)
"""Before each further attempt at a request."""
LARGEST_BYTES = 2**28
ROWS_A_REQUEST = 86_400
_TOO_MUCH, _NO_DATA = 1408, 1201


class Row(NamedTuple):
    time: datetime
    field_nt: tuple[float, ...]
    """North, east and down. NaN where the service has none."""


class _Refused(InputError):
    def __init__(self, message: str, code: object) -> None:
        super().__init__(message)
        self.code = code


def parse_time(text: str) -> datetime:
    """HAPI's times may name the day of the year, and may stop after any of their parts."""
    day, _, clock = text.strip().removesuffix("Z").partition("T")
    if ordinal := re.fullmatch(r"(\d{4})-(\d{3})", day):
        day = (date(int(ordinal[1]), 1, 1) + timedelta(int(ordinal[2]) - 1)).isoformat()
    day += "-01-01"[max(0, len(day) - 4) :]
    if clock.startswith("24"):
        return datetime.fromisoformat(f"{day}T00{clock[2:]}Z") + timedelta(1)
    return datetime.fromisoformat(f"{day}T{clock or '00'}Z")


class DataSet:
    """Asks for its description at once."""

    def __init__(self, url: str, name: str) -> None:
        try:
            known = (parts := urlsplit(url)).scheme in ("http", "https") and parts.port != 0
        except ValueError:
            known = False
        if not (known and parts.hostname) or parts.query or parts.username:
            raise InputError("--hapi needs an address like https://HOST/hapi, and nothing after it")
        self.url, self.name = url.rstrip("/"), name
        try:
            self.info: dict[str, Any] = json.loads(self._get("info"))
            self.start, self.stop = (parse_time(self.info[k]) for k in ("startDate", "stopDate"))
            self._find_field(self.info["parameters"])
            self.cadence_s = _seconds(self.info.get("cadence") or "PT1S")
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError(f"{self.url}/info does not answer like a HAPI service") from None

    def _find_field(self, parameters: list[dict[str, Any]]) -> None:
        widths = [math.prod(each.get("size") or [1]) for each in parameters]
        found = [n for n, each in enumerate(parameters) if _is_field(each)]
        if len(found) != 1:
            held = ", ".join(f"{each['name']} ({each.get('units')})" for each in parameters[1:])
            raise InputError(
                f"{self.name} must hold one vector of X, Y and Z in nT, but holds {held}; "
                "INTERMAGNET's names of such data sets end in xyzf"
            )
        self._columns, self._first = sum(widths), sum(widths[: found[0]])
        self._fill = float(parameters[found[0]].get("fill") or "nan")

    def rows(self, start: datetime, stop: datetime) -> Iterator[Row]:
        """From `start` to just before `stop`, in order and each once."""
        step = timedelta(seconds=math.ceil(ROWS_A_REQUEST * min(self.cadence_s, 10)))
        while start < stop:
            end = min(stop, start + step)
            try:
                rows = self._get_rows(start, end)
            except _Refused as error:
                if error.code != _TOO_MUCH or step < timedelta(minutes=10):
                    raise
                step = timedelta(seconds=(end - start).total_seconds() // 2)
                continue
            # Some services include the end, or round a request out to whole days.
            yield from sorted({row.time: row for row in rows if start <= row.time < end}.values())
            start = end

    def _get_rows(self, start: datetime, end: datetime) -> list[Row]:
        # Version 3 has other names for these, but still accepts them.
        times = {"time.min": f"{start:%Y-%m-%dT%H:%M:%SZ}", "time.max": f"{end:%Y-%m-%dT%H:%M:%SZ}"}
        text = self._get("data", times | {"format": "csv"})
        rows = []
        lines = [] if text.lstrip().startswith("{") else text.splitlines()
        for line in (line for line in lines if line.strip() and not line.startswith("#")):
            try:
                cells = next(csv.reader([line], skipinitialspace=True))
                if len(cells) != self._columns:
                    raise ValueError
                values = map(float, cells[self._first : self._first + 3])
                field = tuple(math.nan if value == self._fill else value for value in values)
                if ":59:60" not in cells[0]:  # sample numbers know no leap second
                    rows.append(Row(parse_time(cells[0]), field))
            except (ValueError, csv.Error):
                fault = f"sent a row that does not fit {self.name}: {line[:80]!r}"
                raise AcqdError(f"{self.url} {fault}") from None
        return rows

    def _get(self, endpoint: str, query: dict[str, str] | None = None) -> str:
        address = f"{self.url}/{endpoint}?{urlencode({'id': self.name} | (query or {}), safe='/:')}"
        request = Request(address, headers={"User-Agent": f"acqd/{__version__}"})
        return _repeated(lambda: self._answer(request), self.url)

    def _answer(self, request: Request) -> str:
        try:
            with urlopen(request, timeout=TIMEOUT_S) as response:
                body: bytes = response.read(LARGEST_BYTES)
                if len(body) == LARGEST_BYTES:
                    raise AcqdError(f"{self.url} sent more than {LARGEST_BYTES >> 20} MB at once")
                response.read()  # which notices an answer that was cut short
                if getattr(response, "length", 0):
                    raise ConnectionError("the answer was cut short")
        except HTTPError as error:
            with error:
                if error.code >= 500 or error.code == 429:
                    raise
                self._check_status(error.read(1 << 16))
            fault = f"answers {error.code} {error.reason}: check the address and the data set"
            raise InputError(f"{self.url} {fault}") from None
        self._check_status(body)
        return body.decode("utf-8-sig", "replace")

    def _check_status(self, body: bytes) -> None:
        try:
            status = json.loads(body)["status"]
            code, message = status["code"], status.get("message")
        except (ValueError, LookupError, TypeError):
            return
        if code not in (1200, _NO_DATA):
            raise _Refused(f"{self.url} refuses {self.name}: {str(message)[:200]} ({code})", code)


def _repeated(attempt: Callable[[], str], url: str) -> str:
    for pause_s in (*PAUSES_S, None):
        try:
            return attempt()
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", None) or error
        if pause_s is not None:
            time.sleep(pause_s)
    raise AcqdError(f"{url} failed {len(PAUSES_S) + 1} times in a row: {cause}")


def _is_field(parameter: dict[str, Any]) -> bool:
    units = parameter.get("units")
    return (
        parameter.get("size") == [3]
        and units in ("nT", ["nT"] * 3)
        and parameter.get("vectorComponents", ["x", "y", "z"]) == ["x", "y", "z"]
    )


def _seconds(duration: str) -> float:
    """Of an ISO 8601 duration of a day or less."""
    found = re.fullmatch(r"P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?", duration)
    parts = zip(found.groups() if found else (), (86_400, 3600, 60, 1), strict=False)
    if not (seconds := sum(float(part or 0) * each for part, each in parts)) >= 0.01:
        raise InputError(f"a cadence of {duration} is not read; it must be 10 ms or more")
    return seconds


def whole_second(when: datetime) -> datetime:
    return when.astimezone(UTC).replace(microsecond=0)
