"""Putting many points to a theory: checked arguments, each distinct point once, the answers."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from transect.analysis.theory.interface import Prediction
from transect.kernels.errors import InputError, suggest

Floats = NDArray[np.float64]
T = TypeVar("T")


def within(name: str, value: ArrayLike, low: float = 0, high: float = 1) -> Floats:
    """`value` as an array of floats from `low` to `high`, by default a probability."""
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} = {value!r} is not a number or an array of numbers.") from None
    if (bad := values[~((low <= values) & (values <= high))]).size:
        raise InputError(f"{name} = {bad[0]:g} is out of range. Use {low:g} to {high:g}.")
    return values


def single(name: str, value: Any, low: float = 0, high: float = 1) -> float:
    """Like `within`, where an array makes no sense."""
    values = within(name, value, low, high)
    if values.size != 1:
        raise InputError(f"{name} has {values.size} values. Give one at a time.")
    return values.item()


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an integer from `low` to `high`."""
    number = single(name, value, low, high)
    if not number.is_integer():
        raise InputError(f"{name} = {number:g} is not a whole number. Use {round(number)}.")
    return int(number)


def validated(schema: Any, values: Mapping[str, Any]) -> Any:
    """Keywords as a model's parameters."""
    try:
        return schema(**values)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]} = {first['input']!r}: {first['msg']}.") from None


def batched(
    solve: Callable[..., Sequence[Floats] | Floats],
    *arguments: Floats,
    outputs: int,
    size: int,
    label: str = "",
) -> list[Floats]:
    """The `outputs` results of `solve`, in the shape to which the arguments broadcast.

    `solve` takes and returns columns. It is given the distinct rows, `size` at a time, which
    bounds memory and keeps its arrays in the processor's cache.
    """
    try:
        columns = np.broadcast_arrays(*arguments)
    except ValueError:
        shapes = ", ".join(str(argument.shape) for argument in arguments)
        raise InputError(
            f"Arguments of shapes {shapes} do not broadcast. For a grid, give one as a column."
        ) from None
    rows, inverse = np.unique(
        np.stack([column.ravel() for column in columns], axis=1), axis=0, return_inverse=True
    )
    results = np.empty((outputs, len(rows)))
    # On matrices this small, threads mostly wait for each other, above all on a busy machine.
    with threadpool_limits(1, "blas"):
        for first in watched(range(0, len(rows), size), label):
            results[:, first : first + size] = solve(*rows[first : first + size].T)
    return [result[inverse.ravel()].reshape(columns[0].shape)[()] for result in results]


def share(part: Floats, total: Floats, slack: float = 0) -> Floats:
    """A conditional probability, guarded against the 0/0 near an absorbing state."""
    ratio = part / np.maximum(total, 1e-200)
    return ratio.clip(-slack, 1 + slack, out=ratio)


def watched(parts: Sequence[T], label: str) -> Iterator[T]:
    """The parts in turn, under a progress bar once they have taken a second."""
    started = time.monotonic()
    for done, part in enumerate(parts):
        if label and time.monotonic() - started > 1:
            from rich.console import Console
            from rich.progress import track

            console = Console(stderr=True)
            hidden = not (console.is_terminal or console.is_jupyter)
            yield from track(
                parts[done:],
                label,
                len(parts),
                done,
                console=console,
                transient=True,
                disable=hidden,
            )
            return
        yield part


def chosen(asked: Any, known: Collection[str]) -> Collection[str]:
    """The option `theories`: by default all, or else one name or several."""
    names = known if asked is None else str(asked).split(",") if isinstance(asked, str) else asked
    for name in names if isinstance(names, Collection) else [names]:
        if name not in list(known):
            raise InputError(f"Unknown theory {name!r}. {suggest(str(name), known)}")
    return names


class Answer:
    """What one theory has found so far, at every point of a sweep."""

    def __init__(self, size: int) -> None:
        self.values: dict[str, Floats] = defaultdict(lambda: np.full(size, np.nan))
        self.several = np.zeros(size, bool)
        self.notes: list[str] = []

    def say(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def prediction(self, quantity: str, theory: str, label: str) -> Prediction:
        values, note = self.values[quantity], " ".join(self.notes)
        return Prediction(quantity, theory, label, values, note, self.several)
