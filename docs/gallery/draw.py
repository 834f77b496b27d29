"""Redraw the gallery at paper scale: `make gallery`, or `python docs/gallery/draw.py [STUDY ...]`.

The stores stay in build/gallery, so a second call only draws.
"""

import shutil
import sys
from pathlib import Path

from transect import sweeps

HERE = Path(__file__).parent
SEEDS = {"voter-fig8": 1, "voter-fig9": 1, "fixation-fig2": 1000, "fixation-table1": 100}
"""For the studies that take over 15 CPU minutes in full."""


def draw(name: str) -> None:
    folder = HERE.parents[1] / "build" / "gallery" / f"{name}-paper"
    made = sweeps.reproduce(name, "paper", folder, seeds=SEEDS.get(name))
    for check in made.checks:
        print(name, *check.cells(), sep=" | ")
    shutil.copy(folder / "figure.png", HERE / f"{name}.png")


if __name__ == "__main__":
    for study in sys.argv[1:] or [each.name for each in sweeps.Study.built_in()]:
        draw(study)
