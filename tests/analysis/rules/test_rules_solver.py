"""Ends of paths and thresholds whose right values are known: scale, cycles, what is conserved."""

import itertools
import json

import numpy as np
import pytest
from rule_models import CONTACT, load, sweep, table
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from threadpoolctl import threadpool_info, threadpool_limits

from transect import analysis, sweeps
from transect.analysis.rules import predictions
from transect.analysis.rules.theory import RulesTheory
from transect.analysis.theory.batches import batched
from transect.analysis.theory.equations import NotApplicable
from transect.kernels import InputError

SQUARE, MIXED = {"N": 10_000, "lattice": "square"}, {"N": 10_000, "lattice": "complete"}
SIR = table("S I R", {"S -> I": "r * near(I)", "I -> R": 1})
SIRS = table("S I R", SIR["rules"] | {"R -> S": "w"})
ROCKS = table("rock empty infected", CONTACT["rules"])
PREY = table(
    "empty prey predator",
    {
        "empty -> prey": "far(prey)",
        "prey -> predator": "far(predator) / (h + far(prey))",
        "predator -> empty": 0.4,
    },
)
NAMING = table(
    "Z A AB B",
    {f"{a} + B -> {a} + AB": 1 for a in "ZA"}
    | {f"{a} + AB -> {a} + A": 1 for a in "ZA"}
    | {"B + A -> B + AB": 1, "B + AB -> B + B": 1, "AB + Z -> A + Z": 0.5}
    | {f"AB + {a} -> {b} + {b}": 0.5 for a in "AB" for b in (a, "AB")}
    | {f"AB + AB -> {a} + {a}": 0.5 for a in "AB"},
)


def predict(model, theory, run=None, **parameters):
    found, points, loaded = load(sweep(model, 10, run=run, **parameters))
    derived = RulesTheory(found.name, loaded.recipe.settings | {"rules": json.dumps(model)})
    return {each.quantity: each for each in derived.predict(points, theories=theory)}


def diagram(model, **parameters):
    found = sweeps.theory(sweep(model, 10, **parameters), diagram=True)
    return found, [(row.theory[:4], row.kind, row[3]) for row in found.thresholds.itertuples()]


def near(value, rel=1e-6):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_thresholds_do_not_depend_on_the_unit_of_time(unit):
    model = table("S I", {"S -> I": "r * near(I)", "I -> S": unit})
    marks = diagram(model, r=[unit / 2, 3 * unit], **SQUARE)[1]
    assert marks == [("mean", "invasion", near(unit)), ("pair", "invasion", near(4 * unit / 3))]


def test_a_threshold_in_the_first_millionth_of_an_axis():
    model = table("S I", {"S -> I": "r * near(I)", "I -> S": 1e-7})
    assert diagram(model, r=[0, 1], **MIXED)[1] == [("mean", "invasion", near(1e-7))]


def test_immunity_that_wanes_slowly_leads_to_the_endemic_state():
    w = np.array([1e-9, 1e-6, 1e-3, 1e-2, 1])
    found = predict(SIRS, "mean_field", r=2, w=w, start_I=0.01, start_R=0, **MIXED)
    assert found["rho_S"].values == near(0.5)
    assert found["rho_I"].values == near(w / (1 + w) / 2)
    assert "cycle" not in found["rho_I"].note and not found["rho_I"].several.any()


def test_slow_waning_leaves_the_threshold_of_pairs_at_that_of_lasting_immunity():
    marks = diagram(SIRS, r=[0.5, 4], w=1e-9, **SQUARE)[1]
    assert marks[:2] == [("mean", "invasion", near(1)), ("pair", "invasion", near(2))]


def test_a_slow_process_behind_a_fast_exchange():
    """A and B mix at once, so together they are a contact process with half the birth rate."""
    rules = {"A -> B": 1, "B -> A": 1, "empty -> A": "1e-9 * r * near(B)"}
    model = table("empty A B", rules | {"A -> empty": 1e-9, "B -> empty": 1e-9})
    found = predict(model, "mean_field", r=[1, 4, 8], **MIXED)
    assert found["rho_empty"].values == near([1, 0.5, 0.25], 1e-5)
    assert diagram(model, r=[1, 8], **MIXED)[1] == [("mean", "invasion", near(2, 1e-5))]


@pytest.mark.parametrize("theory", ["mean_field", "pair"])
def test_an_epidemic_with_stages_ends_at_its_final_size(theory):
    stages = ["E1", "E2", "E3", "I1", "I2", "I3", "R"]
    rules = {f"{a} -> {b}": 3 for a, b in itertools.pairwise(stages)}
    model = table(" ".join(["S", *stages]), rules | {"S -> E1": "r * count(I1, I2, I3)"})
    rates = np.array([0.1, 0.4, 1])
    found = predict(model, theory, r=rates, start_S=0.99, start_I1=0.01, **SQUARE)["rho_S"]

    def left(r):
        if theory == "mean_field":
            return brentq(lambda S: S - 0.99 * np.exp(-4 * r * (1 - S)), 0, 1)
        passes = 1 - (1 + r / 3) ** -3  # bond percolation on a tree
        return 0.99 * brentq(lambda u: 1 - passes + passes * 0.99 * u**3 - u, 0, 1) ** 4

    assert found.values == pytest.approx([left(r) for r in rates], abs=1e-5)
    assert "start decides" in found.note and "cycle" not in found.note and not found.several.any()


def test_an_epidemic_from_a_patch_has_its_final_size_in_both_commands():
    where = {"run": {"start": "patch", "patch_state": "I"}, "r": [0.5, 2], "start_S": 1} | MIXED
    size = brentq(lambda R: 1 - R - 0.9999 * np.exp(-2 * R), 0.1, 1)
    assert predict(SIR, "mean_field", **where)["rho_R"].values == near([2e-4, size], 1e-3)
    found, marks = diagram(SIR, **where)
    assert marks == [("mean", "invasion", near(1))]
    assert found.branches.query("end").rho_R.iloc[-1] == near(size, 1e-5)


@pytest.mark.parametrize("theory", ["mean_field", "pair", "cluster"])
def test_a_conserved_density_stays_as_it_starts(theory):
    model = table("a b", {"a -> b": "near(b)", "b -> a": "near(a)"})
    found = predict(model, theory, start_b=[0.1, 0.7], **SQUARE)
    assert found["rho_b"].values == near([0.1, 0.7]) and not found["rho_b"].several.any()
    assert theory != "cluster" or np.isnan(found["rho_b_var"].values).all()


def test_obstacles_come_from_the_start_in_both_commands():
    start = {"start_rock": 0.2, "start_infected": 0.8} | SQUARE
    found, marks = diagram(ROCKS, r=[0.5, 2.5], **start)
    assert marks == [("mean", "invasion", near(1.25)), ("pair", "invasion", near(5 / 3))]
    assert found.branches.rho_rock.values == near(0.2)
    for theory, label in ("mean_field", "mean field"), ("pair", "pair approximation"):
        compared = predict(ROCKS, theory, r=2.5, **start)["rho_infected"]
        drawn = found.branches.query(f"theory == '{label}' and stable and r == 2.5").rho_infected
        assert drawn.values == near(compared.values) and not compared.several.any()


def test_a_conserved_density_can_be_the_axis():
    assert diagram(ROCKS, r=2, start_rock=[0, 0.9], **MIXED)[1] == [("mean", "invasion", near(0.5))]
    start = {"start_A": 0, "start_AB": 0} | MIXED
    ((_, kind, fold),) = diagram(NAMING, start_Z=[0.05, 0.15], **start)[1]
    assert kind == "fold" and fold == pytest.approx(0.0979, abs=5e-5)
    found = predict(NAMING, "mean_field", start_Z=[fold - 1e-4, fold + 1e-4], **start)["rho_B"]
    assert found.values[0] > 0.4 and found.values[1] == 0 and found.several.tolist() == [1, 0]
    with pytest.raises(InputError, match="needs an axis"):
        diagram(CONTACT, r=2, start_infected=[0.1, 0.5], **MIXED)


def test_a_cycle_has_its_mean_amplitude_and_period():
    def speed(_, x, h):
        eaten = x[0] * x[1] / (h + x[0])
        return x[0] * (1 - x.sum()) - eaten, eaten - 0.4 * x[1], x[0]

    def trough(t, x, h):
        return speed(t, np.append(x[:2], 0), h)[0]

    def with_integral(t, x, h):
        return speed(t, x[:2], h)

    ((_, kind, onset),) = diagram(PREY, h=[0.1, 1], **MIXED)[1]
    found = predict(PREY, "mean_field", h=[0.8 * onset, 1.02 * onset], **MIXED)
    assert kind == "cycles" and "mean over that cycle" in found["rho_prey"].note
    assert np.isnan(found["cycle_period"].values).tolist() == [False, True]
    options = {"events": trough, "args": (0.8 * onset,), "rtol": 1e-8, "atol": 1e-10}
    path = solve_ivp(with_integral, (0, 1000), [1 / 3, 1 / 3, 0], "DOP853", **options)
    times, (prey, _, integral) = path.t_events[0][-3:], path.y_events[0][-3:].T
    period = times[2] - times[0]
    assert found["cycle_period"].values[0] == near(period, 1e-3)
    assert found["rho_prey"].values[0] == near((integral[2] - integral[0]) / period, 1e-3)
    assert found["amplitude_prey"].values[0] == near(np.ptp(prey) / 2, 1e-3)


def test_closed_orbits_around_a_centre_are_cycles_and_the_centre_is_not():
    model = table("A B C", {f"{b} -> {a}": f"far({a})" for a, b in ("AB", "BC", "CA")})
    found = predict(model, "mean_field", start_A=[1 / 3, 0.35], **MIXED)
    assert found["rho_A"].values == near(1 / 3, 1e-4)
    assert np.isnan(found["cycle_period"].values[0])
    assert found["cycle_period"].values[1] == near(2 * np.pi * 3**0.5, 1e-3)


def test_a_path_that_finds_no_rest_is_not_called_a_cycle():
    """The rate switches on and off at one density, where the path chatters."""
    model = table("a b", {"a -> b": "2 * (far(b) < 0.5)", "b -> a": 1})
    found = predict(model, "mean_field", start_b=0.1, **MIXED)
    assert "cycle" not in found["rho_b"].note and "cycle_period" not in found
    assert np.isnan(found["rho_b"].values) or found["rho_b"].values == near(0.5, 1e-3)


def test_the_command_says_when_no_threshold_is_in_range(tmp_path, transect_cli):
    transect_cli("new", "contact", cwd=tmp_path)
    file = tmp_path / "contact.toml"
    file.write_text(file.read_text().replace("start = 1.0,", "start = 1.2,"))
    out = transect_cli("theory", file, "-o", tmp_path / "a.png").out
    assert "No threshold of the mean field lies in the range of lambda, 1.2 to 3." in out
    assert "1.3333" in out


def test_a_state_may_be_named_like_a_prediction(tmp_path, client):
    model = table("S I_pair I", {"S -> I": 1, "I -> S": 1, "I -> I_pair": 0.1, "I_pair -> S": 1})
    runs = sweeps.run(sweep(model, 20, 2, N=100), tmp_path / "a.zarr", client=client)
    compared = analysis.compare(runs, theories="pair")
    assert compared.rho_I_pair.item() == analysis.ensemble(runs).rho_I_pair.item()
    assert compared.rho_I_pair_theory.item() == near(1 / 2.2)
    assert compared.rho_I_pair_pair.item() == near(0.1 / 2.2)
    assert "called rho_I_pair_theory" in compared.attrs["notes"][0]


def test_rules_that_no_closure_covers_are_declined(tmp_path, client, monkeypatch):
    def decline(*_):
        raise NotApplicable("for rules with magic")

    document = sweep(CONTACT, 5, r=[1.0, 2.0], N=16)
    runs = sweeps.run(document, tmp_path / "a.zarr", client=client)
    monkeypatch.setattr(predictions, "setting_of", decline)
    compared = analysis.compare(runs)
    assert compared.rho_infected_pair.isnull().all()
    assert all("NaN for rules with magic." in note for note in compared.attrs["notes"])
    with pytest.warns(UserWarning, match="with magic"):
        analysis.plot(runs)
    with pytest.raises(InputError, match="No equations can be derived for rules with magic"):
        sweeps.theory(document)


@pytest.mark.parametrize(("lattice", "z"), [("ring", 2), ("square", 4), ("hexagonal", 6)])
def test_pairs_come_to_rest_at_their_threshold_and_next_to_it(lattice, z):
    model = table("S I", {"S -> I": "r * count(I)", "I -> S": 1})
    excess = np.array([-1e-9, 0, 1e-9, 1e-6])
    found = predict(model, "pair", r=(1 + excess) / (z - 1), N=100, lattice=lattice)
    assert found["rho_I"].values == near(excess.clip(0) * z / (z - 1), 1e-2)


def test_cycles_begin_at_the_same_place_among_rare_states():
    """Prey of capacity K give way to cycles where they rest at (K - h) / 2, whatever K is."""
    rules = {
        "empty -> prey": "far(prey)",
        "prey -> empty": "far(prey) / 1e-7",
        "prey -> predator": "a * far(predator) / (2e-8 + far(prey))",
        "predator -> empty": 0.4,
    }
    model = table("empty prey predator", rules)
    marks = diagram(model, a=[0.3, 0.62], start_prey=1e-7, start_predator=1e-8, **MIXED)[1]
    assert marks == [("mean", "invasion", near(0.48, 1e-5)), ("mean", "cycles", near(0.6, 1e-5))]


def test_fokker_planck_says_why_it_has_no_value_and_when_runs_are_too_short():
    voter = table("a b", {"a -> b": "near(b)", "b -> a": "near(a)"})
    on_a_ring = predict(voter, "fokker_planck", N=100)["rho_b"]
    assert np.isnan(on_a_ring.values).all() and "domains grow without end" in on_a_ring.note
    assert "too short" in predict(voter, "fokker_planck", **SQUARE)["rho_b"].note
    assert not predict(voter, "fokker_planck", N=5, lattice="complete")["rho_b"].note
    patch = {"start": "patch", "patch_state": "b"}
    assert "random start" in predict(voter, "fokker_planck", patch, **SQUARE)["rho_b"].note


def test_clusters_say_that_they_ignore_cells_outside_a_map(tmp_path):
    (tmp_path / "map.csv").write_text("0,1,0,1\n1,NA,0,1\n0,1,1,0\n1,0,0,1\n")
    model, run = (
        table("a b c", {"a -> b": 1, "b -> c": 1, "c -> a": 1}),
        {"start": str(tmp_path / "map.csv")},
    )
    assert "outside" in predict(model, "cluster", run, lattice="square")["rho_b"].note


def test_points_are_solved_on_one_thread_and_the_callers_threads_are_kept():
    def threads(*_):
        return [
            [max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")]
        ]

    with threadpool_limits(2, "blas"):
        assert batched(threads, np.zeros(1), outputs=1, size=1) == [1]
        assert threads() == [[2]]
