"""Builds the compiled loops into the wheel. Without a compiler the wheel is pure Python."""

import runpy
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompiledLoops(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        source = Path(self.root, "acqd", "compiled")
        checksum = runpy.run_path(str(source / "sources.py"))["checksum"]()
        self._scratch = tempfile.TemporaryDirectory()
        folder = source if version == "editable" else Path(self._scratch.name)
        try:
            built = runpy.run_path(str(source / "build.py"))["build"](source, folder, checksum)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"acqd will run on plain NumPy, which is slower: {error}")
            return
        if version != "editable":
            build_data["force_include"] |= {
                str(path): f"acqd/compiled/{path.name}" for path in built
            }
            build_data["pure_python"], build_data["infer_tag"] = False, True

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
