"""What is simulated (docs/reference/simulator.md)."""

import math
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from acqd.analysis.layered import Layers
from acqd.hal import InputError, Settings
from acqd.hal.settings import validated
from acqd.modelling.earth import Earth as Section
from firmware_sim.antenna import Transmitter

BUILT_IN = Path(__file__).with_name("scenarios")
USUAL_INPUTS = ("hx", "hy", "hz", "ex", "ey")

Size = Annotated[float, Field(ge=0, le=1e9)]
Positive = Annotated[float, Field(ge=1e-6, le=1e9)]
Interval = Annotated[float, Field(ge=0.1, le=1e9)]
Signed = Annotated[float, Field(ge=-1e9, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
Error = Annotated[float, Field(ge=-0.5, le=0.5)]
Seed = Annotated[int, Field(ge=0)]
LayersText = Annotated[str, AfterValidator(lambda text: Layers.parse(text) and text)]


class Earth(Settings):
    layers: LayersText = "100"
    layers_across: LayersText | None = None
    strike_deg: Signed = 0.0
    distortion: tuple[tuple[Signed, Signed], tuple[Signed, Signed]] = ((1, 0), (0, 1))
    tipper: Signed = 0.0
    tipper_period_s: Positive = 10.0
    section: Section | None = None
    distance_m: Signed = 0.0

    @model_validator(mode="after")
    def _is_one_earth(self) -> Self:
        layered = self.model_fields_set & {"layers", "layers_across", "tipper", "tipper_period_s"}
        if self.section and layered:
            raise ValueError(f"a section has its own layers and tipper, so remove {min(layered)}")
        if self.distance_m and not self.section:
            raise ValueError("distance_m is a place on a section, and there is none")
        return self


class Storm(Settings):
    strength: Annotated[float, Field(ge=1, le=1e3)] = 30.0
    period_s: Annotated[float, Field(ge=1, le=1e9)] = 3600.0
    duty: Annotated[float, Field(ge=1e-3, le=1)] = 0.1


class Sky(Settings):
    seed: Seed = 1
    amplitude_nt: Annotated[float, Field(ge=1e-15, le=1e3)] = 0.002
    slope: Annotated[float, Field(ge=0, le=2)] = 1.25
    variability: Share = 0.3
    dead_band: Annotated[float, Field(ge=0, lt=1)] = 0.0
    sferics_per_s: Annotated[float, Field(ge=0, le=100)] = 0.0
    sferic_nt: Size = 0.2
    storm: Storm | None = None


class Noise(Settings):
    magnetic: Size = 0.0
    electric: Size = 0.0
    reference: Size = 0.0
    electronics: Size = 1.0


class Mains(Settings):
    frequency_hz: Annotated[float, Field(ge=10, le=400)] = 50.0
    electric_mv_per_km: Size = 10.0
    magnetic_nt: Size = 0.1
    harmonics: Annotated[tuple[Size, ...], Field(max_length=100)] = (0.0, 0.2)
    """The second, third and so on, as shares of the fundamental."""
    wander_hz: Annotated[float, Field(ge=0, le=5)] = 0.0
    wander_period_s: Annotated[float, Field(ge=1, le=1e6)] = 120.0
    reference: Size = 1.0


class Current(Settings):
    """One that flows in the ground nearby."""

    electric_mv_per_km: Size = 5.0
    magnetic_nt: Size = 0.05
    azimuth_deg: Signed = math.degrees(math.atan2(3, 4))


class Fence(Current):
    period_s: Positive = 1.3
    width_s: Positive = 0.02
    magnetic_nt: Size = 0.0


class Pipeline(Current):
    on_s: Interval = 12.0
    off_s: Interval = 3.0


class Railway(Current):
    every_s: Interval = 10.0
    duty: Share = 0.6


class Impulses(Settings):
    every_s: Interval = 60.0
    width_s: Annotated[float, Field(ge=1e-6, le=10)] = 0.01
    electric_mv_per_km: Size = 5.0
    magnetic_nt: Size = 0.0


class LocalSource(Settings):
    strength: Size = 3.0
    impedance: Signed = 50.0
    period_s: Positive = 600.0
    duty: Share = 1 / 3


class Converter(Settings):
    bits: Literal[14, 16] = 16
    coding: Literal["twos_complement", "offset_binary"] = "twos_complement"
    justify: Literal["right", "left"] = "right"
    offset_lsb: Signed = 0.0
    gain_error: Error = 0.0
    inl_lsb: Annotated[float, Field(ge=0, le=100)] = 0.0
    dnl_lsb: Share = 0.0
    skew_us: Annotated[float, Field(ge=0, le=1000)] = 0.0
    fifo_words: Annotated[int, Field(ge=16)] = 32_767


class TimeBase(Settings):
    gps: bool = True
    drift_ppm: Annotated[float, Field(ge=-10_000, le=10_000)] = 0.0
    offset_s: Annotated[float, Field(ge=-1e6, le=1e6)] = 0.0


class Input(Settings):
    sensor: Literal["dipole", "coil", "vertical_coil", "squid", "fluxgate"]
    azimuth_deg: Signed
    length_m: Positive = 100.0
    reversed: bool = False
    open: bool = False
    contact_ohms: Size = 1000.0
    self_potential_mv: Signed = 0.0
    drift_mv_per_hour: Signed = 0.0
    gain_error: Error = 0.0
    knee_error: Error = 0.0


class Fault(Settings):
    kind: Literal["drop", "corrupt", "garbage", "stall", "unplug"]
    at_s: Size
    every_s: Annotated[float, Field(ge=0.01, le=1e9)] | None = None
    bytes: Annotated[int, Field(ge=1, le=1 << 20)] = 1
    seconds: Positive = 1.0

    @model_validator(mode="after")
    def _ends_before_it_repeats(self) -> Self:
        if self.kind in ("stall", "unplug") and self.every_s and self.every_s <= self.seconds:
            raise ValueError("every_s must be longer than seconds")
        return self


class Scenario(Settings):
    seed: Seed = 1
    """For all that is the station's own. The sky has another."""
    earth: Earth = Earth()
    sky: Sky = Sky()
    noise: Noise = Noise()
    mains: Annotated[tuple[Mains, ...], Field(max_length=8)] = ()
    fence: Fence | None = None
    pipeline: Pipeline | None = None
    railway: Railway | None = None
    spikes: Impulses | None = None
    steps: Impulses | None = None
    local_source: LocalSource | None = None
    transmitter: Transmitter | None = None
    converter: Converter = Converter()
    clock: TimeBase = TimeBase()
    inputs: Annotated[
        dict[Annotated[str, Field(pattern="^[ehr][xyz][0-9]?$")], Input],
        Field(max_length=10),
    ] = Field(default_factory=dict, validate_default=True)
    faults: tuple[Fault, ...] = ()

    @model_validator(mode="after")
    def _transmits_over_layers(self) -> Self:
        if self.transmitter and self.earth.section:
            raise ValueError("a transmitter needs a layered Earth, and not a section")
        return self

    @field_validator("mains", mode="before")
    @classmethod
    def _one_or_more(cls, tables: Any) -> Any:
        return [tables] if isinstance(tables, dict) else tables

    @field_validator("inputs", mode="before")
    @classmethod
    def _fill_in(cls, tables: Any) -> Any:
        """The five usual inputs always exist, and a name implies a sensor and its bearing."""
        if not isinstance(tables, dict):
            return tables
        filled: dict[str, Any] = {name: {} for name in USUAL_INPUTS} | tables
        for name, table in filled.items():
            if isinstance(table, dict):
                coil = "vertical_coil" if "z" in name else "coil"
                sensor = "dipole" if name.startswith("e") else coil
                if (table.get("sensor", sensor) == "dipole") != (sensor == "dipole"):
                    raise ValueError(f"{name}: e inputs, and only they, are dipoles")
                filled[name] = {"sensor": sensor, "azimuth_deg": 90 * ("y" in name)} | table
        return filled


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_scenario(source: str | Path, layers: str | None = None) -> Scenario:
    path = BUILT_IN / f"{source}.toml" if source in built_in_names() else Path(source)
    if not path.is_file():
        raise InputError(
            f"{source} is neither a file nor a built-in scenario ({', '.join(built_in_names())})"
        )
    try:
        scenario = validated(Scenario, tomllib.loads(path.read_text("utf-8-sig")))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: a scenario must be UTF-8 text") from None
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply") from None
    except ValueError as error:  # also a number with thousands of digits
        raise InputError(f"{path}: {error}") from None
    if layers is None:
        return scenario
    Layers.parse(layers)
    return scenario.model_copy(update={"earth": Earth(layers=layers)})
