"""The response of each stream at each time, which SeedLink itself does not carry."""

from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

from acqd import hal
from acqd.formats.series.source import Source
from acqd.formats.series.stationxml import Epoch, is_stationxml, read_epochs, with_responses
from drivers.seedlink.codes import Code
from drivers.stored.converter import utc_text
from drivers.stored.description import Description, Scales, describe

_REMEDY = "name a StationXML file of level=response in the option stationxml"


class Responses:
    def __init__(
        self,
        file: str | None,
        station: tuple[str, str],
        codes: dict[str, Code],
        scales: Scales,
        warn: Callable[[str], None],
    ) -> None:
        self._scales, self._warn = scales, warn
        self._known: dict[tuple[str, float, Fraction], Description] = {}
        self._epochs: dict[str, list[Epoch]] = {}
        """By channel name, the latest first."""
        if file is None:
            return
        if not (path := Path(file).expanduser().absolute()).is_file():
            raise hal.InputError(f"stationxml: there is no file {path}; give its whole path")
        if not is_stationxml(path):
            raise hal.InputError(f"stationxml: {path} is not FDSN StationXML")
        epochs = sorted(read_epochs(path), key=lambda epoch: -epoch.start_s)
        for name, code in codes.items():
            wanted = (*station, *code)
            self._epochs[name] = [e for e in epochs if tuple(map(str.upper, e.codes)) == wanted]
            if not self._epochs[name]:
                held = sorted({".".join(epoch.codes) for epoch in epochs})
                raise hal.InputError(
                    f"stationxml: {path} does not describe {'.'.join(wanted)}, only "
                    f"{', '.join(held[:12]) or 'stations; ask for level=response'}"
                    + " and more"
                    * (len(held) > 12)
                )

    def stated_rate_hz(self, name: str) -> float | None:
        return self._epochs[name][0].number("SampleRate") if self._epochs else None

    def at(self, name: str, rate_hz: Fraction, time_s: Fraction | None = None) -> Description:
        """Without a time, the latest."""
        epoch = self._epoch(name, time_s) if self._epochs else None
        key = name, epoch.start_s if epoch else 0.0, rate_hz
        if key not in self._known:
            source = Source(
                path=epoch.path if epoch else Path(),
                rate_hz=rate_hz,
                channels=(hal.Channel(name),),
                blocks=lambda: iter(()),
                samples=1,
                start_s=Fraction(max(epoch.start_s, -1e10) if epoch else 0),
                raw={name: "counts"},
            )
            if epoch:
                source_id = "_".join(epoch.codes)
                source = [*with_responses(source, source_id, [epoch], self._warn), source][0]
            raw = source.raw.get(name)
            self._known[key] = describe(source.channels[0], raw, rate_hz, self._scales, _REMEDY)
        return self._known[key]

    def _epoch(self, name: str, time_s: Fraction | None) -> Epoch:
        for epoch in self._epochs[name]:
            if time_s is None or epoch.start_s <= time_s < epoch.stop_s + 1:
                return epoch
        raise hal.DeviceError(
            f"{self._epochs[name][0]}: no epoch covers {utc_text(time_s or 0)}; fetch the file "
            "again and restart acqd, or lower backlog_s"
        )
