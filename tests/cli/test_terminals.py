"""The command on other people's systems: their terminals, their Windows and their typer."""

import io
import os
import subprocess
import sys

import pytest
from processes import TRANSECT, write

from transect import sweeps
from transect.cli.main import COMMANDS
from transect.cli.tables import write_table

NAMES = [name for names in COMMANDS.values() for name in names]
MODEL = "def f(rng, β: float) -> float: return β + rng.random()"


@pytest.fixture
def printed(transect_cli, monkeypatch):
    """The exit code, and what reaches a terminal with the given encoding."""

    def call(encoding, *arguments):
        terminal = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", terminal)
            patch.setattr(sys, "stderr", terminal)
            code = transect_cli(*arguments).code
        return code, terminal.buffer.getvalue()

    return call


def test_what_a_terminal_lacks_is_spelt_out(printed, tmp_path, client):
    sweep = {"model": "m.py:f", "model_code": MODEL, "seeds": 3, "parameters": {"β": [1, 2]}}
    sweeps.run(sweep, store := tmp_path / "a.zarr", client=client)
    for encoding, sign in ("ascii", "+-"), ("latin-1", "±"), ("utf-8", "±"):
        code, text = printed(encoding, "query", store)
        assert code == 0 and f" {sign} ".encode(encoding) in text
    assert rb"\u03b2 (2) x seed (3)" in printed("ascii", "status", store)[1]
    code, text = printed("ascii", "run", "β.toml")
    assert code == 2 and rb"\u03b2.toml" in text
    assert b"\xe9.toml" in printed("utf-8", "run", os.fsdecode(b"\xe9.toml"))[1]


@pytest.mark.parametrize("name", NAMES)
def test_every_help_page_prints_in_ascii(printed, name):
    code, text = printed("ascii", name, "--help")
    assert code == 0 and b"Usage" in text and rb"\u" not in text


def test_a_batch_script_keeps_its_bytes_in_an_ascii_locale(tmp_path):
    (folder := tmp_path / "forêt").mkdir()
    table = {"cores": 1, "memory": "1GB", "walltime": "00:10:00", "setup": "echo β"}
    write(folder / "slurm.toml", {"slurm": table})
    write(folder / "a.toml", {"model": "m.py:f", "model_code": MODEL, "parameters": {"β": 1}})
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [*TRANSECT, "deploy", "slurm.toml", "a.toml"]
    subprocess.run(command, cwd=folder, env=os.environ | locale, check=True)
    script = (folder / "a.sbatch").read_text("utf-8")
    assert "\necho β\n" in script and str(folder / "a.toml") in script


def test_windows_is_pointed_to_wsl():
    program = (
        "import sys, subprocess; sys.modules.update(fcntl=None, resource=None)\n"
        "import transect.cli.__main__"
    )
    ended = subprocess.run([sys.executable, "-c", program, "run"], capture_output=True, text=True)
    assert ended.returncode == 2 and ended.stderr.count("\n") == 1 and "WSL" in ended.stderr


@pytest.mark.parametrize("module", ["sweeps.store.storage.folder", "kernels.compiled.internals"])
def test_python_on_windows_is_pointed_to_wsl(module):
    program = (
        "import sys, subprocess; sys.modules.update(fcntl=None, resource=None)\n"
        f"import transect.{module}"
    )
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "WSL" in ended.stderr.splitlines()[-1] and "ModuleNotFound" not in ended.stderr


def test_columns_stay_aligned_where_a_sign_is_spelt_out():
    file = io.TextIOWrapper(io.BytesIO(), "ascii", "backslashreplace")
    write_table(file, {"mean": ["1 ± 2"], "n": ["3"]})
    file.seek(0)
    assert file.read().splitlines() == ["mean      n", "--------  -", r"1 \xb1 2  3"]


@pytest.mark.parametrize("arguments", [["run"], ["export", "a.zarr"], ["query"]])
def test_a_missing_argument_is_named(transect_cli, arguments):
    """Before 0.18, typer hands the command `None` if click is recent."""
    ended = transect_cli(*arguments)
    assert ended.code == 2 and "Missing" in ended.err
