"""Where compiled kernels are kept, and the check that their files are intact.

Numba watches only a kernel's own file, and would load stale code after a change to what the kernel
calls. So the folder is named for a digest of all the sources, and folders of other names go. Numba
also trusts its files, and crashes on a damaged one. So a checksum lies beside them.
"""

import hashlib
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from importlib import resources
from pathlib import Path

_PREFIX = f"kernels.{sys.implementation.cache_tag}."


class KernelCache:
    """The files of one kernel. There are none without a package, or with nowhere to write."""

    def __init__(self, package: str, name: str) -> None:
        self._package, self._name = package, name.rpartition(f"{package}.")[2]
        # Now, while the sources are still those that were imported.
        self._digest = _digest(package) + _digest(__package__) if package else ""

    @cached_property
    def folder(self) -> Path | None:
        parent = _writable_folder(self._package, self._digest) if self._package else None
        return parent and parent / self._name

    def holds_code(self) -> bool:
        try:
            return bool(self._files()) and self._is_intact()
        except OSError:
            return False

    @contextmanager
    def verified(self) -> Iterator[None]:
        """Remove damaged files before Numba reads any, and note the checksum of what it writes.

        Processes need no lock. At worst one takes another's new files for damaged, and compiles.
        """
        if not self._is_intact():
            for file in self._files():
                file.unlink(missing_ok=True)
        try:
            yield
        finally:
            with suppress(OSError):
                if self.folder and not self._is_intact():
                    (self.folder / "checksum").write_bytes(self._checksum())

    def _is_intact(self) -> bool:
        try:
            return not self.folder or (self.folder / "checksum").read_bytes() == self._checksum()
        except OSError:
            return False

    def _checksum(self) -> bytes:
        return hashlib.sha256(b"".join(file.read_bytes() for file in self._files())).digest()

    def _files(self) -> list[Path]:
        """Numba's index, and its data for each combination of argument types."""
        return sorted(self.folder.glob("*/*.nb[ic]")) if self.folder else []


@cache
def _digest(package: str) -> str:
    """Of a package's sources, and of their place, to which Numba ties its files."""
    folder = resources.files(package)
    files = sorted(folder.iterdir(), key=lambda file: file.name)
    sources = [file.read_bytes() for file in files if file.name.endswith((".py", ".pyc"))]
    return hashlib.sha256(b"".join([os.fsencode(str(folder)), *sources])).hexdigest()[:8]


@cache
def _writable_folder(package: str, digest: str) -> Path | None:
    """The folder for this version of a package. Those of other versions are removed."""
    for place in _places(package):
        folder = place / (_PREFIX + digest)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                for other in set(place.glob(_PREFIX + "*")) - {folder}:
                    shutil.rmtree(other, ignore_errors=True)
                return folder
    return None


def _places(package: str) -> list[Path]:
    """In Numba's order: where the user says, beside the sources, and in the user's own cache."""
    sources = str(next(iter(sys.modules[package].__path__)))
    # Installations that share a folder must not remove each other's code.
    own = Path("egflow", f"{package}.{hashlib.sha256(os.fsencode(sources)).hexdigest()[:8]}")
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    places = [Path(chosen).absolute() / own] if chosen else []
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
