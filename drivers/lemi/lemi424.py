"""The LEMI-424, which sends a line of text a second."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from acqd import hal
from acqd.hal import DeviceError
from acqd.hal.lemi import FILTERS_424
from drivers.lemi import dipoles, lines
from drivers.lemi.driver import Lemi
from drivers.lemi.lines import COUNTS_PER_UNIT, MOST_COUNTS
from drivers.options import one_or_each


class Lemi424(Lemi):
    """LEMI-424 long-period station: three magnetic and four electric channels at 1 Hz."""

    MODEL, BAUD, RATE_HZ, LEAD = "LEMI-424", 115_200, 1, 0

    class Options(hal.Settings):
        control: Literal["listen", "start"] = "listen"
        """The manual calls no command safe during a recording, so none is sent unasked."""
        low_supply_v: Annotated[float, Field(ge=0, le=30)] = 11.0
        stored_lengths_m: (
            Annotated[tuple[Annotated[float, Field(gt=0)], ...], one_or_each(4)] | None
        ) = None

    def inputs(self) -> Sequence[hal.Input]:
        return dipoles.station_inputs(self.options.stored_lengths_m)

    def _decoder(self) -> lines.LineDecoder:
        return lines.LineDecoder()

    def _coding(self, input: int) -> hal.Coding:
        per_unit, stored_m = COUNTS_PER_UNIT, self.options.stored_lengths_m
        if input >= 3 and stored_m:
            # The unit has divided the voltage by its stored length, and that is undone.
            per_unit *= 1000 / stored_m[input - 3]
        return hal.Coding(per_unit, (-MOST_COUNTS, MOST_COUNTS), shape=FILTERS_424[input])

    def _join(self) -> None:
        link = self._connected
        if link.unread:
            return
        if self.options.control == "listen":
            raise DeviceError(
                f"{self.address} is silent; start the LEMI-424 in mode PC+FL or PC, or let acqd "
                'start an idle one with the option control = "start"'
            )
        mode = link.ask(lines.GET_MODE)
        if link.unread:
            return
        if mode is None:
            raise DeviceError(
                f"{self.address} neither sends nor tells its mode; check the LEMI-424's power and "
                "the cable, or start it at its panel in mode PC+FL"
            )
        if b"PC" not in mode:
            raise DeviceError(
                f"{self.address}: the LEMI-424 is in mode {mode.decode()}, in which it sends "
                "nothing and may be recording. Set it at its panel to PC+FL"
            )
        # It would be heard if it were recording.
        self._read_lengths()
        if not link.unread:
            self._order(lines.START)
            self._starting = True

    def _read_lengths(self) -> None:
        link, stored = self._connected, []
        for query in lines.GET_LENGTHS:
            if link.unread or (reply := link.ask(query)) is None:
                self._warnings.append("the unit did not tell its dipole lengths; read its panel")
                return
            stored.append(float(reply))
        self._warnings += dipoles.check(stored, self.options.stored_lengths_m)
