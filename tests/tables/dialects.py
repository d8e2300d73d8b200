"""Random tables, and random ways of saving and of damaging them. All take a `random.Random`."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
from dataclasses import dataclass

import numpy as np
import openpyxl
import pandas as pd

NAMES = ["size", "Unit price", "größe", "rate (net)", "a,b", "x_1", "année"]
LEVELS = ["north", "Süd", "far east", "a, b", "c; d", '5" pipe', "it's", "two\nlines"]
UNITS = ["{}"] * 8 + ["${}", "{} €", "£{}", "{}%", "{} %"]


@dataclass
class Table:
    columns: dict  # lists of numbers or of text, with None for an empty cell; the target is y
    units: dict  # such as "${}"

    def encoded(self):
        """The variables that a reader should make of the columns, by name."""
        variables = {}
        for name, cells in self.columns.items():
            if name == "site":
                levels = sorted(set(cells) - {None})
                for level in levels:
                    indicator = [None if cell is None else cell == level for cell in cells]
                    variables[f"site={' '.join(level.split())}"] = _filled(indicator)
            else:
                variables[name] = _filled(cells)
        return variables


def _filled(cells):
    values = np.array(cells, dtype=float)
    return np.where(np.isnan(values), np.nanmean(values), values)


def random_table(rng, extra=0):
    n = rng.randint(12, 40)
    columns, units = {}, {}
    for name in [*rng.sample(NAMES, rng.randint(1, 4)), *(f"v{at}" for at in range(extra)), "y"]:
        size, digits = 10 ** rng.randint(1, 7), rng.choice([0, 1, 2, 3])
        low = rng.choice([0, -size])
        columns[name] = [round(rng.uniform(low, size), digits) + 0.0 for _ in range(n)]
        units[name] = rng.choice(UNITS)
    if rng.random() < 0.6:
        columns["site"] = rng.sample((rng.sample(LEVELS, 3) * n)[:n], n)
    for name in sorted(columns.keys() - {"y"}):
        for row in rng.sample(range(n), rng.choice([0, 0, 1, 3])):
            columns[name][row] = None
    return Table(dict(rng.sample(list(columns.items()), len(columns))), units)


@dataclass
class Dialect:
    format: str = "text"
    separator: str = ","
    quoting: int = csv.QUOTE_MINIMAL
    decimal: str = "."
    thousands: str = ""
    brackets: bool = False
    encoding: str = "utf-8"
    line_end: str = "\n"
    missing: str = ""
    title: str = ""
    footnote: str = ""
    packing: str = ""

    def spell(self, cell, unit):
        if cell is None or isinstance(cell, str):
            return self.missing if cell is None else cell
        marks = str.maketrans({".": self.decimal, ",": self.thousands})
        text = unit.format(f"{abs(cell):,}".removesuffix(".0").translate(marks))
        return text if cell >= 0 else f"({text})" if self.brackets else f"-{text}"

    def write(self, table):
        content = getattr(self, f"_{self.format}")(table)
        return PACKINGS[self.packing](content)

    def _framed(self, header, rows):
        above = [[self.title], []] if self.title else []
        below = [[], [self.footnote]] if self.footnote else []
        return [*above, header, *rows, *below]

    def _text(self, table):
        columns = [
            [self.spell(cell, table.units.get(name)) for cell in cells]
            for name, cells in table.columns.items()
        ]
        out = io.StringIO()
        writer = csv.writer(
            out, delimiter=self.separator, quoting=self.quoting, lineterminator="\n"
        )
        writer.writerows(self._framed(list(table.columns), zip(*columns, strict=True)))
        return out.getvalue().replace("\n", self.line_end).encode(self.encoding)

    def _workbook(self, table):
        book, out = openpyxl.Workbook(), io.BytesIO()
        for row in self._framed(list(table.columns), zip(*table.columns.values(), strict=True)):
            book.active.append(row)
        book.save(out)
        return zipped(members(out.getvalue()) | {"docProps/core.xml": b"<a/>"})  # no clock in it

    def _parquet(self, table):
        return pd.DataFrame(table.columns).to_parquet()


def members(archive):
    with zipfile.ZipFile(io.BytesIO(archive)) as file:
        return {name: file.read(name) for name in file.namelist()}


def zipped(contents):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as file:
        for name, content in contents.items():
            file.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return out.getvalue()


PACKINGS = {
    "": bytes,
    "gzip": lambda content: gzip.compress(content, mtime=0),
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": lambda content: zipped({"table.csv": content}),
}


def random_dialect(rng):
    decimal = rng.choice(".,")
    format = rng.choice(["text"] * 6 + ["workbook", "parquet"])
    return Dialect(
        format=format,
        separator=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        decimal=decimal,
        thousands=rng.choice(["", "", "," if decimal == "." else ".", " ", "\xa0", "'"]),
        brackets=rng.random() < 0.2,
        encoding=rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
        line_end=rng.choice(["\n", "\r\n", "\r"]),
        missing=rng.choice(["", "NA", "NaN", "#N/A", "null", "?"]),
        title=rng.choice(["", "", "Sales by region", "Exported 2024-01-31, page 1"]),
        footnote=rng.choice(["", "", "Source: the annual survey", "* Figures are provisional."]),
        packing=rng.choice(["", "", "", *PACKINGS]) if format == "text" else "",
    )


_SPLINTERS = [
    *(bytes([byte]) for byte in b'",;\t \n\r\0\x1b\xff\xc3#%$(-.9<>/'),
    *(b"1e999", b"9" * 30, b"\xef\xbb\xbf", b"Total", b"inf", b"2024-01-31", b"12:30"),
]


def damaged(content, rng):
    """With a few bytes or lines changed, added, repeated or lost."""
    for _ in range(rng.choice([1, 1, 2, 5])):
        by_line = rng.random() < 0.3
        parts = content.splitlines(keepends=True) if by_line else [bytes([b]) for b in content]
        at = rng.randint(0, len(parts))
        span = slice(at, at + rng.choice([1, 1, 1, 3, 20]))
        match rng.choice(["add", "add", "change", "noise", "lose", "repeat", "cut"]):
            case "add":
                parts.insert(at, rng.choice(_SPLINTERS))
            case "change":
                parts[span] = [rng.choice(_SPLINTERS)]
            case "noise":
                parts[span] = [rng.randbytes(len(part)) for part in parts[span]]
            case "lose":
                del parts[span]
            case "repeat":
                parts[span] *= 2
            case "cut":
                del parts[at:]
        content = b"".join(parts)
    return content
