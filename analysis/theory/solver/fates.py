"""Where a start leads in the end, and on what evidence."""

import enum

import numpy as np

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.equations import Equations
from transect.analysis.theory.solver.faces import Face, Flags, Rows, alike, reachable, totals_of
from transect.analysis.theory.solver.orbits import follow_orbits
from transect.analysis.theory.solver.paths import RAREST, Paths, reach, tolerance_for
from transect.analysis.theory.solver.roots import isolated_roots
from transect.analysis.theory.solver.stability import leading_mode, leading_shift

APART = 0.01
"""Densities that differ by more than this belong to different states."""
_FEW = 1e-6
"""How much is put back of a state that died out, to see whether it stays away."""
_ROUNDS, _SEEDS = 10, 24


class Fate(enum.IntEnum):
    UNKNOWN = 0
    """The path neither came to rest nor closed."""
    STABLE = 1
    LINE = 2
    """It rests on a line of fixed points, at a place that depends on the start."""
    CYCLE = 3
    PRESUMED = 4
    """A state keeps coming back from next to nothing, and there is just one stable state."""
    CRASHES = 5
    """A state keeps coming back from next to nothing, and there is no stable state."""
    RIDGE = 6
    """It rests at an unstable state, from which the ways down lead to different ones."""


class Ends:
    """The `fate` of each start, and its unknowns `x`: NaN without an end, and a cycle's time mean.

    Paths are followed until they rest. A resting place is put to the test, and a path that can
    leave it goes on. With `cycles`, those that find no rest are followed more closely.
    """

    def __init__(
        self,
        equations: Equations,
        start: Floats,
        parameters: Floats,
        tolerance: float | None = None,
        cycles: bool = True,
    ) -> None:
        self._equations, self._parameters = equations, parameters
        self._tolerance = tolerance or tolerance_for(equations)
        self.x, self.fate = start.copy(), np.full(start.shape[1], Fate.UNKNOWN)
        self.peaks = equations.densities @ start
        self.amplitude = np.full(self.peaks.shape, np.nan)
        self.period = np.full(start.shape[1], np.nan)
        self.paused = np.zeros(start.shape[1], bool)
        self._revivals = np.zeros(self.peaks.shape, int)
        self._circling, self._abandoned = np.zeros((2, start.shape[1]), bool)
        for _ in range(_ROUNDS):
            is_open = (self.fate == Fate.UNKNOWN) & ~self._abandoned
            if (is_open & ~self._circling).any():
                self._flow(np.flatnonzero(is_open & ~self._circling))
            elif is_open.any() and cycles:
                self._circle(np.flatnonzero(is_open))
            else:
                break
            crashing = (self._revivals > 1).any(axis=0) & (self.fate == Fate.UNKNOWN)
            self._presume(np.flatnonzero(crashing & ~self._abandoned))
        self.x[:, np.isin(self.fate, [Fate.UNKNOWN, Fate.CRASHES, Fate.RIDGE])] = np.nan

    def _flow(self, rows: Rows) -> None:
        paths = reach(self._equations, self.x[:, rows], self._parameters[:, rows], self._tolerance)
        self.x[:, rows], self._circling[rows] = paths.x, ~paths.resting
        self.peaks[:, rows] = np.maximum(self.peaks[:, rows], paths.peaks)
        self.paused[rows] |= paths.paused
        self._examine(rows[paths.resting], paths.fading[:, paths.resting])

    def _circle(self, rows: Rows) -> None:
        orbits = follow_orbits(self._equations, self.x[:, rows], self._parameters[:, rows])
        self.x[:, rows], self.amplitude[:, rows], self.period[rows] = orbits[:3]
        self.fate[rows[~np.isnan(orbits.period)]] = Fate.CYCLE
        self._revivals[:, rows] += orbits.revived
        revived = orbits.revived.any(axis=0)
        self.x[:, rows[revived]] = self._sprinkled(rows[revived])
        self._circling[rows], self._abandoned[rows] = False, ~orbits.resting & ~revived
        self._examine(rows[orbits.resting], np.zeros_like(orbits.revived[:, orbits.resting]))

    def _examine(self, rows: Rows, fading: Flags) -> None:
        """Decide about paths that rest, or set them on their way again."""
        if not len(rows):
            return
        present = np.zeros(self.peaks.shape, bool)
        present[:, rows] = self._survivors(rows, fading)
        self.x[:, rows] *= ~(self._equations.holds.T @ ~present[:, rows])
        rows = rows[~self._revive(rows, ~present[:, rows] & (self.peaks[:, rows] > 0))]
        for states, some in alike(present, rows):
            self._judge(Face(self._equations, states, self._parameters[:, some]), some)
        for visited, some in alike(self.peaks > 0, rows[self.fate[rows] == Fate.STABLE]):
            for states, same in alike(present, some[(visited != present[:, some].T).any(axis=1)]):
                own = self._parameters[:, same]
                face, whole = (
                    Face(self._equations, each, own) for each in (states, visited | states)
                )
                if face.has_lines(whole):
                    self.fate[same] = Fate.LINE

    def _survivors(self, rows: Rows, fading: Flags) -> Flags:
        """The states that hold their own, and those that they keep making, however rare."""
        equations, x = self._equations, self.x[:, rows]
        densities = equations.densities @ x
        present = densities > np.where(fading, _FEW, RAREST)
        while True:
            left = x * ~(equations.holds.T @ ~present)
            made = equations.densities @ equations.velocity(left, self._parameters[:, rows]) > 0
            if not (made & ~present).any():
                return present
            present |= made

    def _sprinkled(self, rows: Rows) -> Floats:
        """With a little of every state that the path has met."""
        met = self.peaks[:, rows] > 0
        return (1 - _FEW) * self.x[:, rows] + _FEW * self._equations.start(met / met.sum(axis=0))

    def _revive(self, rows: Rows, lost: Flags) -> Flags:
        """Whether `lost` states come back, so that the path had only passed by a corner."""
        seen, returns = self._equations.densities, lost.sum(axis=0) > 0
        rows, lost = rows[returns], lost[:, returns]

        def decided(paths: Paths) -> Flags:
            most = (seen @ paths.x * lost).max(axis=0)
            return (most > 100 * _FEW) | (most < _FEW / 1e4)

        if len(rows):
            own = self._parameters[:, rows]
            paths = reach(self._equations, self._sprinkled(rows), own, 0.03, decided)
            revived = lost & (paths.peaks > 100 * _FEW)
            back = returns[returns.copy()] = revived.any(axis=0)
            self._revivals[:, rows] += revived
            self.x[:, rows[back]] = paths.x[:, back]
        return returns

    def _judge(self, face: Face, rows: Rows) -> None:
        """By the leading mode among the states that are left."""
        x, own = self.x[face.kept][:, rows], self._parameters[:, rows]
        mode = leading_mode(face, x, own)
        self.fate[rows[mode.decays | (mode.turns & ~mode.grows)]] = Fate.STABLE
        if (out := mode.turns & mode.grows).any():
            self.x[:, rows[out]] += face.lift(leading_shift(face, x[:, out], own[:, out], 0.03))
            self._circling[rows[out]] = True
        if (doubtful := ~mode.turns & ~mode.decays).any():
            shift = face.lift(leading_shift(face, x[:, doubtful], own[:, doubtful], 1e-3))
            self._push(rows[doubtful], shift, mode.grows[doubtful])

    def _push(self, rows: Rows, shift: Floats, grows: Flags) -> None:
        """Shift a fixed point both ways, and see whether the paths return, stay or part."""
        x, own = self.x[:, rows], np.tile(self._parameters[:, rows], 2)
        paths = reach(self._equations, np.hstack([x + shift, x - shift]), own, 1e-5)
        one, other = np.hsplit(paths.x, 2)
        distance = np.maximum(abs(one - x), abs(other - x)).max(axis=0)
        size, rests = abs(shift).max(axis=0), paths.resting.reshape(2, -1).all(axis=0)
        stays = ~grows & (distance <= 3 * size + _FEW)
        self.fate[rows[stays]] = np.where(distance > size / 10, Fate.LINE, Fate.STABLE)[stays]
        parts = abs(one - other).max(axis=0) > distance / 10
        self.fate[rows[~stays & rests & parts]] = Fate.RIDGE
        self.x[:, rows[~stays]] = one[:, ~stays]

    def _presume(self, rows: Rows) -> None:
        """Such troughs cannot be followed, so look for the stable states that the path may have."""
        equations = self._equations
        lasting = (equations.densities @ self.x > RAREST) | (self._revivals > 0)
        for states, some in alike(lasting, rows):
            own = self._parameters[:, some]
            face = Face(equations, reachable(equations, states, own), own)
            totals = totals_of(face.sums, self.x[face.kept][:, some]).repeat(_SEEDS, axis=1)
            seeds, own = np.tile(face.scattered(_SEEDS), len(some)), own.repeat(_SEEDS, axis=1)
            x, stable = isolated_roots(face, seeds, own, totals)
            if stable.any():
                stable[stable.copy()] = leading_mode(face, x[:, stable], own[:, stable]).decays
            for row, columns in zip(some, np.arange(len(stable)).reshape(-1, _SEEDS), strict=True):
                roots = face.lift(x[:, columns[stable[columns]]])
                if not roots.size:
                    self.fate[row] = Fate.CRASHES
                elif np.ptp(roots, axis=1).max() < _FEW:
                    self.fate[row], self.x[:, row] = Fate.PRESUMED, roots[:, 0]
                else:
                    self._abandoned[row] = True
