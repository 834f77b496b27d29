"""Workers compute what the caller's function computes, whatever was set after its definitions."""

import importlib
import itertools
import linecache
import runpy
import sys
import types

import numpy as np
import pytest

from transect import sweeps
from transect.kernels import InputError, Streams

IMPORTS = """
import abc, collections, dataclasses, enum, functools, typing
import numba, pydantic
import numpy as np
import a_config, a_helper
"""
FILES = {
    "a_config.py": """
import logging, pathlib, re, threading, time
import networkx, numpy, pandas, scipy.stats
BETA, RATES, TABLE = 1.0, {"birth": 1.0}, numpy.ones(3)
HERE = pathlib.Path(__file__).parent
LOG, LOCK = logging.getLogger(__name__), threading.Lock()
COVER, STARTED = float((HERE / "cover.txt").read_text()), time.time()
GRAPH, FRAME = networkx.path_graph(3), pandas.DataFrame({"a": [1.0, float("nan")]})
NORMAL, WORD = scipy.stats.norm(1, 2), re.compile("a+")
class Site:
    area = 1.0
SITE = Site()
def set_beta(value):
    global BETA
    BETA = value
""",
    "a_helper.py": """
import a_config
def rate(scale=1.0):
    return scale * a_config.BETA
def area():
    return a_config.SITE.area
""",
    "a_package/__init__.py": "",
    "a_package/inner.py": "K = 1.0",
    "cover.txt": "8",
}
_numbers = itertools.count()


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    """Runs cells, keeping their text as IPython does, and gives the function `f`."""
    (tmp_path / "a_package").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "a_notebook", module := types.ModuleType("a_notebook"))
    module._ih = [""]

    def run(*cells):
        for cell in cells:
            file = f"<cell {next(_numbers)}>"
            linecache.cache[file] = len(cell), None, cell.splitlines(keepends=True), file
            module._ih.append(cell)
            exec(compile(cell, file, "exec"), vars(module))
        return vars(module).get("f")

    run(IMPORTS)
    yield run
    for name in [name for name in sys.modules if name.startswith("a_") and name != "a_notebook"]:
        del sys.modules[name]


def on_a_worker(function):
    """The result or the failure of one call, and the model's version."""
    sweep = sweeps.Sweep.load(sweeps.Sweep.load({"model": function}).to_dict())
    model = sweep.recipe.model()
    state = model.start(sweep.grid.points(), Streams("f", 0, np.arange(1), {}))
    while not model.advance(state, 10**9):
        pass
    (result,) = model.results(state).values()
    return model.failures(state).get((0, 0), result.item()), sweep.recipe.model_version


def returning(expression):
    return f"def f() -> float: return {expression}"


P = "class P:\n    beta = 1.0\n    def rate(self, k=[1.0]): return self.beta * k[0]\n"
DATA = "B = 7.0\n@dataclasses.dataclass(frozen=True)\nclass D:\n    beta: float = B\n"
SCALED = "def scaled(k): return lambda g: functools.wraps(g)(lambda: k * g())\n"
COMPILED = "K = 1.0\n@numba.njit{}\ndef g(): return K * a_config.BETA"
# A cell with definitions, a later one, and an expression that then gives 7.
CHANGED = {
    "class": (P, "P.beta = 7.0", "P.beta"),
    "new attribute": (P, "P.gamma = 7.0", "P.gamma"),
    "deleted": (P, "del P.beta", "getattr(P, 'beta', 7.0)"),
    "by name": (P, "setattr(P, 'beta', 7.0)", "vars(P)['be' + 'ta']"),
    "format": (P, "P.beta = 7.0", "float('{0.beta}'.format(P))"),
    "in a method": (P, "P.beta = 7.0", "P().rate()"),
    "of a base": (P + "class Q(P): pass", "P.beta = 7.0", "Q().rate()"),
    "of an instance's class": (P + "p = P()", "P.beta = 7.0", "p.rate()"),
    "instance": (P + "p = P(); p.inner = P()", "p.inner.beta = 7.0", "p.inner.rate()"),
    "nested": ("class P:\n    class Q:\n        k = 1.0", "P.Q.k = 7.0", "P.Q.k"),
    "in place": ("class P:\n    k = {'a': np.ones(2)}", "P.k['a'][1] = 7", "P.k['a'][1]"),
    "body": ("B = 7.0\nclass P:\n    beta = B", "B = 5.0", "P.beta"),
    "body's type": ("B = 1\nclass P:\n    k = B", "B = 1.0", "7 * isinstance(P.k, int)"),
    "dataclass": (DATA, "B = 5.0", "D().beta"),
    "named tuple": ("B = 7\nclass T(typing.NamedTuple):\n    k: float = B", "B = 5", "T().k"),
    "enum": ("class E(enum.Enum):\n    A = 1\n    k2 = 2", "E.A.k = 7.0", "E.A.k"),
    "method": (P, "def rate(self): return 7.0\nP.rate = rate", "P().rate()"),
    "operator": ("class P:\n    g = lambda: -1 * 7", "P.g = lambda: -1 * -7", "P.g()"),
    "property": (P, "P.beta = property(lambda self: 7.0)", "P().rate()"),
    "static method": (P, "P.rate = staticmethod(lambda: 7.0)", "P().rate()"),
    "special method": (P, "P.__float__ = lambda self: 7.0", "float(P())"),
    "method's default": (P, "P.rate.__defaults__[0][0] = 7.0", "P().rate()"),
    "default": ("def g(k=[1.0]): return k[0]", "g.__defaults__[0][0] = 7.0", "g()"),
    "function": ("def g(): return g.k", "g.k = 7.0", "g()"),
    "cached function": ("@functools.cache\ndef g(): pass", "g.k = 7.0", "g.k"),
    "compiled function": (
        "class P:\n    g = numba.njit(lambda: 1.0)",
        "@numba.njit\ndef h(): return 7.0\nP.g = h",
        "P.g()",
    ),
    "decorator": (SCALED + "K = 7\n@scaled(K)\ndef g(): return 1", "K = 5", "g()"),
    "curried": ("", "g = lambda a: lambda b: a - b", "g(9)(2)"),
    "read by a library": (
        "from scipy.integrate import solve_ivp\ndef hit(t, y): return t - 7",
        "hit.terminal = True",
        "round(solve_ivp(lambda t, y: 0, (0, 9), [0], events=hit).t[-1], 6)",
    ),
    "module": ("", "a_config.BETA = 7.0", "a_config.BETA"),
    "module's own setter": ("from a_helper import rate as r", "a_config.set_beta(7.0)", "r()"),
    "module's table": ("", "a_config.RATES['birth'] = 7.0", "a_config.RATES['birth']"),
    "module's array": ("", "a_config.TABLE[1] = 7.0", "a_config.TABLE[1]"),
    "module's frame": ("", "a_config.FRAME.loc[1, 'a'] = 7.0", "a_config.FRAME.a[1]"),
    "module's class": ("", "a_config.Site.area = 7.0", "a_helper.area()"),
    "module's instance": ("", "a_config.SITE.area = 7.0", "a_helper.area()"),
    "module's function": ("", "a_helper.rate = lambda: 7.0", "a_helper.rate()"),
    "module's default": ("", "a_helper.rate.__defaults__ = (7.0,)", "a_helper.rate()"),
    "package": ("import a_package.inner", "a_package.inner.K = 7.0", "a_package.inner.K"),
    "late import": (
        "def g():\n    from a_config import BETA\n    return BETA",
        "a_config.BETA = 7.0",
        "g()",
    ),
    "not yet compiled": (COMPILED.format(""), "a_config.BETA = 7.0", "g()"),
}


@pytest.mark.parametrize("case", CHANGED)
def test_a_later_change_reaches_the_workers(notebook, case):
    first, later, expression = CHANGED[case]
    f = notebook(first, later, returning(expression))
    value, version = on_a_worker(f)
    assert on_a_worker(f)[1] == version
    assert value == f() == 7


def test_the_version_follows_the_change(notebook):
    f = notebook(P, returning("P.beta"))
    versions = [on_a_worker(notebook(f"P.beta = {beta}"))[1] for beta in (1.0, 2.0, 3.0, 1.0)]
    assert len(set(versions)) == 3 and on_a_worker(f)[1] == versions[0]


# Cells, an expression, and the version that release 0.2 gave it.
UNCHANGED = {
    "class": ([P], "P().rate()", "code-d74850e6c250"),
    "unread attribute": (
        [P, "P.label = 'bog'\nP.draw = lambda self: 0"],
        "P().rate()",
        "code-d74850e6c250",
    ),
    "same value": ([P, "P.beta = 1.0"], "P.beta", "code-f5851dfbeec7"),
    "cell run again": ([P, "class Q(P): pass", P], "Q().rate()", "code-fabfe1349587"),
    "dataclass": ([DATA, "d = D(2.0)"], "d.beta + D().beta", "code-d1a777a8c12a"),
    "enum": (
        ["class E(enum.Flag):\n    A = 1\n    B = 2", "E.A | E.B"],
        "E.A.value",
        "code-b2d6a771f437",
    ),
    "pydantic": (
        ["class S(pydantic.BaseModel):\n    k: float = pydantic.Field(2.0, ge=0)"],
        "S().k",
        "code-f45f46ce3248",
    ),
    "abstract": (
        ["class A(abc.ABC):\n    @classmethod\n    def k(cls): return super().__name__"],
        "getattr(A, 'j', 1)",
        "code-86740a38fb14",
    ),
    "decorated": (
        [SCALED + "@functools.cache\n@scaled(2)\ndef g(): return 1"],
        "g()",
        "code-99ea8e96b5ea",
    ),
    "compiled": ([COMPILED.format("")], "g()", "code-1243ec0bb8c9+51ae1642aec6"),
    "unread in a module": (
        ["a_config.RATES['birth'] = 2"],
        "a_helper.rate()",
        "code-6dd8c41836b4+42569d543c35",
    ),
    "libraries' objects": (
        ["c = a_config"],
        "c.COVER + len(c.GRAPH.edges) + c.FRAME.a.sum() + c.NORMAL.cdf(1) + c.LOCK.locked()"
        " + c.LOG.level + c.HERE.is_dir() + len(c.WORD.findall('aba'))",
        "code-567aea762ab1+51ae1642aec6",
    ),
    "assignment that never ran": (
        ["import math\nif 0: math.pi = 3"],
        "math.pi",
        "code-d1fb8900e8d4",
    ),
}


@pytest.mark.parametrize("case", UNCHANGED)
def test_a_function_that_was_captured_rightly_keeps_its_version(notebook, case):
    cells, expression, version = UNCHANGED[case]
    f = notebook(*cells, returning(expression))
    value = f()  # which fills libraries' caches
    assert on_a_worker(f) == (value, version)


REFUSED = {
    "compiled in": ([COMPILED.format(""), "g(); K = 2.0"], "g()", "keeps the value that K had"),
    "compiled with a module": (
        [COMPILED.format("('f8()')"), "a_config.BETA = 2.0"],
        "g()",
        "keeps the value that BETA had",
    ),
    "enum": (["B = 1\nclass E(enum.Enum):\n    A = B", "B = 2"], "E.A.value", "^E is not what"),
    "pydantic": (
        ["B = 1\nclass S(pydantic.BaseModel):\n    k: int = B", "B = 2"],
        "S().k",
        "^S is not what",
    ),
    "two of one class": (
        [P, "class Q(P): pass", P.replace("beta = 1", "beta = 2")],
        "Q.beta + P.beta",
        "beta is not what",
    ),
    "no way to send": (
        [P, "import threading; P.beta = threading.Lock()"],
        "P.beta.locked()",
        r"uses P\.beta, which cannot be sent",
    ),
    "edited module": (
        ["open('a_helper.py', 'a').write('def rate(): return 2')"],
        "a_helper.rate()",
        r"^a_helper\.rate is not what",
    ),
}


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("case", REFUSED)
def test_what_workers_could_not_follow_is_refused(notebook, case):
    cells, expression, words = REFUSED[case]
    with pytest.raises(InputError, match=words):
        on_a_worker(notebook(*cells, returning(expression)))


def test_a_change_to_an_installed_module_is_refused(notebook, tmp_path_factory, monkeypatch):
    elsewhere = tmp_path_factory.mktemp("installed")
    (elsewhere / "a_library.py").write_text("K = 1.0\ndef rate(): return K")
    monkeypatch.syspath_prepend(elsewhere)
    importlib.invalidate_caches()
    f = notebook("import a_library as lib\nlib.K = 2.0", returning("lib.rate()"))
    with pytest.raises(InputError, match=r"lib\.K has been changed.* inside the function"):
        on_a_worker(f)
    inside = notebook("def f() -> float:\n    lib.K = 3.0\n    return lib.rate()")
    assert on_a_worker(inside)[0] == 3


def test_comparing_leaves_the_users_files_alone(notebook, tmp_path):
    (tmp_path / "a_writer.py").write_text(
        "from pathlib import Path\n(Path(__file__).parent / 'log.txt').write_text('')\nK = 1"
    )
    importlib.invalidate_caches()
    f = notebook("import a_writer", returning("a_writer.K"))
    (tmp_path / "log.txt").write_text("notes")
    assert on_a_worker(f)[0] == 1
    assert (tmp_path / "log.txt").read_text() == "notes" and (tmp_path / "cover.txt").exists()


FAILING = '''\
ZERO = 0

def f():
    """Two
    lines."""
    # A remark.
    return {
        "y": 1 + (
            {}
        ),
    }
'''


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("1 / ZERO", "cell In[3], line 9: ZeroDivisionError"),
        ("P().rate([])", "cell In[2], line 3: IndexError"),
        ("a_helper.rate(None)", "a_helper.py, line 4: TypeError"),
    ],
)
def test_a_failed_run_cites_its_cell(notebook, expression, words):
    assert on_a_worker(notebook(P, FAILING.replace("{}", expression)))[0].startswith(words)


@pytest.mark.parametrize(
    ("definition", "words"),
    [
        ("def f(*many) -> float: return 1", "line 4: f "),
        ("def f() -> float:\n    return np.random.rand()", "line 5: np.random.rand does not"),
        ("@numba.njit\ndef f() -> float:\n\n    return np.ones(2) + 'a'", "line 7: TypingError"),
    ],
)
def test_a_refusal_cites_its_script(tmp_path, definition, words):
    (script := tmp_path / "study.py").write_text(
        f"# A study.\nimport numba\nimport numpy as np\n{definition}"
    )
    with pytest.raises(InputError, match=f"^study.py, {words}"):
        sweeps.Sweep.load({"model": runpy.run_path(str(script))["f"]})
