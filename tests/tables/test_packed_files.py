import bz2
import gc
import gzip
import io
import lzma
import os
import tarfile
import threading
import zipfile

import pytest

from egflow.tables import read_table
from tests.tables.files import as_csv, assert_clean, save, zipped

CLEAN = as_csv().encode()


def tarred(content):
    buffer, member = io.BytesIO(), tarfile.TarInfo("table.csv")
    member.size = len(content)
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def zipped_with_clutter(content):
    return zipped({"a/": "", "a/t.csv": content, "__MACOSX/a/._t.csv": "x", "README.txt": "Hi"})


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped_with_clutter, tarred]


@pytest.fixture(autouse=True)
def nothing_is_left_behind(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    yield
    if any(folder.iterdir()):
        gc.collect()
    assert not list(folder.iterdir())


@pytest.mark.parametrize("pack", PACKERS)
def test_a_packed_table_is_read(tmp_path, pack):
    assert_clean(read_table(save(tmp_path, pack(CLEAN)), "y"))


@pytest.mark.parametrize("pack", PACKERS)
def test_an_archive_that_is_cut_short_is_refused(tmp_path, pack):
    with pytest.raises(ValueError, match=r"table\.csv: .*damaged or cut short"):
        read_table(save(tmp_path, pack(CLEAN)[:-30]), "y")


@pytest.mark.parametrize("pack", PACKERS)
def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr("egflow.tables.io._unpack.MAX_UNPACKED_BYTES", 100)
    with pytest.raises(ValueError, match=r"table\.csv: it unpacks to more than the limit"):
        read_table(save(tmp_path, pack(CLEAN)), "y")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "holds 'a.csv', 'b.csv'"),
        (zipped({}), "holds no file"),
        (zipped({"a.csv": CLEAN}, zipfile.ZIP_BZIP2), "zip method"),
        (tarred(tarred(CLEAN)), "archive of archives"),
        (gzip.compress(b""), "the file is empty"),
        (gzip.compress(b"x,y\n1,2\n3\n4,5\n"), "line 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_message_names_the_archive(tmp_path, content, message):
    with pytest.raises(ValueError, match=rf"table\.csv: .*{message}"):
        read_table(save(tmp_path, content), "y")


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN))))
    assert_clean(read_table("-", "y"))
    with pytest.raises(ValueError, match=r"^standard input: the file is empty"):
        read_table("-", "y")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[CLEAN], daemon=True).start()
    assert_clean(read_table(pipe, "y"))
