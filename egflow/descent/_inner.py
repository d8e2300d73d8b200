"""Decorators for compiled functions that only compiled code calls, and that allocate nothing.

They need neither a wrapper for Python nor reference counts. Leaving those out saves much of the
time to compile, and makes it free to pass tuples of arrays around in the innermost loops.
"""

from typing import Any, cast

import numba

from egflow._compile import _OPTIONS, Function

_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}


def inner(function: Function) -> Function:
    return cast(Function, numba.njit(**_INNER, forceinline=False)(function))


def inlined(function: Function) -> Function:
    """Like `inner`, but always inlined, so that a loop that calls it can still vectorise."""
    return cast(Function, numba.njit(**_INNER, forceinline=True)(function))
