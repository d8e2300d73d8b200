"""The files in models/ stand for models that users have saved: never change them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from egflow.tables import TableWarning, load_model, save_model
from tests.tables.files import save

MODELS = Path(__file__).parent / "models"
POISSON = MODELS / "format-1-poisson.json"
HEADER = "age,région,urban,years\n"


def test_format_1_predicts_what_its_numbers_say(tmp_path):
    table = save(tmp_path, "YEARS;other;Urban;Région;age\n2;x;TRUE;east;50\n0,5;x;false;west;25\n")
    expected = [2 * np.exp(-1 + 1.0 + 0.4 + 0.5), 0.5 * np.exp(-1 + 0.5 - 0.2)]
    assert load_model(POISSON).predict(table) == pytest.approx(expected, rel=1e-14)


def test_format_1_classifies():
    model = load_model(MODELS / "format-1-multinomial.json")
    frame = pd.DataFrame({"weight": [2, 0, -800]})
    assert model.predict(frame).tolist() == ["large", "medium", "small"]
    odds = np.exp([[2, 1, -2], [0, 1, 0], [-np.inf, -np.inf, 0]])
    assert model.predict_proba(frame) == pytest.approx(odds / odds.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("path", sorted(MODELS.iterdir()), ids=lambda path: path.stem)
def test_format_1_is_saved_whole_as_format_2(tmp_path, path):
    save_model(load_model(path), tmp_path / "copy.json")
    expected = json.loads(path.read_bytes()) | {"format_version": 2, "na": []}
    for column in expected["columns"]:
        column |= {"unit": None, "decimal": None} if column["kind"] == "number" else {}
    assert json.loads((tmp_path / "copy.json").read_bytes()) == expected


def test_a_file_of_the_first_release_predicts_what_it_did_there(tmp_path):
    model = load_model(MODELS / "format-1-written-by-0.1.0.json")
    with pytest.warns(TableWarning, match="Filled 1 empty cell"):
        found = model.predict(save(tmp_path, "area,side\n80.5,south\n,east\n"))
    assert found == pytest.approx([241.2850111599613, 254.6118000403141], rel=1e-12)


def test_empty_cells_and_unseen_levels_get_the_training_means(tmp_path, tiny_chunks):
    table = save(tmp_path, HEADER + ",south,,1\n10,,true,1\n10,south,true,1\n")
    with pytest.warns(TableWarning) as caught:
        predictions = load_model(POISSON).predict(table)
    region = 0.5 * 0.4 - 0.25 * 0.2
    linear = [-1 + 0.02 * 40 + region + 0.6 * 0.5, *[-1 + 0.2 + region + 0.5] * 2]
    assert predictions == pytest.approx(np.exp(linear))
    filled, unseen = (str(warning.message) for warning in caught)
    assert filled.startswith("Filled 3 empty cells")
    assert "'région' has 2 cells with a level unseen in training, such as 'south'" in unseen


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,region,urban,years\n1,east,true,1\n", "no column 'région'. Did you mean 'region'"),
        ("age,years\n1,1\n", "needs the columns 'région', 'urban'"),
        (HEADER, "no rows"),
        (HEADER + "1,east,true,1\nold,east,true,1\n", "'old' on line 3"),
        (HEADER + "1,east,true,1\n1,east,true,\n", "'years' is empty on line 3"),
        (HEADER + "1,east,true,1\n1,east,true,0\n", "must be positive, but has 0 on line 3"),
        (HEADER + "1e9,east,true,1\n", "line 2 overflows"),
    ],
)
def test_a_table_that_does_not_suit_the_model_is_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        load_model(POISSON).predict(save(tmp_path, content))


def test_a_regression_has_no_probabilities():
    with pytest.raises(ValueError, match="no classes"):
        load_model(POISSON).predict_proba(pd.DataFrame())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "format 3.*Upgrade"),
        ({"format_version": "1"}, "'format_version'"),
        ({"format": "other"}, "not an egflow model"),
        ({"family": "gamma"}, "'family'"),
        ({"family": "logistic"}, "'classes'"),
        ({"coefficients": [[1.0]]}, "'coefficients'"),
        ({"coefficients": [[1.0], []]}, "'coefficients'"),
        ({"intercepts": [float("nan")]}, "'intercepts'"),
        ({"variables": ["age"]}, "'variables'"),
        ({"columns": [{"name": "age", "kind": "number"}]}, "'fill'"),
        ({"columns": [3]}, "'columns'"),
        ({"offset": {"name": "years"}}, "'take_log'"),
    ],
    ids=str,
)
def test_a_damaged_model_is_refused(tmp_path, change, message):
    path = save(tmp_path, json.dumps(json.loads(POISSON.read_bytes()) | change), "model.json")
    with pytest.raises(ValueError, match=message):
        load_model(path)


@pytest.mark.parametrize(
    "content", [b"", b"x,y\n1,2\n", b"\xff\xfe\xfd", POISSON.read_bytes()[:99]]
)
def test_what_is_not_json_is_refused(tmp_path, content):
    with pytest.raises(ValueError, match="not valid JSON"):
        load_model(save(tmp_path, content))


def test_a_model_survives_an_editor_that_adds_a_byte_order_mark(tmp_path):
    path = save(tmp_path, POISSON.read_text("utf-8").encode("utf-8-sig"))
    assert load_model(path).variables == load_model(POISSON).variables
