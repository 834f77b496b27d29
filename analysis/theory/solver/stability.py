"""What happens near a fixed point: its modes, the growth of absent states, and its noise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from transect.analysis.theory.batches import Floats
from transect.analysis.theory.equations import Equations
from transect.analysis.theory.solver.faces import Face, Flags, alike, apply, invert, motion

_TRACE = 1e-40
"""The density of an invader, at which it changes nothing around it."""


class Mode(NamedTuple):
    """At each point, the eigenvalue within a face that has the greatest real part."""

    value: NDArray[np.complex128]
    pace: Floats
    """The fastest rate there."""

    @property
    def turns(self) -> Flags:
        return abs(self.value.imag) > 1e-12 * self.pace + 1e-4 * abs(self.value)

    @property
    def doubt(self) -> Floats:
        """A real part below this may be zero, but for the errors of the point and of rounding."""
        return np.where(self.turns, 1e-8 * abs(self.value), 1e-10 * self.pace)

    @property
    def decays(self) -> Flags:
        return self.value.real < -self.doubt

    @property
    def grows(self) -> Flags:
        return self.value.real > self.doubt


def _reduced(face: Face, x: Floats, parameters: Floats) -> Floats:
    return np.nan_to_num(face.basis.T @ face.jacobian(x, parameters) @ face.basis)


def leading_mode(face: Face, x: Floats, parameters: Floats) -> Mode:
    """Where nothing can move, it counts as decaying."""
    if not face.basis.size:
        return Mode(np.full(x.shape[1], -1 + 0j), np.ones(x.shape[1]))
    jacobian = _reduced(face, x, parameters)
    values = np.linalg.eigvals(jacobian).astype(complex)
    pace = np.maximum(abs(jacobian).max(axis=(1, 2)), face.motion(x, parameters)[1].sum(axis=0))
    return Mode(values[np.arange(len(values)), values.real.argmax(axis=1)], pace)


def leading_shift(face: Face, x: Floats, parameters: Floats, size: float) -> Floats:
    """A shift along the leading mode, of this size or as much as takes no unknown below half."""
    values, vectors = np.linalg.eig(_reduced(face, x, parameters))
    direction = face.basis @ vectors[np.arange(len(values)), :, values.real.argmax(axis=1)].real.T
    direction /= abs(direction).max(axis=0)
    room = np.where(abs(direction) > 1e-12, abs(x) / 2 / abs(direction).clip(1e-12), size)
    return (direction * np.minimum(room.min(axis=0), size)).clip(-abs(x) / 2, abs(x) / 2)


def invasion_rate(
    face: Face, x: Floats, parameters: Floats, invaders: Flags, followers: Flags
) -> Floats:
    """How fast some absent states grow from rare, once their surroundings have settled.

    The `followers` are all the states that are there once the invaders are. Around rare sites the
    equations are not linear, but they are homogeneous, so inverse iteration finds the growing mode.
    """
    equations = face.equations
    rare = ~equations.holds[~followers].any(axis=0) & ~face.kept
    counted = equations.densities[invaders].sum(axis=0)[rare]
    own = equations.holds[invaders][:, rare].any(axis=0)
    chances = face.densities @ x + (followers & ~face.present)[:, None]
    few, whole = equations.start(chances / chances.sum(axis=0))[rare], face.lift(x)
    shift = None
    for _ in range(60):
        few = (few / (counted @ few)).clip(1e-30, 1e20)
        whole[rare] = _TRACE * few
        speed, turnover = (each[rare] / _TRACE for each in motion(equations, whole, parameters))
        growth = counted @ speed
        if (abs(speed - growth * few)[own].max(axis=0) <= 1e-14 * turnover[own].max(axis=0)).all():
            break
        jacobian = equations.velocity.jacobian(whole, parameters)[:, rare][:, :, rare]
        shift = abs(jacobian).max(axis=(1, 2)) + 1e-280 if shift is None else 0.6 * shift
        shift = np.maximum(shift, 3 * abs(growth))
        relative = jacobian * few.T[:, None] / few.T[:, :, None] / shift[:, None, None]
        few = few * abs(apply(invert(np.eye(len(few)) - relative), np.ones_like(few)))
    is_neutral = abs(growth) <= 1e-15 * (counted @ turnover)
    if is_neutral.any():  # then it is their meetings with each other that decide
        whole[rare] = 1e-6 * few / few.max(axis=0)
        whole[face.kept] *= 1 - equations.densities[:, rare].sum(axis=0) @ whole[rare]
        speed, turnover = (counted @ each[rare] for each in motion(equations, whole, parameters))
        growth = np.where(is_neutral, speed - 1e-13 * turnover, growth)
    return growth


def variances(equations: Equations, x: Floats, parameters: Floats) -> Floats:
    """N times the variance of each density at stable fixed points, by linear noise.

    It is NaN where chance moves what the equations conserve, as then it grows without end.
    """
    found = np.full((len(equations.densities), x.shape[1]), np.nan)
    for present, rows in alike(equations.densities @ x > 0, np.flatnonzero(~np.isnan(x[0]))):
        own = parameters[:, rows]
        face = Face(equations, present, own)
        if not face.motion(x[face.kept][:, rows], own)[1].any():
            found[:, rows] = 0
            continue
        noise = equations.noise(x[:, rows], own)[:, face.kept][:, :, face.kept]
        wanders = np.trace(face.conserved @ noise @ face.conserved.T, axis1=1, axis2=2)
        stays = wanders <= 1e-6 * np.trace(noise, axis1=1, axis2=2)
        spread = np.zeros((len(present), len(rows)))
        if face.basis.size:
            jacobian, seen = _reduced(face, x[face.kept][:, rows], own), face.densities @ face.basis
            pace = abs(jacobian).max(axis=(1, 2), keepdims=True) + 1e-300
            covariance = lyapunov(jacobian / pace, face.basis.T @ noise @ face.basis / pace)
            spread = ((seen @ covariance) * seen).sum(axis=2).T.clip(0)
        found[:, rows] = np.where(stays, spread, np.nan)
    return found


def lyapunov(jacobian: Floats, noise: Floats) -> Floats:
    """The stationary covariances X, with J X + X J' + noise = 0; NaN unless J is stable.

    The Cayley transform turns this into the sum over k of A^k Q A'^k, and each squaring of A
    doubles the terms summed. scipy's solver takes one matrix at a time, ten times as slowly.
    """
    identity = np.eye(jacobian.shape[1])
    resolvent = np.linalg.inv(identity - jacobian)
    power = 2 * resolvent - identity
    covariance = 2 * resolvent @ noise @ resolvent.mT
    result = np.full_like(covariance, np.nan)
    rows = np.arange(len(power))
    for _ in range(40):
        covariance += power @ covariance @ np.ascontiguousarray(power.mT)
        power = power @ power
        size = abs(power).max(axis=(1, 2))
        result[rows[size < 1e-6]] = covariance[size < 1e-6]
        going = (size >= 1e-6) & (size < 1e12)
        if not going.all():
            rows, power, covariance = rows[going], power[going], covariance[going]
        if not rows.size:
            break
    return result
