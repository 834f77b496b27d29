"""The equations as they are printed: right, short, and in LaTeX that compiles."""

import itertools
import math
import re
import shutil
import subprocess
import tomllib

import numpy as np
import pytest
from rule_models import table

from transect import sweeps
from transect.analysis.rules.algebra import Algebra
from transect.analysis.rules.notation import distinct, variable
from transect.analysis.theory.pairs import WELL_MIXED, MeanField, Pairs
from transect.kernels.registry import examples
from transect.kernels.rules.reading.table import read_rules

RATES = [
    "r",
    "0.3 + r * near(b)",
    "near(a, c) * (2 - far(b)) * (0.1 * far(c) + s * near(b) + r * near(c) + far(a) / (1 + s))",
    "(count(b) >= 2) + s * far(a, b)",
    "exp(-r * count(a)) / (1 + s * near(c)^2)",
    "r * near(c)^2",
    "max(0, s - far(c)) * count(a)",
]
PIECES = "a b g x e q n N_ rho W 1 2 _ _ beta β lambda λ mu μ µ Γ Α A é ñ ø ß д 草 local vertical"


def random_process(rng):
    rules = {}
    for _ in range(4):
        rules[" -> ".join(rng.permutation(list("abc"))[:2])] = str(rng.choice(RATES))
    a, b, c = rng.permutation(list("abc"))
    rules[f"{a} + {rng.choice([a, b])} -> {c} + {rng.choice([a, b, c])}"] = "r + s"
    return read_rules(table("a b c", rules))


def read_back(text, values):
    """The rates of change in a section of the text, evaluated as Python."""
    text = re.sub(r"q\((\w)\|(\w)\)", r"q_\1_\2", text).replace("\n      ", " ").replace("^", "**")
    scope = {"exp": math.exp} | values
    speeds = {}
    rows = [row.strip().split(" = ") for row in text.splitlines() if row.startswith("  ")]
    named = [left for left, _ in rows if re.fullmatch(r"W\d+", left)]
    for left, right in rows:
        right = re.sub(r"W\d+\b", lambda w: w[0] + "()" if w[0] in named else w[0], right)
        right = right.replace("mean(", "mean(lambda n_a, n_b, n_c: ")
        if left.startswith("d "):
            speeds[len(speeds), left[2:-3]] = right
        else:
            name, _, arguments = left.removesuffix(")").partition("(")
            scope[name] = eval(f"lambda {arguments}: {right}", scope)

    def mean(f, m, *chances):
        draws = itertools.product(range(3), repeat=m)
        return sum(math.prod(chances[s] for s in d) * f(*map(d.count, range(3))) for d in draws)

    scope["mean"] = mean
    return [(name, eval(right, scope)) for (_, name), right in speeds.items()]


@pytest.mark.parametrize(("seed", "z"), list(enumerate([1, 2, 3, 4, 6, 6, WELL_MIXED])))
def test_the_text_is_what_is_solved(seed, z):
    rng = np.random.default_rng(seed)
    process = random_process(rng)
    process = process.well_mixed() if z == WELL_MIXED else process
    pairs = Pairs(process, [z])
    x = pairs.start(rng.dirichlet(np.ones(3), 2).T).mean(axis=1, keepdims=True)
    values = {"r": 1.3, "s": 0.7, "N": 5}
    parameters = np.array([[values[name]] for name in (*process.parameters, "N")], float)
    unknowns = ["rho_a", "rho_b", "rho_c"]
    unknowns += [f"pair_{a}_{b}" for a, b in itertools.combinations_with_replacement("abc", 2)]
    values |= dict(zip(unknowns, x[:, 0], strict=True))
    for own, other in itertools.product("abc", repeat=2):
        link = values["pair_{}_{}".format(*sorted([own, other]))]
        values[f"q_{other}_{own}"] = link / values[f"rho_{own}"]
    solved = list(MeanField(process, [z]).velocity(x[:3], parameters)[1:, 0])
    if z != WELL_MIXED:
        solved += list(pairs.velocity(x, parameters)[[1, 2, 6, 7, 8], 0])
    printed = read_back(Algebra(process, z).text(False), values)
    assert [speed for _, speed in printed] == pytest.approx(solved, abs=1e-10)


@pytest.mark.parametrize("name", ["neuhauser_pacala", "drylands", "mussel_bed"])
def test_lines_are_short_and_a_rate_is_spelled_once(name):
    process = read_rules(tomllib.loads(examples()[name].read_text())["model"])
    text = Algebra(process, 8 if name == "neuhauser_pacala" else 4).text(False)
    assert max(map(len, text.splitlines())) <= 110 and len(text) < 2500
    assert text.count("alpha_AB") <= 1 and text.count("> 0") <= 1


def test_names_that_are_taken_are_not_used_again():
    rate = "W1 * exp(count(b) / n_b) + e"
    algebra = Algebra(read_rules(table("a b", {"a -> b": rate, "b -> a": 1})), 2)
    text = algebra.text(False)
    assert "  W1' = " in text and "(n_b') = W1*exp(n_b'/n_b) + e" in text
    assert r"\mathtt{n\_b}" in algebra.text(True) and "e^" not in algebra.text(True)


def random_names(rng, count):
    names = ("".join(rng.choice(PIECES.split(), rng.integers(1, 4))) for _ in range(count))
    return [name for name in dict.fromkeys(names) if name.isidentifier() and name[0] != "_"]


def test_distinct_names_print_distinctly():
    assert distinct(["beta_local", "vertical", "β", "beta", "g1", "g_1"], variable) == {
        "beta_local": r"\beta_{\mathrm{local}}",
        "vertical": r"\mathrm{vertical}",
        "β": r"\beta",
        "beta": r"\mathtt{beta}",
        "g1": r"\mathrm{g1}",
        "g_1": r"g_{\mathrm{1}}",
    }
    names = random_names(np.random.default_rng(0), 3000)
    printed = distinct(names, variable).values()
    assert len({each.replace(" ", "") for each in printed}) == len(names)
    assert all(each.isascii() for each in printed)


def compiled(parts, folder):
    """The log of pdflatex."""
    head = r"\documentclass{article}\usepackage{amsmath}\usepackage[margin=2cm]{geometry}"
    document = "\n".join([head, r"\begin{document}", *parts, r"\end{document}"])
    (folder / "all.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    ended = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    log = (folder / "all.log").read_text(errors="replace")
    assert ended.returncode == 0 and "Missing character" not in log, log[-1500:]
    return log


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_of_every_example_compiles_and_fits_the_page(tmp_path):
    paths = [path for path in examples().values() if "[model.rules]" in path.read_text()]
    parts = [sweeps.theory(path, latex=True).equations for path in paths]
    assert len(parts) >= 10 and r"Overfull \hbox" not in compiled(parts, tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_any_names(tmp_path):
    parts = []
    for seed in range(20):
        a, b, c, *names = random_names(np.random.default_rng(seed), 16)
        rules = {
            f"{a} -> {b}": " + ".join(f"{name}^2 * near({b})" for name in names[2:]),
            f"{b} -> {c}": f"(count({a}) > {names[0]})^2 + exp(-count({c}))^2",
            f"{c} + {a} -> {a} + {a}": f"sqrt({names[1]})",
        }
        parts.append(Algebra(read_rules(table(f"{a} {b} {c}", rules)), 2 + seed % 5).text(True))
    assert "Output written" in compiled(parts, tmp_path)
