"""Progress in each of its public forms, and writing files."""

import io
import os
import stat
from functools import partial

import pytest
from tqdm import tqdm

from egflow._support.files import atomic_write
from egflow._support.progress import from_bars, from_wrapper, reported


def test_a_wrapper_sees_each_item_before_its_work_and_ends_after_the_last():
    seen = []

    def wrapper(items):
        for item in items:
            seen.append(f"start {item}")
            yield item
        seen.append("end")

    for item in reported("ab", from_wrapper(wrapper, "ab"), 2):
        seen.append(f"work {item}")
    assert seen == ["start a", "work a", "start b", "work b", "end"]


@pytest.mark.parametrize("total", [5, None])
def test_a_bar_shows_what_is_done_out_of_the_total(total):
    screen = io.StringIO()
    bars = partial(tqdm, file=screen, mininterval=0, miniters=1, bar_format="{desc} {n}/{total}")
    with from_bars(bars, "Reading", "rows", total) as progress:
        assert list(reported(["ab", "cde"], progress, 5, len)) == ["ab", "cde"]
    assert "Reading 2/5" in screen.getvalue()
    assert screen.getvalue().endswith("Reading 5/5\n")


@pytest.mark.skipif(os.name != "posix", reason="needs Unix permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755, 0o400])
def test_a_replaced_file_keeps_its_mode_and_its_draft_is_no_more_open(tmp_path, mode):
    file = tmp_path / "model.json"
    file.write_text("old")
    file.chmod(mode)
    with atomic_write(file) as draft:
        draft.write_text("new")
        assert not draft.stat().st_mode & 0o077 & ~mode
    assert (file.read_text(), stat.S_IMODE(file.stat().st_mode)) == ("new", mode)


def test_a_new_file_gets_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    with atomic_write(tmp_path / "new") as draft:
        draft.write_text("new")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode
