"""The arguments of a descent, checked and in a form that compiled code can read."""

from typing import NamedTuple

from egflow._kernels.limits import Limits, check_limits
from egflow._support.checks import check_alpha, check_momentum, check_step, check_tol
from egflow.descent._flavors import FLAVORS

_DEFAULT_MAX_STEPS = 10**8


class Settings(NamedTuple):
    alpha: float
    step: float  # 0 stands for "auto"
    momentum: float
    flavor: int  # an index into FLAVORS
    tol: float
    watch_gradient: bool  # stop when the gradient's norm rises, rather than the loss
    limits: Limits

    @property
    def automatic(self) -> bool:
        return self.step == 0


def check_settings(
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
        tol=check_tol(tol),
        watch_gradient=bool(_check_choice("stop", stop, ("loss", "gradient"))),
        limits=check_limits(t_max, max_features, max_explained, max_steps, _DEFAULT_MAX_STEPS),
    )


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> int:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return choices.index(value)
