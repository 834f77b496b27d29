"""Numbers that write LLVM's IR when NumPy works on them.

So the one evaluator, `process.rounding`, also generates the code of a formula.
"""

from typing import Any

import numpy as np
from llvmlite import ir

REAL, FLAG = ir.DoubleType(), ir.IntType(1)

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_ARITHMETIC |= {"negative": "fneg"}
_LOGIC = {"bitwise_and": "and_", "bitwise_or": "or_"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_COMPARISONS |= {"equal": "=="}
_CALLS = {name: f"llvm.{name}.f64" for name in ("exp", "log", "sqrt", "sin", "cos", "floor")}
_CALLS |= {"absolute": "llvm.fabs.f64", "power": "llvm.pow.f64", "tanh": "tanh"}


class Number(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def real(self, x: Any) -> Any:
        """Any operand as a double."""
        if not isinstance(x, Number):
            return REAL(float(x))
        return self.builder.uitofp(x.value, REAL) if x.value.type == FLAG else x.value

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> "Number":
        return Number(self.builder, self._write(ufunc.__name__, inputs))

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        flag, yes, no = inputs
        if not isinstance(flag, Number):
            return yes if flag else no
        return Number(self.builder, self.builder.select(flag.value, self.real(yes), self.real(no)))

    def _write(self, name: str, inputs: tuple[Any, ...]) -> Any:
        b = self.builder
        if name in _LOGIC:
            flags = (x.value if isinstance(x, Number) else FLAG(bool(x)) for x in inputs)
            return getattr(b, _LOGIC[name])(*flags)
        reals = [self.real(x) for x in inputs]
        if name in _ARITHMETIC:
            return getattr(b, _ARITHMETIC[name])(*reals)
        if name in _COMPARISONS:
            return b.fcmp_ordered(_COMPARISONS[name], *reals)
        if name in ("not_equal", "isnan"):
            return b.fcmp_unordered("!=", reals[0], reals[-1])
        if name in ("minimum", "maximum"):  # NaN if either is
            x, y = reals
            chosen = b.select(b.fcmp_ordered("<" if name == "minimum" else ">", x, y), x, y)
            return b.select(b.fcmp_unordered("!=", x, x), x, chosen)
        if (function := b.module.globals.get(_CALLS[name])) is None:
            function = ir.Function(
                b.module, ir.FunctionType(REAL, [REAL] * len(reals)), _CALLS[name]
            )
        return b.call(function, reals)
