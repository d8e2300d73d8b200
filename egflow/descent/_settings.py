"""The arguments of a descent, checked and in a form that compiled code can read."""

import math
from typing import NamedTuple

from egflow._support.checks import (
    check_alpha,
    check_count,
    check_momentum,
    check_number,
    check_step,
    check_t_max,
    check_tol,
)
from egflow.descent._flavors import FLAVORS

_DEFAULT_MAX_STEPS = 10**8
_LARGEST_COUNT = 2**62


class Settings(NamedTuple):
    alpha: float
    step: float  # 0 stands for "auto"
    momentum: float
    flavor: int  # an index into FLAVORS
    t_max: float
    tol: float
    watch_gradient: bool  # stop when the gradient's norm rises, rather than the loss
    max_features: int
    max_explained: float
    max_steps: int

    @property
    def automatic(self) -> bool:
        return self.step == 0


def check_settings(
    n_features: int,
    *,
    alpha: object,
    step: object,
    momentum: object,
    flavor: object,
    t_max: object,
    tol: object,
    stop: object,
    max_features: object,
    max_explained: object,
    max_steps: object,
) -> Settings:
    return Settings(
        alpha=check_alpha(alpha),
        step=check_step(step),
        momentum=check_momentum(momentum),
        flavor=_check_choice("flavor", flavor, FLAVORS),
        t_max=check_t_max(t_max),
        tol=check_tol(tol),
        watch_gradient=bool(_check_choice("stop", stop, ("loss", "gradient"))),
        max_features=_check_limit("max_features", max_features, n_features),
        max_explained=_check_share(max_explained),
        max_steps=_check_limit("max_steps", max_steps, _DEFAULT_MAX_STEPS),
    )


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> int:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return choices.index(value)


def _check_limit(name: str, value: object, default: int) -> int:
    return default if value is None else min(check_count(name, value), _LARGEST_COUNT)


def _check_share(max_explained: object) -> float:
    if max_explained is None:
        return math.inf
    share = check_number("max_explained", max_explained)
    if not 0 < share <= 1:
        raise ValueError(f"max_explained is a share and must lie in (0, 1], not {share:g}")
    return share
