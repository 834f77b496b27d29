"""Growing a pilot into a study, against running that study afresh."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Row, run_command


def _voter(rows: int, columns: int, sizes: list[int], seeds: int) -> dict[str, Any]:
    p, g = np.linspace(0.01, 0.16, 16)[:rows].tolist(), np.linspace(0.5, 1, 32)[:columns].tolist()
    parameters = {"p": p, "g": g, "N": sizes}
    return {"model": "voter", "seeds": seeds, "parameters": parameters, "run": {"duration": 2000}}


CASES = {
    "more points": (_voter(2, 2, [10_000], 32), _voter(16, 32, [10_000], 32)),
    "dearer points": (_voter(16, 32, [100], 8), _voter(16, 32, [100, 40_000], 8)),
    "more seeds": (_voter(16, 32, [1000], 1), _voter(16, 32, [1000], 320)),
}


def measure() -> Iterator[Row]:
    for name, (pilot, study) in CASES.items():
        grown, fresh = (run_command(study, 2, start).cpu_seconds for start in (pilot, None))
        yield Row(f"growing a pilot: {name}", grown, fresh, 1.5, "CPU s", lower_is_better=True)
