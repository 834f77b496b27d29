"""Helpers that only kernels call, and that neither make nor keep an array.

They need no wrapper for Python, which is slow to compile, and no atomic reference counts, which
cost time for each array at each call. Calling one from Python crashes: `jit.inline` is for that.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from transect.kernels.compiled.internals import ignore_constants, subroutine_options

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
    **subroutine_options(),
}

signed = cast(Callable[[Any], int], np.int64)
"""To int64. Given a plain constant, numba would compile the callee once more for that value."""


def part(function: F) -> F:
    """A helper that becomes part of its callers."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


def step(function: F) -> F:
    """A helper that only calls big ones. Pasted in before compiling, it costs no second pass."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def routine(function: F) -> F:
    """A helper that LLVM may inline, unless its first statement is `hot()` or `cold()`."""
    return cast(F, numba.njit(forceinline=False, **_OPTIONS)(function))


def general(function: F) -> F:
    """A routine that is compiled once, and not once more for each constant that it is given."""
    compiled = routine(function)
    ignore_constants(compiled)
    return compiled


def _marker(*attributes: str) -> Any:
    @intrinsic
    def mark(typing: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
            for attribute in attributes:
                builder.function.attributes.add(attribute)

        return numba.types.void(), build

    return mark


hot = _marker("noinline")
"""Gives an inner loop all the registers."""
cold = _marker("noinline", "optsize")
"""Spares a routine that seldom runs the time it would take to unroll and vectorise it."""
