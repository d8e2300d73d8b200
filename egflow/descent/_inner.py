"""Decorators for compiled functions that only compiled code calls, and that allocate nothing.

They need neither a wrapper for Python nor reference counts. Leaving those out saves much of the
time to compile, and makes it free to pass tuples of arrays around in the innermost loops.
"""

from typing import cast

import numba

from egflow._compile import _OPTIONS, Function


def inner(function: Function) -> Function:
    options = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False, "forceinline": False}
    return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """Like `inner`, but always inlined, so that a loop that calls it can still vectorise."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))
