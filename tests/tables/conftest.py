import pytest


@pytest.fixture
def tiny_chunks(monkeypatch):
    """Two rows to a chunk, so that small tables cross many chunk boundaries."""
    monkeypatch.setattr("egflow.tables.io._source._CHUNK_CELLS", 1)
    monkeypatch.setattr("egflow.tables.io._source._MIN_CHUNK_ROWS", 2)
