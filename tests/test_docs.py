"""The manual's examples run, page by page, and its links lead somewhere.

A fence with `title="NAME"` is saved under that name, a `python` fence is run, and so is each line
of a `console` fence that starts with `$ transect`. Any lines below it are what the command prints,
but for timings and folders; a line `...` stands for any number of lines.
"""

import contextlib
import json
import linecache
import logging
import re
import shlex
from pathlib import Path

import pytest

from transect import sweeps

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ transect (.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)


def name_of(page):
    return str(page.relative_to(ROOT))


def marks_of(page):
    if page.parent.name == "models" or page.stem == "studies":
        return [pytest.mark.slow]
    if page.stem in ("results", "own-model"):  # too long for `make test`, but CI is to run them
        return [pytest.mark.servers]
    return []


def shows(shown, printed):
    def plain(text):
        text = re.sub(r"(?<![\w.:/])/\S+/", "", text)
        text = re.sub(r"\b\d[\d,.]* (s|min|h|days)\b", "TIME", text)
        return [line.rstrip() for line in text.strip().splitlines()]

    pattern = (r"(?:.*\n)*" if line == "..." else f"{re.escape(line)}\n" for line in plain(shown))
    return bool(re.fullmatch("".join(pattern), "".join(f"{line}\n" for line in plain(printed))))


def test_only_timings_folders_and_omitted_lines_may_differ():
    printed = "runs 40\nCPU time 3.1 s\nin /tmp/x/a.zarr\n"
    assert shows("runs 40\nCPU time 2.5 min\nin /home/you/a.zarr", printed)
    assert shows("runs 40\n...", printed) and shows("...\nin a.zarr\n...", printed)
    for wrong in "runs 41\n...", "runs 40", "...\nin b.zarr", f"{printed}more":
        assert not shows(wrong, printed)


@pytest.fixture
def shared_cluster(monkeypatch, client):
    """Starting a cluster for every example would take most of the time."""
    monkeypatch.setattr(
        "transect.sweeps.cluster.local.local_client",
        lambda workers=None: contextlib.nullcontext(client),
    )
    return ["--scheduler", client.scheduler.address]


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=marks_of(page)) for page in PAGES],
    ids=name_of,
)
def test_examples_run(page, tmp_path, monkeypatch, transect_cli, shared_cluster):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger("transect"), "handlers", [])
    names = {"__name__": "__main__"}
    for language, title, text in FENCE.findall(page.read_text()):
        if title:
            Path(title).write_text(text)
        elif language == "python":
            cell = f"{name_of(page)}:{len(linecache.cache)}"  # whose text is kept, as in a notebook
            linecache.cache[cell] = len(text), None, text.splitlines(keepends=True), cell
            exec(compile(text, cell, "exec"), names)
        elif language == "console":
            for line, shown in COMMAND.findall(text.replace("\\\n", " ")):
                arguments = shlex.split(re.split(r" [|>] ", line)[0], comments=True)
                if arguments[0] == "run" and "--workers" not in arguments:
                    arguments += shared_cluster
                ended = transect_cli(*arguments)
                assert ended.code == 0, f"transect {line}\n{ended.err}"
                printed = ended.out, ended.err + ended.out
                is_shown = not shown.strip() or any(shows(shown, each) for each in printed)
                assert is_shown, f"transect {line} prints:\n{printed[1]}"


def test_the_notebook_runs(tmp_path, monkeypatch, shared_cluster):
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads((ROOT / "docs/tutorial.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    contact = names["threshold"].sel(d=0)  # the contact process
    assert abs(contact.value - 1.64877) < 4 * contact.error < 0.2


def test_the_readme_shows_the_demo():
    demo = (ROOT / "examples/demo.toml").read_text().partition("\n")[2]
    assert FENCE.search((ROOT / "README.md").read_text())[3] == demo
    assert list(sweeps.Sweep.load(ROOT / "examples/demo.toml").grid.dimensions) == ["b", "m"]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", FENCE.sub("", page.read_text())
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
