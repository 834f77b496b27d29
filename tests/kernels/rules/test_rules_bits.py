"""A run's bits follow from its labels, and its results from its states."""

import hashlib
import subprocess
import sys

import networkx
import numpy as np
import pytest
from rule_models import CAPPED, CONTACT, CYCLIC, DRYLANDS, ISING, SIS, load, simulate, sweep, table
from scipy import stats

from transect.kernels.compiled import machine_code
from transect.kernels.model import point_at
from transect.kernels.rules.lanes.tables import slow
from transect.kernels.space.graphs import lattice_graph, neighbours_of
from transect.kernels.space.lattices import DIMENSIONS, neighbours

ALL = {"record": ["series", "histogram", "pairs", "snapshots"], "snapshot_every": 7.3}
HUBS = {"network": networkx.barabasi_albert_graph(300, 2, seed=1)}
BOWL = table("a b", {"a -> b": "far(b)^2 - x * far(b) + 0.25", "b -> a": "0.1 * near(a)"})
SIXTEEN = table(
    " ".join(f"s{i}" for i in range(16)),
    {f"s{i} -> s{j}": f"x * {1 + j} * near(s{j})" for i in range(16) for j in range(i)},
)
# A model, the parameter that is swept and its range, and the others.
CASES = {
    "contact": (CONTACT, "r", (0.3, 4), {"N": 400, "lattice": "square"}),
    "drylands": (DRYLANDS, "b", (0.3, 2), {"N": 343, "lattice": "cubic", "m": 0.2}),
    "capped": (CAPPED, "b", (0.1, 2), {"N": 1024, "lattice": "hexagonal", "m": 0.2}),
    "ising": (ISING, "T", (1, 9), {"N": 400, "lattice": "moore", "edges": "closed"}),
    "cyclic": (CYCLIC, "e", (0, 2), {"N": 300, "radius": 3}),
    "sis": (SIS, "beta", (0.01, 1), {"lattice": "network"}),
    "both paths": (BOWL, "x", (0, 1), {"N": 700}),
    "sixteen": (SIXTEEN, "x", (0.01, 0.1), {"N": 100, "lattice": "square"}),
}


def grid(case, points, run=None, duration=30):
    model, name, span, others = CASES[case]
    run = (run or {}) | (HUBS if case == "sis" else {})
    return sweep(model, duration, 2, run, **{name: np.linspace(*span, points).tolist()}, **others)


def assert_same(one, other, rows=slice(None)):
    for name in other:
        np.testing.assert_array_equal(one[name][rows], other[name], name)


@pytest.mark.parametrize("case", CASES)
def test_the_block_the_pauses_and_the_extras_change_no_bit(case):
    document = grid(case, 300, ALL)
    whole = simulate(document)
    for rows in slice(299, 300), slice(0, 1), slice(3, 300, 40), slice(1, 300, 9), slice(0, 300, 3):
        assert_same(whole, simulate(document, budget=997, rows=rows), rows)
    assert_same(whole, simulate(grid(case, 300)))


def test_the_slow_paths_tables_change_no_bit(monkeypatch):
    """With a single row, every event that might fire is worked out from the rate itself."""
    document = grid("capped", 10, ALL, 100)
    usual = simulate(document)
    monkeypatch.setattr(slow, "MOST_ROWS", 1)
    assert_same(usual, simulate(document))


def test_spacing_and_order_change_neither_the_version_nor_a_bit():
    rules = {"infected->empty": "1.0  # recovery", " empty → infected": "(r)*near( infected )"}
    documents = [
        grid("contact", 3) | {"model": CONTACT | {"rules": r}} for r in (CONTACT["rules"], rules)
    ]
    assert len({load(each)[0].version for each in documents}) == 1
    assert_same(*map(simulate, documents))


def test_a_longer_run_continues_a_shorter_one():
    run = {"record": ["series"], "burn_in": 0}
    short = simulate(grid("contact", 3, run | {"sample_every": 0.5}, 10))["rho_empty_series"]
    long = simulate(grid("contact", 3, run | {"sample_every": 0.1}, 20))["rho_empty_series"]
    np.testing.assert_array_equal(long[..., :101:5], short)


def fingerprint():
    digest = hashlib.sha256()
    for case in CASES:
        for name, values in sorted(simulate(grid(case, 3, ALL)).items()):
            digest.update(name.encode() + np.nan_to_num(values, nan=-1).tobytes())
    return digest.hexdigest()[:16]


def test_the_bits_are_those_of_this_model_version():
    assert (load(grid("contact", 1))[0].version, fingerprint()) == (
        "rules1-6858c804dfae",
        "8ef29ec746efa068",
    )


@pytest.mark.slow  # compiles everything a second time
def test_a_processor_without_vector_instructions_gives_the_same_bits(monkeypatch):
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.setenv("PYTHONPATH", ":".join(sys.path))
    script = f"import runpy; print(runpy.run_path({__file__!r})['fingerprint']())"
    assert (
        subprocess.check_output([sys.executable, "-c", script], text=True).strip() == fingerprint()
    )


@pytest.mark.parametrize("case", ["contact", "ising", "cyclic", "sis"])
def test_every_result_follows_from_the_snapshots(case):
    run = ALL | {"sample_every": 0.25, "snapshot_every": 0.25, "burn_in": 14, "bins": 10}
    model, points, _ = load(document := grid(case, 70, run))
    results, states = simulate(document), model.process.states
    graph = model.sites(point_at(points, 0)).graph
    tails, heads = np.array([(i, j) for i in range(graph.sites) for j in neighbours_of(graph, i)]).T
    for i, state in enumerate(states):
        here = results["snapshots"] == i
        series = here.mean(axis=-1)
        samples = series[..., -64:]
        spread = samples - samples.mean(axis=-1, keepdims=True)
        bins = np.minimum(here.sum(axis=-1)[..., -64:, None] * 10 // graph.sites, 9)
        expected = {
            "": samples.mean(axis=-1),
            "_series": series,
            "_final": series[..., -1],
            **{
                ending: (spread**n).mean(axis=-1)
                for n, ending in enumerate(["_var", "_m3", "_m4"], 2)
            },
            "_drift": (samples[..., 32:] - samples[..., :32]).mean(axis=-1),
            "_sem": stats.sem(samples.reshape(70, 2, 32, 2).mean(axis=-1), axis=-1),
            "_histogram": (bins == np.arange(10)).mean(axis=-2),
        }
        for ending, values in expected.items():
            np.testing.assert_allclose(results[f"rho_{state}{ending}"], values, 1e-7, 1e-13)
        last = results["snapshots"][::10, :, -64:, heads] == len(states) - 1
        pairs = (here[::10, :, -64:, tails] & last).mean(axis=(-2, -1))
        np.testing.assert_allclose(results[f"pair_{state}_{states[-1]}"][::10], pairs)
    if case in ("contact", "sis"):
        died, times = results["absorption_time"], np.arange(121) / 4
        assert 0 < np.isfinite(died).mean() < 1
        assert ((series == 0) == (times >= died[..., None])).all()


def test_new_values_compile_nothing_and_a_damaged_file_is_compiled_again(monkeypatch, tmp_path):
    compiled, compile_ = [], machine_code._compile
    monkeypatch.setattr(machine_code, "_compile", lambda *a: compiled.append(a) or compile_(*a))
    monkeypatch.setattr(machine_code, "cache_folder", lambda _: tmp_path)
    monkeypatch.setattr(machine_code, "_engines", {})
    first = simulate(grid("drylands", 1))
    simulate(sweep(DRYLANDS, 5, b=np.linspace(0.3, 9, 400), m=0, N=50))
    machine_code._engines.clear()  # as in another worker
    assert_same(first, simulate(grid("drylands", 1)))
    assert len(compiled) == 1
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    machine_code._engines.clear()
    assert_same(first, simulate(grid("drylands", 1)))
    assert len(compiled) == 2


@pytest.mark.parametrize(
    ("lattice", "side", "radius"),
    [
        ("ring", 9, 3),
        ("ring", 4, 3),
        ("square", 2, 1),
        ("cubic", 4, 1),
        ("moore", 6, 2),
        ("hexagonal", 5, 1),
    ],
)
def test_graphs_are_the_lattices(lattice, side, radius):
    shape = (side,) * DIMENSIONS[lattice]
    whole, closed = (lattice_graph(lattice, shape, radius, each) for each in (False, True))
    position = np.transpose(np.unravel_index(range(whole.sites), shape))
    for site, expected in enumerate(neighbours(whole.sites, lattice, radius).T):
        assert neighbours_of(whole, site).tolist() == expected.tolist()
        if side > 2 * radius:
            inside = abs(position[expected] - position[site]).max(axis=1) <= radius
            assert neighbours_of(closed, site).tolist() == expected[inside].tolist()
    assert closed.census.sum() == whole.sites


@pytest.mark.parametrize(("lattice", "side"), [("ring", 40), ("hexagonal", 7), ("cubic", 5)])
def test_the_kernel_looks_at_those_neighbours(lattice, side):
    """Sites next to an `a` turn from `b` to `c`, by a witness, by a count, and as a partner."""
    sites = side ** DIMENSIONS[lattice]
    for rules in {"b -> c": "near(a)"}, {"b -> c": "count(a) > 0"}, {"a + b -> a + c": 1}:
        for edges in "periodic", "closed":
            space = {"N": sites, "lattice": lattice, "edges": edges, "start_a": 0.1, "start_c": 0}
            model, points, _ = load(document := sweep(table("a b c", rules), 500, 20, ALL, **space))
            graph, results = model.sites(point_at(points, 0)).graph, simulate(document)
            assert np.isfinite(results["absorption_time"]).all()
            for last in results["snapshots"][0, :, -1]:
                beside = np.array(
                    [(last[neighbours_of(graph, i)] == 0).any() for i in range(sites)]
                )
                assert ((last == 2) == (beside & (last != 0))).all()
