"""A rough forecast of the work in one history, for sizing tasks."""

import math

from transect.kernels.fixation.history import Rules

_SECONDS_PER_STEP = 1e-8


def _lifetime(rules: Rules, length: int, population: float) -> float:
    """Time to fixation: that of a well-mixed ring plus that of crossing it, cut by selection."""
    slow, fast = sorted((rules.hop_a, rules.hop_b))
    noise = 2 * rules.conversion / length + 2 * rules.birth / population
    lifetime = 1.4 / noise if noise else math.inf
    if length > 1:
        lifetime += 0.5 * length**2 / (3 * slow + fast) if fast else math.inf
    advantage = population * rules.s
    if rules.crowding and fast:
        mean = (slow + fast) / 2
        advantage += (
            length * (rules.hop_a - rules.hop_b) / mean / (1 + 4 * mean / rules.birth) ** 0.5
        )
    lifetime *= (1 + math.log1p(abs(advantage) / 8)) / (1 + abs(advantage) / 8)
    if rules.rivalry < 1:  # each species is held up when rare, and loses only by a rare slump
        lifetime *= math.exp(min(population * (1 - rules.rivalry) / (1 + rules.rivalry) / 4, 100))
    if rules.death:
        lifetime = min(lifetime, population / rules.death)
    elif not fast and not rules.birth:
        lifetime = min(lifetime, 1 / rules.conversion)
    return min(lifetime, rules.duration)


def seconds_per_history(rules: Rules, length: int, split: bool) -> float:
    """CPU seconds, to a factor of about three."""
    start = rules.start_a + rules.start_b
    population = max(2.0, rules.birth * length / rules.crowding) if rules.crowding else start
    time = rules.duration if rules.past_fixation else _lifetime(rules, length, population)
    steps = start + time * population * (2 * rules.birth + max(rules.hop_a, rules.hop_b))
    if rules.conversion:
        # Conversions take the count of A on a random walk to either end.
        walk = min(rules.start_a * rules.start_b, start / max(abs(rules.s), 1e-9))
        steps += min(walk, rules.conversion * time * start**2 / (2 * length))
    if rules.crowding and not split:
        # Every site is offered draws as if it were as full as the fullest.
        density = population / length
        fullest = density + 2 + math.sqrt(2 * density * math.log(length))
        steps *= max(1.0, min(fullest / density, 30) ** 1.5 / 2)
    if split:
        steps = 2 * steps + time / rules.dt * length
    return min(_SECONDS_PER_STEP * (steps + 20 * length), 1e12)
