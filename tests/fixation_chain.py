"""The master equation of a tiny ring of `vmd`, `fvmd` or `clvmd`: answers without noise.

A state lists (a, b) for each site. Births stop at `cap` individuals, which must be out of reach.
"""

import itertools
from collections import Counter

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab, expm_multiply


class Chain:
    def __init__(self, L, rho, s=0, D_A=1, D_B=1, lam=0, mu=0, gamma=0, gamma2=None, cap=20):
        gamma2 = gamma if gamma2 is None else gamma2

        def events(state):
            grows, death = mu * (sum(state) < cap), 0 if gamma else mu
            for x in range(L):
                A, B = 2 * x, 2 * x + 1
                a, b = state[A], state[B]
                yield lam * (1 + s / 2) * a * b, B, A
                yield lam * (1 - s / 2) * a * b, A, B
                yield grows * a, None, A
                yield grows * b, None, B
                yield death * a + gamma * a * (a - 1) + gamma2 * (1 - s) * a * b, A, None
                yield death * b + gamma * b * (b - 1) + gamma2 * (1 + s) * a * b, B, None
                for step in -2, 2:
                    yield D_A * a / 2, A, (A + step) % (2 * L)
                    yield D_B * b / 2, B, (B + step) % (2 * L)

        n = round(L * rho)
        starts = _placements(L, n // 2, n - n // 2)
        states = list(starts)
        index = {state: i for i, state in enumerate(states)}
        entries = []
        for i, state in enumerate(states):  # the list grows as states are found
            if not (any(state[::2]) and any(state[1::2])):
                continue
            for rate, source, target in events(state):
                if rate > 0:
                    after = list(state)
                    for cell, change in (source, -1), (target, 1):
                        if cell is not None:
                            after[cell] += change
                    j = index.setdefault(tuple(after), len(states))
                    if j == len(states):
                        states.append(tuple(after))
                    entries += [(rate, i, j), (-rate, i, i)]
        rates, rows, columns = zip(*entries, strict=True)
        self.generator = sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2)
        self.start = np.pad(list(starts.values()), (0, len(states) - len(starts)))
        self.counts = np.array(states).reshape(-1, L, 2)
        self.n_A, self.n_B = self.counts.sum(1).T

    def fixation(self):
        """F_B, t_A and t_B."""
        live = self.n_A * self.n_B > 0
        inner = -self.generator[live][:, live]
        scaling = sparse.diags_array(1 / inner.diagonal())

        def solve(right):
            solution, failed = bicgstab(inner, right, rtol=1e-11, M=scaling)
            assert not failed
            return solution

        b_wins = solve(self.generator[live] @ (self.n_A == 0))
        start = self.start[live]
        f_b = start @ b_wins
        return f_b, start @ solve(1 - b_wins) / (1 - f_b), start @ solve(b_wins) / f_b

    def at(self, time):
        """The probability of each state at a time, with decided histories held still."""
        return expm_multiply(time * self.generator.T, self.start)


def _placements(length, a, b):
    def spread(n):
        choices = itertools.product(range(length), repeat=n)
        ways = Counter(tuple(map(choice.count, range(length))) for choice in choices)
        return [(counts, k / length**n) for counts, k in ways.items()]

    return {
        tuple(itertools.chain(*zip(of_a, of_b, strict=True))): p * q
        for (of_a, p), (of_b, q) in itertools.product(spread(a), spread(b))
    }
