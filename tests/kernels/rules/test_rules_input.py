"""What users write: rules, starts, maps and networks; and what they are told when it is wrong."""

import random
import re

import networkx
import numpy as np
import pytest
from rule_models import CAPPED, CONTACT, DRYLANDS, SIS, load, simulate, sweep, table

from transect import analysis, sweeps
from transect.kernels import InputError
from transect.kernels.model import point_at
from transect.kernels.registry import examples
from transect.kernels.rules.lanes.rates.paces import atoms_of
from transect.kernels.rules.lanes.rates.survey import Survey
from transect.kernels.rules.process.formulas import evaluate
from transect.kernels.rules.reading.table import read_rules


def one_rule(rate, key="a -> b"):
    return table("a b c", {key: rate})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2 + 2**-1", -3.5),
        ("2^3^2", 512),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("(1 < 2) + (2 <= 1) + (1 == 1) + (1 != 1) + (3 > 1 + 1) + (1 ≥ 2)", 3),
        ("max(1, β, 2) × min(lambda, 9) − .5e1", 7),
        ("abs(-exp(log(sqrt(4)))) + tanh(0)", 2),
    ],
)
def test_arithmetic(text, value):
    (rule,) = read_rules(one_rule(text)).rules
    assert evaluate(rule.rate, lambda leaf: {"β": 3, "lambda": 4}[leaf[1]]) == pytest.approx(value)


@pytest.mark.parametrize(
    ("key", "rate", "words", "place"),
    [
        ("a -> b", "2 * naer(b)", "Did you mean near?", "naer"),
        ("a -> b", "near(B)", "Did you mean b?", "B)"),
        ("a -> b", "2 near(b)", "To multiply", "near"),
        ("a -> b", "r * (1 - far(b)", "still open", '"'),
        ("a -> b", "0,5", "decimals with a point", ",5"),
        ("a -> b", "0 < far(b) < 1", "do not chain", "< 1"),
        ("a -> b", "radius * 2", "is taken", "radius"),
        ("a -> b", "x²", "write ^", "x²"),
        ("a -> b", "__import__('os')", "Unknown function", "__import__"),
        ("a -> bb", "1", "Did you mean b?", "bb"),
        ("a => b", "1", 'A rule is "a -> b"', "a =>"),
        ("a -> a", "1", "changes nothing", "a -> a"),
        ("a -> b", "r * partner(c)", "has a partner", "partner"),
        ("a -> b", "near(b, by = wind)", "[model.neighbourhoods]", "wind"),
        ("a -> b", "far(b, by = far)", "takes no neighbourhood", "by"),
        ("a -> b", "near(b, 2 * c)", "Only states can be listed", "near"),
        ("a -> b", "1 + time(2)", "nothing in the brackets", "2"),
        ("a -> b", "2 * normal()", "Only a field", "normal"),
        ("a -> b", "time() % 2", "mod(a, b)", "%"),
        ("a + b -> c", "1", "A rule is", "a +"),
    ],
)
def test_an_error_quotes_the_rule_and_points_at_the_place(key, rate, words, place):
    with pytest.raises(InputError, match=re.escape(words)) as caught:
        read_rules(one_rule(rate, key))
    _, quoted, mark = str(caught.value).split("\n")
    assert quoted.strip() == f'"{key}" = "{rate}"' and quoted[mark.index("^") :].startswith(place)


WORDS = [
    "(",
    "(",
    ")",
    ")",
    "+",
    "-",
    "*",
    "*",
    "/",
    "^",
    "**",
    "<",
    ">=",
    "==",
    ",",
    ".",
    "0",
    "1",
    "2.5",
    "1e308",
    "1e999",
    "x",
    "β",
    "N",
    "a",
    "near(a)",
    "far(b,c)",
    "count(c)",
    "exp(",
    "max(",
    "log(",
    *("near(", "count(", "highest(", "total(", "partner(", "mod(", "sin(", "pi", "time()", "b"),
    *("by", "=", ", by = far)", "uniform()"),
    "sqrt(",
]
WORDS += [
    "near",
    "negative",
    "number",
    "'",
    "#",
    "\n",
    "\0",
    "\ud800",
    "[",
    "lambda",
    "copy",
    "import os",
    "²",
]


def test_any_text_gives_rules_or_a_clear_error(monkeypatch):
    rng, read = random.Random(1), 0
    texts = [" ".join(rng.choices(WORDS, k=rng.randint(0, 6))) for _ in range(5000)]
    texts += [word * times + "x" for word in WORDS for times in (150, 1300, 10**5)]
    texts += ["x" + f" {sign} x" * 900 for sign in "+^"] + [f"max({'x,' * 1500}x)"]
    with monkeypatch.context() as patch:
        for name in "eval", "exec", "compile":
            patch.setattr(f"builtins.{name}", None)
        for text in texts:
            for attempt in (
                one_rule(text),
                one_rule(text, "a + b -> b + a"),
                one_rule("x") | {"define": {"x": text}},
                one_rule(1) | {rng.choice(["measures", "fields", "neighbourhoods"]): {"y": text}},
                one_rule(1, text),
                {"states": [text, "b"], "rules": {text: 1}},
            ):
                try:
                    rules = read_rules(attempt)
                except InputError:
                    continue
                read += 1
                assert read_rules(rules.table()) == rules
    assert read > 300


def random_rate(rng, depth):
    if not depth:
        return rng.choice(["near(a)", "count(b)", "far(a)", "far(b, c)", "0.3", "2", "-1", "0"])
    a, b = (random_rate(rng, rng.randint(0, depth - 1)) for _ in range(2))
    if (name := rng.choice([*"+-*/^<>", "<=", ">=", "==", "!=", "min", "max", *"fff"])) == "f":
        return f"{rng.choice(['exp', 'log', 'sqrt', 'tanh', 'abs', '-'])}({a})"
    return f"{name}({a}, {b})" if name.isalpha() else f"({a}) {name} ({b})"


def test_a_rate_is_refused_or_bounded_just_as_its_surroundings_say():
    """Every split of two neighbours and of six other sites is worked out here by numpy."""
    rng, verdicts = random.Random(2), []
    near, far = (np.array([c for c in np.ndindex(7, 7, 7) if sum(c) == n]) for n in (2, 6))
    looks = {"count": near[:, None], "near": near[:, None] / 2, "far": far / 6}
    for _ in range(250):
        model = one_rule(text := random_rate(rng, 3))
        rates = evaluate(
            read_rules(model).rules[0].rate, lambda x: looks[x[0]][..., list(x.states)].sum(-1)
        )
        verdicts.append(bool(np.all((rates > -1e-12) & (rates < 1e12))))
        if not verdicts[-1]:
            with pytest.raises(InputError, match=r"max\(0, \.\.\.\)|so high"):
                load(sweep(model, 1e6, N=7))
            continue
        model, points, _ = load(sweep(model, 1, N=7))
        scheme = model.method.runner(point_at(points, 0)).scheme
        survey = Survey(scheme, atoms_of(scheme, points))
        assert not list(survey.faults())
        bound = survey.bounds()
        can_occur = ((near[:, None] == 0) | (far > 0)).all(axis=-1)  # neighbours are others too
        assert np.max(rates * can_occur) - 1e-12 <= bound <= 1.1 * np.max(rates) + 1e-12, text
    assert min(verdicts.count(True), verdicts.count(False)) > 40


def test_a_negative_rate_is_shown_with_its_point_and_surroundings():
    with pytest.raises(InputError) as caught:
        load(sweep(DRYLANDS, 1, b=[0.5, 0.29999, 0.4], m=0.1, N=10**6, lattice="square"))
    text = str(caught.value)
    assert '"empty -> plant" = ' in text and "b = 0.29999" in text and "max(0, ...)" in text
    plants = re.search(r"([\d,]+) of its 999,999 other sites are plant", text)[1]
    assert 0.3 * int(plants.replace(",", "")) / 999_999 > 0.29999


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": CONTACT | {"defaults": {"rr": 1}}}, "No rule uses 'rr'.*Did you mean r"),
        ({"model": CONTACT | {"seeds": 4}}, "above the line"),
        ({"model": CONTACT | {"states": ["a"] * 33}}, "2 to 32 states"),
        ({"model": table("a a_var", {"a -> a_var": "r"})}, "rho_a_var"),
        ({"model": table("a b", {"a -> b": "r", "a->b": 1})}, "has a rule already"),
        ({"model": "contact"}, "transect new contact"),
        ({"parameters": {"q": 1}}, "Unknown key 'q'"),
        ({"parameters": {"N": None}}, "Add N"),
        ({"parameters": {"lattice": "moore", "N": 10}}, "9 and 16"),
        ({"parameters": {"lattice": "square", "radius": 2}}, "radius = 2 needs"),
        ({"parameters": {"radius": 9}}, "below the lattice's side"),
        ({"parameters": {"lattice": "complete", "edges": "closed"}}, "no edges to close"),
        ({"parameters": {"lattice": "network"}}, "needs network"),
        ({"parameters": {"start_empty": 0.5, "start_infected": 0.6}}, "do not add up to 1"),
        ({"parameters": {"r": 1e18}}, "rates are so high"),
        (
            {"run": {"network": networkx.path_graph(9)}, "parameters": {"lattice": "ring"}},
            'needs lattice = "network"',
        ),
        ({"run": {"network": networkx.DiGraph([(0, 1)])}}, "directed"),
        ({"run": {"start": "patch", "patch_state": "infcted"}}, "Did you mean infected"),
        ({"run": {"start": "patch", "patch_state": "empty", "patch_size": 10}}, "does not fit"),
        ({"run": {"start": "pach"}}, "Did you mean patch"),
        ({"run": {"sample_every": 1e-7}}, "Use at least 1e-06"),
    ],
)
def test_bad_sweeps(change, words):
    document = sweep(CONTACT, 1, r=1, N=9)
    merged = {k: v if k == "model" else document[k] | v for k, v in change.items()}
    with pytest.raises(InputError, match=words):
        load(document | merged)


def first_picture(model, seeds=1, run=None, **parameters):
    run = {"record": ["snapshots"]} | run
    return simulate(sweep(model, 0.3, seeds, run, **parameters))["snapshots"][0, :, 0]


def test_a_patch_is_compact_on_a_lattice_and_anywhere_in_a_network():
    patch = {"start": "patch", "patch_state": "I", "patch_size": 5}
    (picture,) = first_picture(SIS, 1, patch, beta=1, N=49, lattice="square")
    assert np.flatnonzero(picture).tolist() == [17, 23, 24, 25, 31]
    pictures = first_picture(
        SIS, 4000, patch | {"network": networkx.path_graph(10)}, beta=1, lattice="network"
    )
    assert (pictures.sum(axis=1) == 5).all()
    assert abs(pictures.mean(axis=0) - 0.5).max() < 4.5 * 0.5 / 4000**0.5


@pytest.mark.parametrize("name", examples())
def test_each_example_is_written_and_understood(name, tmp_path, transect_cli):
    assert transect_cli("new", name, cwd=tmp_path).code == 0
    shown = transect_cli("models", f"{name}.toml", cwd=tmp_path).out
    model, points, _ = load(tmp_path / f"{name}.toml")
    assert all(
        f"  {key} " in shown and rate in shown
        for key, rate in model.process.table()["rules"].items()
    )
    assert model.name == name and not model.remarks(points)


@pytest.mark.slow
@pytest.mark.parametrize("name", examples())
def test_each_example_runs(name, tmp_path, client):
    ds = sweeps.run(sweeps.new(name, tmp_path / "a.toml")[0], client=client)
    assert (ds.status == 1).all() and np.ptp(
        analysis.ensemble(ds)[ds.attrs["results"][0]].values
    ) > 0


def test_an_installed_model_wins_over_an_example(tmp_path, monkeypatch):
    target = {"contact": "transect.kernels.voter.model:Voter"}
    monkeypatch.setattr("transect.kernels.registry._targets", lambda: target)
    assert "[model.rules]" not in sweeps.new("contact", tmp_path / "a.toml")[0].read_text()


def test_rules_in_another_file_through_plan_a_search_and_an_edit(tmp_path, client, transect_cli):
    (tmp_path / "a.toml").write_text(
        'model = "rules.toml"\n[parameters]\nb = [0.1, 0.5, 0.9]\nm = 0.1\nN = 30\n'
        "[run]\nduration = 20\n"
        '[boundary]\nresult = "rho_plant"\nlevel = 0.3\nalong = "b"\ntolerance = 0.05\n'
    )
    rules = sweeps.Sweep.load(sweep(CAPPED, 1, b=1, m=1, N=9)).to_toml()
    (tmp_path / "rules.toml").write_text(rules)
    planned = transect_cli("plan", "a.toml", cwd=tmp_path).out
    assert re.search('3 of 3 points take the slow path.*"empty -> plant".*far', planned)
    ds = sweeps.run(tmp_path / "a.toml", client=client)
    assert sweeps.boundary(ds)["verdict"] == "found"
    (tmp_path / "rules.toml").write_text(rules.replace("0.0001", "0.0002"))
    with pytest.raises(InputError, match="rules have been edited"):
        sweeps.run(tmp_path / "a.toml", client=client)
    assert sweeps.verify(tmp_path / "a.zarr", rerun=5).ok


@pytest.mark.parametrize(("given", "warns"), [({}, True), ({"start_a": 1}, False)])
def test_a_patch_among_several_states_asks_which_surround_it(given, warns, caplog):
    load(sweep(one_rule(1), 1, run={"start": "patch", "patch_state": "b"}, N=10, **given))
    assert ("start as a or c with equal chance" in caplog.text) == warns
