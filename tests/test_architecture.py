"""The checks on the layout hold for the source, and each fails on a copy that breaks its rule."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from rich.text import Text

from transect.kernels.registry import model_names

ROOT = Path(__file__).parents[1]
PACKAGES = ["kernels", "analysis", "sweeps", "deploy", "cli"]
MODELS = {*model_names(), "fixation"}


@pytest.fixture
def copy(tmp_path):
    for name in PACKAGES:
        junk = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, tmp_path / "transect" / name, ignore=junk)
    return tmp_path / "transect"


def append(path, line):
    with path.open("a") as file:
        print(line, file=file)


@pytest.mark.parametrize(
    ("file", "line", "broken"),
    [
        ("analysis/queries.py", "from ..sweeps import spec", "The packages are layers"),
        ("kernels/lanes/words.py", "from ..voter import plan", "kernels has layers"),
        ("analysis/dataset/slabs.py", "from .. import queries", "analysis has layers"),
        ("sweeps/spec/grid.py", "def f(): from ..tasks import task", "sweeps has layers"),
        ("sweeps/stray.py", "", "sweeps has layers"),
        ("sweeps/store/storage/errors.py", "from . import folder", "No imports run in a circle"),
        ("kernels/errors.py", "import xarray", "Kernels know nothing of Dask, Zarr or xarray"),
        ("analysis/output.py", "import zarr", "Analysis does not reach for a store"),
    ],
)
def test_the_import_contracts_can_fail(copy, file, line, broken):
    """That they hold is checked by `make lint`."""
    append(copy / file, line)
    ended = subprocess.run(
        [Path(sys.executable).with_name("lint-imports"), "--config", ROOT / ".importlinter"],
        cwd=copy.parent,
        env=os.environ | {"PYTHONPATH": str(copy.parent), "COLUMNS": "200"},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 1 and f"{broken} BROKEN" in Text.from_ansi(ended.stdout).plain


def naming_a_model(root):
    """Messages may give a model as an example; no import, name or bare string may."""
    for path in (path for name in PACKAGES for path in (root / name).rglob("*.py")):
        if path.name == "registry.py" or path.relative_to(root).parts[1] in MODELS:
            continue
        nodes = ast.walk(ast.parse(path.read_text()))
        fields = ("id", "attr", "value", "name", "module")
        texts = [getattr(node, field, None) for node in nodes for field in fields]
        dotted = [text for text in texts if isinstance(text, str) and re.fullmatch(r"[\w.]+", text)]
        if MODELS & {word for text in dotted for word in text.split(".")}:
            yield str(path.relative_to(root))


@pytest.mark.parametrize("line", ["from ...kernels.voter import plan", "is_ours = name == 'vmd'"])
def test_the_engine_names_no_model(copy, line):
    append(copy / "analysis/display/panels.py", line)
    assert list(naming_a_model(copy)) == ["analysis/display/panels.py"]


def test_folders_are_small_and_say_what_they_are_for():
    for folder in {path.parent for name in PACKAGES for path in (ROOT / name).rglob("*.py")}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text())), folder
        assert len(list(folder.glob("[!_]*.py"))) <= 11, folder


def test_help_loads_no_heavy_library():
    program = (
        "import sys; from transect.cli.main import build_app; build_app(); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-P", "-c", program], text=True).split()
    assert "transect.cli.sweep.run" in loaded
    assert not {"numpy", "pydantic", "dask", "xarray", "matplotlib"} & set(loaded)
