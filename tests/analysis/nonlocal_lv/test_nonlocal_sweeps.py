"""nonlocal_lv as users meet it: through a sweep, a store and `compare`."""

import json

import numpy as np
import pytest

from transect import analysis, sweeps
from transect.analysis.theory.registry import find_theory


@pytest.fixture
def sweep(client, tmp_path):
    def run(parameters, seeds=1, **settings):
        spec = {"model": "nonlocal_lv", "seeds": seeds, "parameters": parameters, "run": settings}
        return sweeps.run(spec, tmp_path / "a.zarr", client=client, progress=False)

    return run


def test_profiles_of_short_rings_are_padded(sweep):
    runs = sweep({"L": [5, 10]}, duration=10, sample_every=5, record=["snapshots"]).load()
    assert runs.n_cells.values.ravel().tolist() == [100, 200]
    assert runs.profile_u1.count("cell").values.ravel().tolist() == [100, 200]
    assert runs.time.values.tolist() == [0, 5, 10]
    np.testing.assert_allclose(runs.snapshots_u2.sel(time=10), runs.profile_u2, rtol=1e-14)


def test_seeds_are_replicates_of_the_noise(sweep):
    runs = sweep({"start": "noise"}, seeds=3, duration=300)
    assert len(set(runs.mean_u2.values)) == 3


def test_compare_sets_theory_beside_the_runs(sweep):
    table = analysis.compare(sweep({"c21": [0.1, 3], "phi21": [5, 7.1], "stop": "converged"}))
    assert abs(table.mean_u2_uniform_residual.sel(c21=0.1, phi21=5)) < 1e-6
    assert table.survivors_both_local.values.tolist() == [[1, 0], [0, 0]]
    assert table.survivors_both_invasion.values.tolist() == [[1, 1], [1, 0]]
    assert not table.survivors_both_invasion_residual.any()
    assert not table.clumps_u1_linear_residual.any()


def test_runs_that_did_not_settle_are_warned_of(sweep):
    rules = ["never", "converged", "paper"]
    runs = sweep({"c21": [0, 0.5], "phi21": 5.5, "stop": rules}, duration=400)
    theory, statistics = find_theory("nonlocal_lv", {}), analysis.ensemble(runs)
    first, second, third = theory.warnings(statistics.sel(c21=0.5))
    assert first.startswith("Not converged: at 1 of 3 points")
    assert "paper's rule" in second and "still changing at its end" in third
    assert not theory.warnings(statistics.sel(c21=0, stop=["never", "converged"]))


def test_cells_too_wide_for_the_diffusion_are_warned_of(sweep):
    point = {"c21": 8, "phi21": 0.2, "d2": [0, 1e-4, 1e-3], "h": [0.05, 0.0125]}
    statistics = analysis.ensemble(sweep(point | {"stop": "converged"}, duration=50_000))
    (warning,) = statistics.attrs["warnings"]
    assert "At 1 of 6 points h is too coarse" in warning and "0.01 at the least" in warning
    moved = abs(statistics.mean_u2.sel(h=0.05) / statistics.mean_u2.sel(h=0.0125) - 1)
    assert moved.sel(d2=1e-3) < 0.01 < 0.05 < moved.sel(d2=1e-4)


def test_a_breakdown_is_a_failed_run_with_its_reason(sweep):
    runs = sweep({"beta": [1, 1e30]}, duration=10)
    assert runs.status.values.ravel().tolist() == [1, 2]
    assert "The solver broke down" in json.loads(runs.attrs["failures"])[0]["message"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("h = 0.03", ["h = 0.03", "not a whole number"]),
        ("c21 = [1, -1]", ["c21", "-1"]),
        ("scenario = 3", ["scenario", "3"]),
        ('scenario = "II"', ["scenario", "II"]),
        ("[run]\nsample_every = 1e4", ["sample_every = 10000", "duration = 5000"]),
    ],
)
def test_bad_input_exits_with_the_cause(transect_cli, tmp_path, line, words):
    (tmp_path / "bad.toml").write_text(f'model = "nonlocal_lv"\n[parameters]\n{line}\n')
    result = transect_cli("run", "bad.toml", cwd=tmp_path)
    assert result.code == 2 and all(word in result.err for word in words)
    assert not (tmp_path / "bad.zarr").exists()
