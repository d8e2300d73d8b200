"""The signatures and command-line options that programs may rely on, as stored in interface.json.

To store those of a release that is checked out in RELEASE:

    PYTHONPATH=RELEASE python tests/golden/interface.py
"""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import click

import egflow
from egflow.cli import main

INTERFACE = Path(__file__).with_name("interface.json")
MODULES = [
    *("egflow", "egflow.comparison", "egflow.descent", "egflow.estimators", "egflow.experiments"),
    *("egflow.flow", "egflow.losses", "egflow.plot", "egflow.tables", "egflow.theory"),
    "egflow.theory.construction",
]
# Programs call these classes. The others are results, which only egflow constructs.
CONSTRUCTED = [
    *("LeastSquares", "GeneralizedLinear", "Custom", "Huber", "FoldMoments", "ReadOptions"),
    *("ElasticGradientClassifier", "ElasticGradientClassifierCV"),
    *("ElasticGradientRegressor", "ElasticGradientRegressorCV", "Segment"),
]
# The first two take private types, and scikit-learn generates the `set_…_request` methods.
NOT_PINNED = ("from_covariance", "from_objective", "set_", "_")


def parameters(function):
    """Such as ["x", "y=1", "*", "z=2"]: the signature without its annotations."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in found:
            found.append("*")
        found.append(str(parameter.replace(annotation=parameter.empty)))
    return found


def members(cls):
    """The parameters of each public method that egflow defines, and [] for other attributes."""
    found = {}
    if dataclasses.is_dataclass(cls):
        found = {field.name: [] for field in dataclasses.fields(cls)}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("egflow"):
            for name in vars(base):
                value = getattr(cls, name, None)
                is_method = inspect.isfunction(value) or inspect.ismethod(value)
                found[name] = parameters(value) if is_method else []
    pinned = [name for name in found if name == "__call__" or not name.startswith(NOT_PINNED)]
    return {name: found[name] for name in pinned}


def signatures():
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value, dotted = getattr(module, name), f"{module.__name__}.{name}"
            is_called = inspect.isfunction(value) or name in CONSTRUCTED
            found[dotted] = []
            if module is not egflow and name in egflow.__all__:
                continue  # described under its shorter name
            if is_called:
                found[dotted] = parameters(value)
            if inspect.isclass(value):
                found |= {f"{dotted}.{key}": entry for key, entry in members(value).items()}
    return found


def options():
    return {
        f"egflow {name}": [
            flag
            for option in command.params
            if isinstance(option, click.Option)
            for flag in option.opts + option.secondary_opts
        ]
        for name, command in main.commands.items()
    }


def write_interface():
    entries = signatures() | options()
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    INTERFACE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write_interface()
