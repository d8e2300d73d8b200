"""Reading columns as a block gives exactly what reading them one by one gives."""

import numpy as np
import pandas as pd
import pytest

from egflow.tables import ReadOptions, Roles, TrainingTable, _plain_numbers, _source, _training

ROWS = 40
SPELLINGS = [
    lambda rng, row: f"{rng.normal():.6f}",
    lambda rng, row: f"{rng.normal():+.3e}",
    lambda rng, row: f"{rng.uniform(1, 999):.3f}",  # the point might group thousands
    lambda rng, row: f"{rng.uniform(1, 999):.{3 if row < 30 else 2}f}",
    lambda rng, row: f"{rng.integers(9)}" + ".5" * (row > 20),
    lambda rng, row: f"{rng.integers(3)}",
    lambda rng, row: f"{row + 1}",
    lambda rng, row: f"{rng.integers(45000, 45300)}",
    lambda rng, row: "0.1",
    lambda rng, row: f"{row % 12 + 1:02}.2021",
    lambda rng, row: "" if row < 18 else f" {rng.normal():.2f} ",
    lambda rng, row: rng.choice(["", "NA", "-999", "2.25", "7", "1e3"]),
    lambda rng, row: "(3.5)" if row == 25 else "4.5",
    lambda rng, row: "1 234.5" if row == 3 else f"{row}.5",
    lambda rng, row: rng.choice(["north", "south", "east"]),
    lambda rng, row: "inf" if row == 35 and rng.random() < 0.1 else "2",
    lambda rng, row: "12%" if row == 33 and rng.random() < 0.1 else "2.5",
]


def outcome(monkeypatch, least_width, table, options):
    for module in (_plain_numbers, _source, _training):
        monkeypatch.setattr(module, "LEAST_WIDTH", least_width)
    monkeypatch.setattr(_source, "_CHUNK_CELLS", 1)
    monkeypatch.setattr(_source, "_LEAST_CHUNK_ROWS", 16)
    training = TrainingTable(table, Roles("y"), options)
    try:
        training.survey(None)
    except ValueError as error:
        return str(error)
    loaded, again = training.load(None).X, np.vstack([b.X for b in training.batches(None)])
    seen = [(p.numbers, p.mark, p.filled, p.first_empty, p.units) for p in training._predictors]
    return loaded.tolist(), again.tolist(), training.columns, training.notes, seen


@pytest.mark.parametrize("seed", range(40))
def test_blocks_of_text_are_read_as_single_columns_are(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(SPELLINGS, rng.integers(1, 9))
    marks = rng.choice([["."], [","], [".", ","]][seed % 3], len(kinds))
    lines = [";".join(["y", *(f"x{at}" for at in range(len(kinds)))])]
    for row in range(ROWS):
        cells = [kind(rng, row).replace(".", mark) for kind, mark in zip(kinds, marks, strict=True)]
        lines.append(";".join(["" if row == 5 else str(row % 7), *cells]))
    path = tmp_path / "table.csv"
    path.write_text("\n".join(lines))
    options = ReadOptions(na=("-999",)) if seed % 2 else None
    assert outcome(monkeypatch, 1, path, options) == outcome(monkeypatch, 99, path, options)


def test_blocks_of_typed_columns_are_read_as_single_columns_are(monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(ROWS, 4)), columns=list("yabc")).mask(lambda f: f > 1)
    frame = frame.assign(count=rng.integers(9, size=ROWS), side=["N", "S"] * 20, text="1.5")
    blocks = outcome(monkeypatch, 1, frame, None)
    assert not isinstance(blocks, str)
    assert blocks == outcome(monkeypatch, 99, frame, None)
