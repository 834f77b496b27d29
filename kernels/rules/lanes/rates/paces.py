"""Each point's path and rung, or the reason why it cannot be run."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.kernels.errors import InputError
from transect.kernels.model import Point, Points, count, point_at
from transect.kernels.rules.lanes.rates import Floats
from transect.kernels.rules.lanes.rates.shares import fastest
from transect.kernels.rules.lanes.rates.survey import Fault, Survey
from transect.kernels.rules.lanes.scheme import Scheme
from transect.kernels.rules.process import looks, rounding
from transect.kernels.rules.process.description import looked_at
from transect.kernels.rules.process.looks import FAR, NEAR
from transect.kernels.rules.process.spelling import spell
from transect.kernels.streams import canonical


class Paces(NamedTuple):
    """By point."""

    rungs: Floats
    """Bounds on a site's total rate, for a unit of weight."""
    is_slow: NDArray[np.bool_]
    can_absorb: NDArray[np.bool_]
    """False only where that is certain."""


def atoms_of(scheme: Scheme, points: Points) -> Floats:
    """By point, the value of each of the scheme's atoms."""
    values = np.empty((count(points), len(scheme.atoms)))
    for tree, column in scheme.atoms.items():
        values[:, column] = rounding.evaluate(tree, lambda leaf: points[leaf[1]].astype(float))
    return values


def rung(bounds: Floats) -> Floats:
    """Rates rounded up to 4, 5, 6 or 7 times a power of two. Lanes on a rung share a clock."""
    fraction, exponent = np.frexp(bounds * (1 - 1e-12))  # rounding must not lift one off its rung
    return np.ldexp(np.ceil(8 * fraction) / 8, exponent)


class Pacer:
    """It remembers its latest answers, as planning asks about the same points several times."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self.why_slow = scheme.why_slow()
        self._remembered = functools.lru_cache(maxsize=4)(self._paces)
        self._remembered_fastest = functools.lru_cache(maxsize=4)(self._find_fastest)

    def paces(self, points: Points) -> Paces:
        atoms = atoms_of(self._scheme, points)
        found = self._remembered(atoms.tobytes(), len(atoms))
        if isinstance(found, Fault):
            raise self._refusal(found, point_at(points, found.point), atoms[found.point])
        return found

    def require_sound(self, points: Points) -> NDArray[np.bool_]:
        """Refuse rates shown to be negative or undefined. Returns which points are proved sound."""
        atoms = atoms_of(self._scheme, points)
        rows, same = _distinct(atoms, np.ones(len(atoms), bool))
        is_sound = np.ones(len(rows), bool)
        slow = np.flatnonzero(np.isnan(self._fastest(atoms[rows])[0]))
        if len(slow):
            for fault in Survey(self._scheme, atoms[rows[slow]]).faults():
                row = int(rows[slow[fault.point]])
                if fault.around is not None:
                    raise self._refusal(fault, point_at(points, row), atoms[row])
                is_sound[slow[fault.point]] = False
        return is_sound[same]

    def _fastest(self, atoms: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        most, can_rest = self._remembered_fastest(atoms.tobytes(), len(atoms))
        return most.copy(), can_rest

    def _find_fastest(self, data: bytes, n_points: int) -> tuple[Floats, NDArray[np.bool_]]:
        if self.why_slow:
            return np.full(n_points, np.nan), np.ones(n_points, bool)
        return fastest(self._scheme, np.frombuffer(data).reshape(n_points, len(self._scheme.atoms)))

    def _paces(self, data: bytes, n_points: int) -> Paces | Fault:
        atoms = np.frombuffer(data).reshape(n_points, len(self._scheme.atoms))
        most, can_rest = self._fastest(atoms)
        is_slow = np.isnan(most)
        if is_slow.any():
            rows, same = _distinct(atoms, is_slow)
            survey = Survey(self._scheme, atoms[rows])
            for fault in survey.faults():
                return fault._replace(point=int(rows[fault.point]))
            most[is_slow] = survey.bounds()[same]
        return Paces(rung(most), is_slow, can_rest | is_slow)

    def _refusal(self, fault: Fault, point: Point, atoms: Floats) -> InputError:
        scheme, source = self._scheme, self._scheme.source
        rule, written = scheme.rules[fault.rule], scheme.written[fault.rule]
        quoted = f'"{source.arrow(rule)}" = "{spell(written.rate, source.states)}"'
        at = ", ".join(f"{name} = {canonical(point[name])}" for name in (*source.parameters, "N"))
        if (around := fault.around) is None:
            return InputError(
                f"The rate of {quoted} cannot be shown to stay finite and not negative at {at}. "
                "Write it as max(0, ...), and keep every divisor away from 0."
            )
        facts = []
        sides = (NEAR, around.neighbours, "neighbours"), (FAR, around.others, "other sites")
        for kinds, numbers, whom in sides:
            classes = looked_at(scheme.n_states, [rule], *kinds)
            if len(classes) == 1:
                continue
            for states in classes:
                names = " or ".join(source.states[state] for state in states)
                facts.append(f"{numbers[states[0]]:,} of its {sum(numbers):,} {whom} are {names}")
        where = f", for a site where {' and '.join(facts)}" if facts else ""
        rate = float(looks.rate(rule.rate, lambda atom: atoms[atom[1]], around))
        way_out = "Guard a divisor, root or log, as in max(0, ...) or max(1e-9, ...)"
        if rate < 0:
            way_out = "Write it as max(0, ...)"
        return InputError(
            f"The rate of {quoted} is {'undefined' if np.isnan(rate) else f'{rate:.6g}'} at {at}"
            f"{where}. {way_out}, or leave such points out."
        )


def _distinct(
    atoms: Floats, chosen: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """One row for each distinct one among the chosen; and for each of the chosen, which that is."""
    _, first, same = np.unique(atoms[chosen], axis=0, return_index=True, return_inverse=True)
    return np.flatnonzero(chosen)[first], same.ravel()
