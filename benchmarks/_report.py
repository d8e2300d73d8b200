"""What a benchmark reports, and its place in docs/benchmarks.md."""

import re
import sys
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs" / "benchmarks.md"


class Report:
    """One benchmark's Markdown, printed as it comes, and the regressions that it found."""

    def __init__(self):
        self.lines, self.regressions = [], []

    def header(self, *names):
        if self.lines:
            self._add("")
        self.row(*names)
        self._add("|---" * len(names) + "|")

    def row(self, *cells):
        self._add("| " + " | ".join(map(str, cells)) + " |")

    def sentence(self, text):
        self._add("")
        self._add(text)

    def require(self, holds, regression):
        if not holds:
            self.regressions.append(regression)

    def _add(self, line):
        self.lines.append(line)
        print(line, flush=True)


def note(text):
    """Tell the user something that does not belong on the page."""
    print(text, file=sys.stderr, flush=True)


def replace_block(page, name, lines):
    """The text `page`, with `lines` between the two comments that mark the block `name`."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    block = "\n".join([begin, *lines, "", end])
    page, count = re.subn(f"{begin}.*?{end}", lambda _: block, page, flags=re.DOTALL)
    if count != 1:
        raise ValueError(f"the page has {count} blocks called {name}")
    return page
