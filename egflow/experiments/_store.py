"""Results on disk, a line for each, so that an interrupted study loses only the work in hand."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from egflow._support.files import atomic_write

FORMAT = "egflow-results"
VERSION = 1
# The setting that says which egflow began a study. Any later one may go on with it.
RELEASE = "egflow"

Record = dict[str, Any]


class Store:
    """JSON Lines: a header with the settings, then a record per case, repetition and method."""

    def __init__(self, file: Path, settings: dict[str, Any]) -> None:
        self.file = file
        self.records: dict[tuple[str, int, str], Record] = {}
        header = {"format": FORMAT, "version": VERSION, "settings": settings}
        if file.exists():
            self._load(json.loads(json.dumps(settings)))
        else:
            file.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(file) as draft:
                draft.write_text(json.dumps(header) + "\n", encoding="utf-8")

    def add(self, records: Iterable[Record]) -> None:
        new = {_key(record): record for record in records}
        with self.file.open("a", encoding="utf-8") as file:
            file.write("".join(json.dumps(record) + "\n" for record in new.values()))
        self.records.update(new)

    def _load(self, settings: dict[str, Any]) -> None:
        content = self.file.read_bytes()
        *lines, unfinished = content.split(b"\n")
        self._check_header(lines[0] if lines else b"", settings)
        for number, line in enumerate(lines[1:], start=2):
            try:
                record = json.loads(line)
                self.records[_key(record)] = record
            except (ValueError, KeyError, TypeError):
                raise self._refusal(f"is damaged at line {number}") from None
        if unfinished:  # the run was killed in the middle of a line
            with self.file.open("r+b") as file:
                file.truncate(len(content) - len(unfinished))

    def _check_header(self, line: bytes, settings: dict[str, Any]) -> None:
        try:
            header = json.loads(line)
            name, version = header["format"], header["version"]
            saved = dict(header.get("settings", {}))
        except (ValueError, KeyError, TypeError):
            name = None
        if name != FORMAT:
            raise self._refusal("is not a file of egflow's results")
        if version != VERSION:
            raise self._refusal(f"has format version {version}, but this egflow reads {VERSION}")
        differences = [
            f"{key} was {saved.get(key)} and is now {settings.get(key)}"
            for key in sorted((saved.keys() | settings.keys()) - {RELEASE})
            if saved.get(key) != settings.get(key)
        ]
        if differences:
            raise self._refusal(f"was made with other settings ({'; '.join(differences)})")

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"{self.file} {cause}. Choose another output folder, or delete that file."
        )


def _key(record: Record) -> tuple[str, int, str]:
    return record["case"], record["repetition"], record["method"]
