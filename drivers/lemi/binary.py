"""The LEMI units that send binary frames and take binary commands."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from acqd import hal
from acqd.hal import DeviceError
from acqd.hal.lemi import FILTERS_417
from drivers.lemi import commands, dipoles, frames
from drivers.lemi.commands import State, with_serial
from drivers.lemi.driver import Lemi
from drivers.lemi.frames import AV_1_HZ
from drivers.options import one_or_each


class LemiOptions(hal.Settings):
    control: Literal["listen", "start", "take_over"] = "start"
    low_supply_v: Annotated[float, Field(ge=0, le=25.5)] = 11.0


class BinaryLemi(Lemi):
    Options: ClassVar[type[hal.Settings]] = LemiOptions

    FORMAT: ClassVar[frames.Format]
    AVERAGING: ClassVar[int]
    """The byte that asks for `RATE_HZ`."""

    @abstractmethod
    def _may_be_recording(self, state: State) -> str | None:
        """Why a silent unit must be left alone, if it must."""

    def _inspect(self) -> None:
        """The chance to ask an idle unit what a recording one cannot be asked."""

    def _decoder(self) -> frames.Decoder:
        return frames.Decoder(self.FORMAT)

    def _join(self) -> None:
        link = self._connected
        if not link.unread:
            self._wake()
        elif (frame := link.unread[-1]).averaging != AV_1_HZ:
            reason = f"records at {AV_1_HZ / frame.averaging:.3g} Hz, and acqd reads only 1 Hz"
            self._take_over(reason, frame.housekeeping.mode)

    def _wake(self) -> None:
        """Starts a silent unit, if it is certainly idle."""
        if self.options.control == "listen":
            raise DeviceError(
                f"{self.address} is silent; start the {self.MODEL} with its serial output on"
            )
        link = self._connected
        reply = link.ask(commands.GET_STATE) or link.ask(commands.GET_STATE)
        if link.unread:
            return
        if reply is None:
            raise DeviceError(
                f"{self.address} neither sends nor answers; check the {self.MODEL}'s power "
                "and the cable"
            )
        state = State.unpack(reply)
        if reason := self._may_be_recording(state):
            self._take_over(reason, state.mode)
        else:
            mode = with_serial(state.mode)
            self._begin(None if (state.averaging, state.mode) == (self.AVERAGING, mode) else mode)

    def _take_over(self, reason: str, mode: int) -> None:
        if self.options.control != "take_over":
            raise DeviceError(
                f"{self.address}: the {self.MODEL} {reason}. Set it at its panel to send "
                f'{self.RATE_HZ} Hz to the computer, or allow a restart with control = "take_over"'
            )
        link = self._connected
        link.send(commands.STOP)
        if not link.falls_silent():
            raise DeviceError(f"{self.address}: the {self.MODEL} does not stop when told to")
        self._warnings.append("the unit was stopped and started again, as `control` allows")
        self._begin(with_serial(mode))

    def _begin(self, new_mode: int | None) -> None:
        self._inspect()
        if new_mode is not None:
            self._order(commands.set_mode(self.AVERAGING, new_mode))
        self._order(commands.START)
        self._starting = True


class Lemi417(BinaryLemi):
    """LEMI-417M long-period station: three magnetic and four electric channels at 1 Hz."""

    MODEL, BAUD, FORMAT = "LEMI-417", 115_200, frames.LEMI_417
    RATE_HZ, LEAD, AVERAGING = 1, 0, AV_1_HZ
    RANGE_NT = 68_000
    RANGE_MV = 600

    class Options(LemiOptions):
        stored_lengths_m: (
            Annotated[tuple[Annotated[int, Field(ge=1, le=255)], ...], one_or_each(4)] | None
        ) = None

    def inputs(self) -> Sequence[hal.Input]:
        return dipoles.station_inputs(self.options.stored_lengths_m)

    def _coding(self, input: int) -> hal.Coding:
        shape = FILTERS_417[input]
        if input < 3:
            return hal.Coding(100, (-100 * self.RANGE_NT, 100 * self.RANGE_NT), shape=shape)
        if not self.options.stored_lengths_m:
            return hal.Coding(100, shape=shape)
        # The unit has divided the voltage by its stored length, and that is undone.
        per_mv = 100 * 1000 / self.options.stored_lengths_m[input - 3]
        return hal.Coding(per_mv, (-self.RANGE_MV * per_mv, self.RANGE_MV * per_mv), shape=shape)

    def _may_be_recording(self, state: State) -> str | None:
        if not state.audible:
            return "may be recording, but slowly or to its card alone"
        return "seems to be recording, or waiting for the full minute" if state.recording else None

    def _inspect(self) -> None:
        if (body := self._connected.ask(commands.GET_COEFFICIENTS_417)) is None:
            return
        stored = commands.dipole_lengths_m(body)
        self._warnings += dipoles.check(stored, self.options.stored_lengths_m)


class Lemi025(BinaryLemi):
    """LEMI-025 or LEMI-036 observatory fluxgate: three magnetic channels at 10 Hz."""

    MODEL, BAUD, FORMAT = "LEMI-025", 57_600, frames.LEMI_025
    RATE_HZ, LEAD, AVERAGING = 10, 3, 0

    def inputs(self) -> Sequence[hal.Input]:
        return [hal.Input(name, "nT") for name in ("hx", "hy", "hz")]

    def _coding(self, input: int) -> hal.Coding:
        return hal.Coding(frames.COUNTS_PER_NT_025)

    def _may_be_recording(self, state: State) -> str | None:
        return "is recording, but sends nothing" if state.recording else None
