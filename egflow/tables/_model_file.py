"""The model file: JSON that holds data only, so that loading it runs no code."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from egflow._support.arrays import Floats
from egflow._support.files import atomic_write
from egflow.losses import FAMILIES, family_of
from egflow.tables._model import Model
from egflow.tables._options import DECIMALS
from egflow.tables.schema._columns import Column, NumberColumn, Offset, TextColumn, variables_of

_FORMAT = "egflow-model"
_VERSION = 2


def save_model(model: Model, destination: str | os.PathLike[str]) -> None:
    offset = model.offset
    content = {
        "format": _FORMAT,
        "format_version": _VERSION,
        "family": model.family,
        "target": model.target,
        "classes": model.classes,
        "offset": offset and {"name": offset.name, "take_log": offset.take_log},
        "training": dict(model.training),
        "na": list(dict.fromkeys(model.na)),
        **({} if model.default_na else {"default_na": False}),
        "columns": [_column_entry(column) for column in model.columns],
        "variables": model.variables,
        "intercepts": model.intercepts.tolist(),
        "coefficients": model.coefficients.tolist(),
    }
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    with atomic_write(destination) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def load_model(file: str | os.PathLike[str]) -> Model:
    """Read the model that ``egflow fit --out`` wrote.

    Raises
    ------
    ValueError
        If the file is no model, is damaged, or comes from a newer format.

    Examples
    --------
    >>> import tempfile
    >>> from egflow.cli import main
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = f"{folder}/model.json"
    ...     main(["fit", "--alpha=1", "--max-features=1", "--out", file], standalone_mode=False)
    ...     model = load_model(file)
    Gaussian model of target, from 442 rows...
    >>> model
    <gaussian model of 'target': 1 of 10 variables>
    """
    content = _read_json(Path(file))
    version = content.get("format_version")
    if isinstance(version, int) and version > _VERSION:
        raise ValueError(
            f"{file}: the model has format {version}, and this egflow reads up to {_VERSION}. "
            "Upgrade egflow."
        )
    try:
        _require(version in (1, _VERSION), "format_version")
        return _model(content)
    except _Damaged as entry:
        raise ValueError(f"{file}: the model is damaged: '{entry}' is missing or wrong.") from None


class _Damaged(Exception):
    """Carries the name of the entry at fault."""


def _read_json(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise ValueError(f"{path}: there is no such file.")
    advice = "The model is the file that `egflow fit --out` wrote."
    with path.open("rb") as file:
        start = file.read(64)
        # A large table given in the model's place should not be read to its end.
        data = start + file.read() if b"{" in start else start
    try:
        content = json.loads(data, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: this is not valid JSON ({error}). {advice}") from None
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise ValueError(f"{path}: this is not an egflow model. {advice}")
    return content


def _column_entry(column: Column) -> dict[str, Any]:
    if isinstance(column, NumberColumn):
        return {
            "name": column.name,
            "kind": "number",
            "fill": column.fill,
            "unit": column.unit,
            "decimal": column.decimal,
        }
    return {"name": column.name, "kind": "text", "levels": column.levels, "shares": column.shares}


def _model(content: dict[str, Any]) -> Model:
    name, classes = _get(content, "family", str), _texts(content, "classes")
    family = family_of(name)
    _require(family in FAMILIES and family.name == name, "family")
    _require(len(classes) >= 2 if family.classifies else not classes, "classes")
    _require(family.target != "two classes" or len(classes) == 2, "classes")
    columns = tuple(map(_column, _get(content, "columns", list)))
    variables = variables_of(columns)
    _require(bool(columns), "columns")
    _require(tuple(_get(content, "variables", list)) == variables, "variables")
    outputs = len(classes) if family.target == "classes" else 1
    return Model(
        family=name,
        target=_get(content, "target", str),
        columns=columns,
        coefficients=_numbers(content, "coefficients", (outputs, len(variables))),
        intercepts=_numbers(content, "intercepts", (outputs,)),
        classes=classes,
        offset=_offset(_get(content, "offset", dict | None)),
        training=_get(content, "training", dict),
        na=_texts(content, "na") if "na" in content else (),
        default_na=_get(content, "default_na", bool) if "default_na" in content else True,
    )


def _column(entry: Any) -> Column:
    _require(isinstance(entry, dict), "columns")
    name, kind = _get(entry, "name", str), _get(entry, "kind", str)
    if kind == "number":
        unit, decimal = entry.get("unit"), entry.get("decimal")  # format 1 has neither
        _require(isinstance(unit, str | None), "unit")
        _require(decimal in (None, *DECIMALS), "decimal")
        return NumberColumn(name, float(_numbers(entry, "fill", ())), unit, decimal)
    _require(kind == "text", "kind")
    levels = _texts(entry, "levels")
    shares = _numbers(entry, "shares", (len(levels),))
    _require(math.isclose(shares.sum(), 1, rel_tol=1e-6), "shares")
    return TextColumn(name, levels, tuple(shares.tolist()))


def _offset(entry: dict[str, Any] | None) -> Offset | None:
    return (
        None if entry is None else Offset(_get(entry, "name", str), _get(entry, "take_log", bool))
    )


def _require(condition: bool, key: str) -> None:
    if not condition:
        raise _Damaged(key)


def _get(entry: dict[str, Any], key: str, kind: Any) -> Any:
    _require(key in entry and isinstance(entry[key], kind), key)
    return entry[key]


def _texts(entry: dict[str, Any], key: str) -> tuple[str, ...]:
    texts = tuple(_get(entry, key, list))
    _require(all(isinstance(text, str) for text in texts) and len(set(texts)) == len(texts), key)
    return texts


def _numbers(entry: dict[str, Any], key: str, shape: tuple[int, ...]) -> Floats:
    try:
        numbers = np.array(entry.get(key))
    except ValueError:  # rows of different lengths
        raise _Damaged(key) from None
    _require(numbers.dtype.kind in "if" and numbers.shape == shape, key)
    _require(bool(np.isfinite(numbers).all()), key)
    return numbers.astype(np.float64)
