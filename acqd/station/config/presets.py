"""The commented station files that `acqd init` starts from."""

import re
from pathlib import Path

import acqd
from acqd.bus.topics import check_name
from acqd.errors import InputError
from acqd.formats.atomic import make_folder
from acqd.station.config.station_file import FILE


def presets() -> dict[str, Path]:
    package = Path(acqd.__file__).parent
    # A wheel carries them inside the package, and a checkout beside it.
    files = [*package.glob("presets/*.toml"), *package.parent.glob("config/stations/*.toml")]
    return {file.stem: file for file in sorted(files)}


def write_preset(name: str, folder: Path, station: str | None = None) -> Path:
    known = presets()
    if name not in known:
        lines = (
            f"\n  {stem:<16} {file.read_text('utf-8').partition(chr(10))[0].lstrip('# ')}"
            for stem, file in known.items()
        )
        raise InputError(f"there is no preset {name!r}. Choose from:{''.join(lines)}")
    text = known[name].read_text("utf-8")
    if station is not None:
        text = _renamed(text, check_name(station))
    make_folder(folder)
    path = folder / FILE
    try:
        with path.open("xb") as file:
            file.write(text.encode())
    except FileExistsError:
        raise InputError(f"{path} exists already: remove it, or choose another folder") from None
    return path


def _renamed(text: str, station: str) -> str:
    """Also in the comments, whose commands can then be copied."""
    usual = re.findall(r'^name = "(.*?)"', text, re.MULTILINE)[0]
    before = r'(^name = "|username = "|mt/|acqd ctl )'
    return re.sub(rf"{before}{usual}\b", rf"\g<1>{station}", text, flags=re.MULTILINE)
