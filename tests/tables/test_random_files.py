"""Whatever the dialect or the damage: the right numbers, or a message that names the file."""

import json
import random
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from egflow.cli import main
from egflow.tables import ReadOptions, read_table
from tests.tables.dialects import (
    PACKINGS,
    Dialect,
    damaged,
    members,
    random_dialect,
    random_table,
    zipped,
)
from tests.tables.files import save


def start(seed, extra=0):
    rng = random.Random(seed)
    return rng, random_table(rng, extra), random_dialect(rng)


def is_ambiguous(table, dialect):
    """Whether some column's marks could as well be decimal as set off thousands."""
    for name in table.columns.keys() - {"site"}:
        texts = [dialect.spell(abs(cell), "{}") for cell in table.columns[name] if cell]
        marked = [text.replace(",", ".").split(".") for text in texts if set(text) & set(".,")]
        if marked and all(len(parts) == 2 and len(parts[1]) == 3 for parts in marked):
            return True
    return False


def settled(table, dialect):
    """The decimal mark, where only the user can know it."""
    return dialect.decimal if dialect.format == "text" and is_ambiguous(table, dialect) else None


def assert_same(data, table):
    expected = table.encoded()
    found = dict(zip(data.names, data.X.T, strict=True)) | {"y": data.y}
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        rounding = 1e-13 * np.abs(values).max()  # of the mean that fills empty cells
        np.testing.assert_allclose(found[name], values, rtol=0, atol=rounding, err_msg=name)


def read_or_refuse(path, **options):
    try:
        data = read_table(path, "y", options=ReadOptions(**options))
    except ValueError as error:
        if type(error) is not ValueError or not str(error).startswith(str(path)):
            raise  # a library's own words
        return None
    assert np.isfinite(data.X).all()
    assert np.isfinite(data.y).all()
    return data


@pytest.mark.parametrize("seed", range(100))
def test_a_table_comes_back_from_any_dialect(seed, tmp_path):
    _, table, dialect = start(seed, extra=120 if seed % 10 == 9 else 0)
    options = ReadOptions(decimal=settled(table, dialect))
    assert_same(read_table(save(tmp_path, dialect.write(table)), "y", options=options), table)


def run(command, table, dialect, folder, *arguments):
    path = save(folder, dialect.write(table))
    mark = {".": ["--decimal=point"], ",": ["--decimal=comma"], None: []}[settled(table, dialect)]
    result = CliRunner().invoke(
        main, [*command, str(path), *mark, *arguments], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("seed", range(12))
def test_a_model_from_one_dialect_predicts_for_another(seed, tmp_path):
    rng, table, dialect = start(seed)
    other = random_dialect(rng)
    if {dialect.format, other.format} != {"text"}:  # a typed file drops the signs
        table.units = dict.fromkeys(table.units, "{}")
    model = str(tmp_path / "model.json")
    included = [f"--include={name}" for name in table.columns if name != "y"][:-1]
    flags = ["--target=y", "--alpha=0", "--folds=2", "--json", "--out", model, *included]
    fitted = json.loads(run(["fit"], table, dialect, tmp_path, *flags))
    variables = table.encoded()
    expected = fitted["intercept"] + sum(
        coefficient * variables[name] for name, coefficient in fitted["coefficients"].items()
    )
    lines = run(["predict", model], table, other, tmp_path).split()[1:]
    scale = np.abs(variables["y"]).max()
    np.testing.assert_allclose(np.array(lines, dtype=float), expected, atol=1e-9 * scale)


@pytest.mark.parametrize("seed", range(100))
def test_a_damaged_file_is_read_or_refused(seed, tmp_path):
    rng, table, dialect = start(seed)
    content = replace(dialect, packing="").write(table)
    if dialect.format == "workbook":  # inside, where no checksum guards it
        parts = members(content)
        name = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 8])
        content = zipped(parts | {name: damaged(parts[name], rng)})
    else:
        content = damaged(content, rng)
    read_or_refuse(save(tmp_path, content))


@pytest.mark.parametrize("seed", range(40))
def test_a_damaged_archive_gives_the_same_numbers_or_none(seed, tmp_path):
    rng, table, _ = start(seed)
    dialects = [Dialect(format="workbook"), *(Dialect(packing=name) for name in PACKINGS if name)]
    content = damaged(rng.choice(dialects).write(table), rng)
    if data := read_or_refuse(save(tmp_path, content)):
        assert_same(data, table)


@pytest.mark.parametrize("seed", range(40))
def test_a_stray_character_costs_no_row_without_a_word(seed, tmp_path):
    rng, table, dialect = start(seed)
    dialect = replace(dialect, format="text", encoding="utf-8", packing="", title="", footnote="")
    text = dialect.write(table).decode()
    for stray in rng.choices(['"', '"', "#", dialect.separator], k=2):
        at = rng.randint(text.index(dialect.line_end) + 2, len(text))
        text = text[:at] + stray + text[at:]
    data = read_or_refuse(save(tmp_path, text), decimal=dialect.decimal)
    if data and len(data.y) != len(table.columns["y"]):
        assert any(word in note for note in data.notes for word in ("Dropped", "Skipped", "quot"))
