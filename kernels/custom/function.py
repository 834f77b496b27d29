"""A user's function as a model: one call is one run."""

import ast
import contextlib
import functools
import inspect
import sys
import time
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from transect.kernels.custom.inspection import is_compiled, stray_draw
from transect.kernels.custom.origins import place
from transect.kernels.custom.packing import pack, unpack
from transect.kernels.custom.repeatability import StrayDraw, Watch
from transect.kernels.custom.returned import Labelled, Value, convert
from transect.kernels.custom.signature import Signature, SignatureError, read_signature
from transect.kernels.custom.source.home import Home
from transect.kernels.custom.tracing import describe, is_compile_error, pass_on_ctrl_c
from transect.kernels.errors import InputError
from transect.kernels.model import Model, Point, Points, Schema, State, Variable, count, point_at
from transect.kernels.streams import Streams

_SECONDS_PER_STEP = 1e-8
MOST_ARRAY_BYTES = 64 * 2**20
"""A block ends early once it holds this much: the size of arrays is not known in advance."""
_ARRAYS = "arrays up to call "


class FunctionModel(Model[Schema]):
    """Calls a function for each point and seed, and can pause between calls.

    Every parameter is shared, so a seed gives each point the same generator unless common random
    numbers are off. Arrays take their shape only as they are returned, so `variables` and `results`
    know only of numbers, and the engine asks for what was `returned`.
    """

    Settings = Schema
    function: ClassVar[Any]
    signature: ClassVar[Signature]
    file: ClassVar[str]
    home: ClassVar[Home | None]
    watch: ClassVar[Watch]

    def check(self, points: Points) -> None:
        """Compile a numba function now, so that its errors do not come back as failed runs."""
        if is_compiled(self.function) and not self.function.signatures:
            values = {self.signature.generator or "": np.random.default_rng(0)} | point_at(
                points, 0
            )
            types = (self.function.typeof_pyval(values[name]) for name in self.signature.arguments)
            try:
                self.function.compile(tuple(types))
            except Exception as error:
                raise InputError(self._describe(error)) from error

    def is_random(self, points: Points) -> bool:
        return self.signature.generator is not None

    def shared(self) -> frozenset[str]:
        return frozenset(self.Parameters.model_fields)

    def block_limits(self, point: Point) -> tuple[int, int]:
        return 1, 2**16

    def variables(self) -> dict[str, Variable]:
        return {name: each.variable for name, each in self.signature.results.items()}

    def start(self, points: Points, streams: Streams) -> State:
        shape = count(points), len(streams.seeds)
        return {
            "points": pack([point_at(points, row) for row in range(shape[0])]),
            "generators": streams.states("events"),
            "values": np.full((*shape, len(self.variables())), np.nan),
            "failure": np.full(shape, -1, np.int32),  # a position in `messages`
            "messages": pack([]),
            "calls": np.zeros(1, np.int64),
        }

    def advance(self, state: State, work_budget: int) -> bool:
        deadline = time.monotonic() + work_budget * _SECONDS_PER_STEP
        points, failure = unpack(state["points"]), state["failure"]
        messages = {text: i for i, text in enumerate(unpack(state["messages"]))}
        calls, arrays, held = int(state["calls"][0]), [], _array_bytes(state)
        with self.home.entered() if self.home else contextlib.nullcontext():
            while calls < failure.size:
                row, seed = divmod(calls, failure.shape[1])
                calls += 1
                try:
                    run = functools.partial(self._run, points[row], state["generators"][seed])
                    for position, value in enumerate(self.watch.checked(run)):
                        if isinstance(value, Labelled):
                            arrays.append((row, seed, position, value))
                            held += value.values.nbytes
                        else:
                            state["values"][row, seed, position] = value
                except BaseException as error:
                    pass_on_ctrl_c(error)
                    text = str(error) if type(error) is StrayDraw else self._describe(error)
                    code = failure[row, seed] = messages.setdefault(text, len(messages))
                    if is_compile_error(error):  # each further call would compile again, and fail
                        failure.flat[calls:], calls = code, failure.size
                    elif isinstance(error, StrayDraw) and error.untraced:
                        failure[...], calls = code, failure.size
                if time.monotonic() >= deadline or held >= MOST_ARRAY_BYTES:
                    break
        state["calls"][0], state["messages"] = calls, pack(list(messages))
        if arrays:
            state[f"{_ARRAYS}{calls}"] = pack(arrays)
        return calls == failure.size or held >= MOST_ARRAY_BYTES

    def has_arrays(self, state: State) -> bool:
        return _array_bytes(state) > 0

    def returned(self, state: State) -> dict[tuple[int, int], list[Value]]:
        """The values of each call that was made and did not fail, by (point, seed) position."""
        made = np.argwhere(state["failure"] < 0).tolist()
        width, calls = state["failure"].shape[1], state["calls"][0]
        runs = {(i, j): state["values"][i, j].tolist() for i, j in made if i * width + j < calls}
        for name in state:
            for i, j, position, array in unpack(state[name]) if name.startswith(_ARRAYS) else ():
                if (i, j) in runs:
                    runs[i, j][position] = Labelled(*array)
        return runs

    def progress(self, state: State) -> float:
        return int(state["calls"][0]) / state["failure"].size

    def results(self, state: State) -> dict[str, NDArray[Any]]:
        results = {}
        for position, (name, variable) in enumerate(self.variables().items()):
            values = state["values"][..., position]
            if variable.dtype != "float64":
                values = np.nan_to_num(values, nan=-1)
            results[name] = values.astype(variable.dtype)
        return results

    def failures(self, state: State) -> dict[tuple[int, int], str]:
        messages, failure = unpack(state["messages"]), state["failure"]
        return {(i, j): messages[failure[i, j]] for i, j in np.argwhere(failure >= 0).tolist()}

    def _describe(self, error: BaseException) -> str:
        return describe(error, self.file, self.home.code if self.home else "")

    def _run(self, point: dict[str, Any], words: NDArray[np.uint64]) -> list[Value]:
        signature = self.signature
        if signature.generator:
            generator = np.random.Generator(np.random.PCG64(words))
            point = {**point, signature.generator: generator}
        returned = self.function(
            *(point[name] for name in signature.arguments if name not in signature.by_keyword),
            **{name: point[name] for name in signature.by_keyword},
        )
        return convert(returned, signature.results, self._taken)

    @functools.cached_property
    def _taken(self) -> set[str]:
        """The names in a store and in its statistics."""
        endings = "", "_error", "_count", "_low", "_high"
        statistics = (name + ending for name in self.signature.results for ending in endings)
        return {"seed", "point", "status", "count", *self.Parameters.model_fields, *statistics}


def _array_bytes(state: State) -> int:
    return sum(entry.nbytes for name, entry in state.items() if name.startswith(_ARRAYS))


def wrap_function(
    function: Any, name: str, version: str, code: str, home: Home | None = None
) -> type[Model[Any]]:
    """A model that calls `function`, plain or compiled by numba. `code` is the text of its file."""
    plain = inspect.unwrap(function)
    if not inspect.isfunction(plain):
        raise InputError(f"The model {name} is neither a function nor a transect.kernels.Model.")
    file, tree = plain.__code__.co_filename, ast.parse(code)
    try:
        signature = read_signature(plain, tree)
    except SignatureError as error:
        where = place(file, code, plain.__code__.co_firstlineno)
        raise InputError(f"{where}: {name} {error}.") from None
    except Exception as error:
        reason = describe(error, file, code)
        raise InputError(f"{reason}, in the annotations of {name}.") from error
    if stray := stray_draw(tree):
        where = place(file, code, stray.lineno, stray.col_offset)
        raise InputError(
            f"{where}: {ast.unparse(stray.func)} does not draw from the run's "
            f"generator, so no run could be repeated. Let {name} take rng: np.random.Generator, "
            "and call rng.random(), rng.integers(n) and so on."
        )
    # Compiled code that holds the GIL would silence its worker's heartbeat.
    package = plain.__module__.partition(".")[0]
    beside = [m for key, m in list(sys.modules.items()) if home and key.startswith(f"{package}.")]
    namespaces = plain.__globals__, *map(vars, beside)
    for member in (function, *(each for names in namespaces for each in names.values())):
        if is_compiled(member) and member.targetoptions.get("nopython"):
            member.targetoptions["nogil"] = True
    members = {
        "__doc__": plain.__doc__,
        "name": name,
        "version": version,
        "Parameters": signature.parameters,
        "function": staticmethod(function),
        "signature": signature,
        "file": file,
        "home": home,
        "watch": Watch(name, plain.__globals__, code),
    }
    return type(name, (FunctionModel,), members)
