"""Where the compiled kernels of a package are kept.

Numba watches only a kernel's own file, and would load stale code after a change to what the kernel
calls. So the folder is named for a digest of all the sources, and folders of other names go.
"""

import hashlib
import os
import shutil
import sys
from contextlib import suppress
from functools import cache, cached_property
from importlib import resources
from pathlib import Path
from types import FunctionType

_PREFIX = f"kernels.{sys.implementation.cache_tag}."
_WASTED = "wasted-seconds"  # a byte for each, so that processes can add to it without a lock


class Cache:
    """Holds nothing if there is no package, or nowhere to write."""

    def __init__(self, package: str | None) -> None:
        self._package = package
        # Now, while the sources are still those that were imported.
        self.digest = _digest(package) + _digest(__package__) if package else ""

    def folder_of(self, function: FunctionType) -> Path | None:
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        return self._folder and self._folder / name

    def holds(self, function: FunctionType) -> bool:
        folder = self.folder_of(function)
        return folder is not None and any(folder.glob("*.nbc"))

    def wasted_seconds(self) -> int:
        """Those that processes have noted for want of compiled code."""
        try:
            return (self._folder / _WASTED).stat().st_size if self._folder else 0
        except OSError:
            return 0

    def note_wasted_second(self) -> None:
        if self._folder:
            with suppress(OSError), (self._folder / _WASTED).open("ab") as file:
                file.write(b".")

    @cached_property
    def _folder(self) -> Path | None:
        for place in _places(self._package) if self._package else []:
            folder = place / (_PREFIX + self.digest)
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    _remove_others(folder)
                    return folder
        return None


@cache
def _digest(package: str) -> str:
    files = sorted(resources.files(package).iterdir(), key=lambda file: file.name)
    sources = [file.read_bytes() for file in files if file.name.endswith((".py", ".pyc"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]


def _places(package: str) -> list[Path]:
    """In Numba's order: where the user says, beside the sources, and in the user's own cache."""
    sources = str(next(iter(sys.modules[package].__path__)))
    # Installations that share a folder must not remove each other's code.
    own = Path("egflow", f"{package}.{hashlib.sha256(os.fsencode(sources)).hexdigest()[:8]}")
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    places = [Path(chosen) / own] if chosen else []
    places.append(Path(sources, "__pycache__"))
    if (users := _users_cache()).is_absolute():
        places.append(users / own)
    return places


def _users_cache() -> Path:
    variable, default = {
        "win32": ("LOCALAPPDATA", "~/AppData/Local"),
        "darwin": ("XDG_CACHE_HOME", "~/Library/Caches"),
    }.get(sys.platform, ("XDG_CACHE_HOME", "~/.cache"))
    return Path(os.environ.get(variable) or os.path.expanduser(default))


def _remove_others(folder: Path) -> None:
    for other in folder.parent.glob(_PREFIX + "*"):
        if other != folder:
            shutil.rmtree(other, ignore_errors=True)
