"""Kill a sweep's processes with SIGKILL at random moments, then compare it with a clean run.

    python tests/chaos.py --kills 20 --seed 1 voter vmd

Each kill hits a worker, the driver or everything. Both stores must end with the same bits, and
a chunk that is done must never be written again.
"""

import argparse
import contextlib
import random
import tempfile
import time
from pathlib import Path

import psutil
from processes import TRANSECT, Command, write
from stores import assert_same_bits, named

from transect import sweeps
from transect.analysis.dataset.labels import DONE
from transect.sweeps.store.layout import find_layout
from transect.sweeps.store.storage.places import open_objects

# Parameters, run settings, and the seeds that make about a second of work.
SWEEPS = {
    "voter": ({"p": [0.0, 0.1], "g": [0.6, 0.7], "N": [10_000]}, {"duration": 20_000}, 1),
    "rules": ({"b": [0.5, 0.6], "m": 0.1, "N": [10_000]}, {"duration": 3_000}, 1),
    "events": (
        {"b": [0.5, 0.6], "m": 0.1, "N": [10_000]},
        {"duration": 2_000, "method": "events"},
        1,
    ),
    "meadow": (
        {"b": [1.0, 2.0], "m": 0.3, "N": [2_500], "lattice": "square"},
        {"duration": 100, "start": "exact", "until": "total(grass) == N"},
        1,
    ),
    "game": (
        {"b": [0.1, 0.5], "m": 0.01, "N": [2_000], "lattice": "erdos_renyi", "graph_degree": 4},
        {"duration": 200},
        4,
    ),
    "habitat": ({"p_g": [0.42, 0.43], "L": 128}, {"duration": 2_000}, 1),
    "vmd": ({"L": 8, "rho": 4, "D_B": [0.0, 1.0]}, {}, 8_000),
    "fvmd": ({"L": 8, "rho": 4, "D_B": [0.0, 1.0]}, {}, 8_000),
    "clvmd": ({"L": 32, "rho": 64, "D_B": [0.9]}, {"duration": 2_000}, 4),
    "nonlocal_lv": ({"c21": [3.0, 4.0], "start": "noise", "d2": 0.01}, {"duration": 5_000}, 50),
}
VICTIMS = ("worker", "driver", "everything")


def finished_files(store, seeds):
    """When each file was written, of the chunks that have all their runs up to `seeds`."""
    objects = open_objects(store)
    layout = find_layout(objects)
    if layout is None:
        return {}
    runs, files = layout.runs, {}
    for index in runs.status.stored(objects):
        rows, width = runs.rows(index), runs.status.chunks[-1]
        status = runs.read_status(objects, index).reshape(-1, width)
        if (status[rows, : seeds - index[-1] * width] == DONE).all():
            for array in runs.status, *runs.results:
                key = array.key(next(array.indices(index)))
                files[key] = (store / key).stat().st_mtime_ns
    return files


def strike(command, victim, rng):
    driver, *others = command.family() or [None]
    with contextlib.suppress(psutil.NoSuchProcess):
        workers = [process for process in others if not process.children()]
        targets = {"driver": [driver], "everything": [driver, *others]}.get(victim)
        for process in filter(None, targets or rng.sample(workers, min(1, len(workers)))):
            process.kill()


def shake(model, kills, seed, folder):
    """Returns the kills that met a running sweep. If it ends too soon, it is given more seeds."""
    rng, (parameters, run, seeds) = random.Random(seed), SWEEPS[model]
    sweep = {"model": named(model), "seeds": 2 * seeds, "parameters": parameters, "run": run}
    store, finished, dealt = folder / "shaken.zarr", {}, []
    arguments = ["run", folder / "shaken.toml", "--workers", 2, "--checkpoint-every", 0.2]

    def check_finished():
        now = finished_files(store, sweep["seeds"])
        assert finished.items() <= now.items(), "a finished chunk was written again"
        finished.update(now)

    with contextlib.ExitStack() as commands:  # the workers of a killed driver are left to linger
        command, victims = None, []
        while len(dealt) < kills:
            if command is None or command.process.poll() is not None:
                if command is not None and command.process.returncode >= 0:
                    assert command.process.returncode == 0, command.err
                    check_finished()
                    sweep["seeds"] += 2 * seeds
                    # The last chunk may have room for some of the new seeds.
                    finished = finished_files(store, sweep["seeds"])
                write(folder / "shaken.toml", sweep)
                command = commands.enter_context(Command(*TRANSECT, *arguments))
            if rng.random() < 0.8:  # otherwise the kill may fall in start-up or in an extension
                command.says("runs (are )?done")
            time.sleep(rng.uniform(0, 1.2))
            if command.process.poll() is None:
                victims = victims or rng.sample(VICTIMS, len(VICTIMS))
                dealt.append(victims.pop())
                strike(command, dealt[-1], rng)
                if dealt[-1] != "worker":
                    command.wait()
            check_finished()
        if command.process.poll() is not None:
            command = commands.enter_context(Command(*TRANSECT, *arguments))
        assert command.wait(3600) == 0, command.err
    check_finished()
    assert finished and sweeps.verify(store).ok
    assert not list(store.glob("_transect/checkpoints/*"))
    assert_same_bits(store, sweeps.run(sweep, folder / "clean.zarr", workers=2, progress=False))
    return dealt


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("models", nargs="*", help=f"by default {', '.join(SWEEPS)}")
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.models or SWEEPS:
        with tempfile.TemporaryDirectory() as scratch:
            dealt = shake(name, options.kills, options.seed, Path(scratch))
        tally = ", ".join(f"{victim} {dealt.count(victim)}" for victim in VICTIMS)
        print(f"{name}: the same bits after {len(dealt)} kills ({tally})", flush=True)
