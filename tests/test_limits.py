import subprocess
import sys

import pytest

from egflow import StopReason
from egflow._kernels import limits
from egflow._kernels.limits import REASONS, UNFINISHED, check_limits, limit_reached

WITH_REASONS_REVERSED = """
import enum, egflow.path
members = {reason.name: reason.value for reason in reversed(egflow.path.StopReason)}
egflow.path.StopReason = enum.StrEnum("StopReason", members)
from egflow._kernels import limits
print({reason.name: getattr(limits, reason.name) for reason in limits.REASONS.values()})
"""


def test_stop_codes_do_not_depend_on_the_order_of_the_reasons():
    codes = {reason.name: code for code, reason in REASONS.items()}
    assert codes == {name: getattr(limits, name) for name in codes}
    assert UNFINISHED not in REASONS
    reordered = subprocess.check_output([sys.executable, "-c", WITH_REASONS_REVERSED], text=True)
    assert reordered.strip() == str(codes)


@pytest.mark.parametrize(
    ("time", "explained", "steps", "reason"),
    [
        (1.9, 0.4, 6, None),
        (1.9, 0.4, 7, StopReason.MAX_STEPS),
        (2.0, 0.4, 7, StopReason.T_MAX),
        (2.0, 0.5, 7, StopReason.MAX_EXPLAINED),
    ],
)
def test_a_limit_is_reached_at_its_value(time, explained, steps, reason):
    checked = check_limits(2, None, 0.5, None, default_steps=7)
    assert REASONS.get(limit_reached(checked, time, explained, steps)) == reason
