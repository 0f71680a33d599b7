"""The commented station files that `acqd init` starts from."""

from pathlib import Path

import acqd
from acqd.errors import InputError
from acqd.formats.atomic import make_folder


def presets() -> dict[str, Path]:
    package = Path(acqd.__file__).parent
    # A wheel carries them inside the package, and a checkout beside it.
    files = [*package.glob("presets/*.toml"), *package.parent.glob("config/stations/*.toml")]
    return {file.stem: file for file in sorted(files)}


def write_preset(name: str, folder: Path) -> Path:
    known = presets()
    if name not in known:
        lines = (
            f"\n  {stem:<16} {file.read_text('utf-8').partition(chr(10))[0].lstrip('# ')}"
            for stem, file in known.items()
        )
        raise InputError(f"there is no preset {name!r}. Choose from:{''.join(lines)}")
    make_folder(folder)
    path = folder / "station.toml"
    try:
        with path.open("xb") as file:
            file.write(known[name].read_bytes())
    except FileExistsError:
        raise InputError(f"{path} exists already: remove it, or choose another folder") from None
    return path
