"""The public surface. What is listed here has been released: add to it, but never remove."""

import inspect

import pytest
import reference

NAMES = {
    "sweeps": "Check Study Sweep boundary export merge models new open plan reproduce run status "
    "theory verify",
    "analysis": "Prediction Theory bistability bootstrap compare critical_point crossing "
    "ensemble patterns per_run plot query report style time_average",
    "analysis.voter": "BlockApproximation ClusterApproximation CompleteGraph FokkerPlanck "
    "MasterEquation PairApproximation",
    "analysis.habitat": "MeanField PairApproximation coexistence_window",
    "analysis.fixation": "delta_F_B mean_field pillar",
    "analysis.nonlocal_lv": "dispersion invasion_threshold scaled_parameters uniform_states",
    "deploy": "SweepState cancel list_sweeps run serve submit wait write_files",
    "kernels": "InputError Model Schema Streams Variable",
}
FLAGS = {
    "new": "--own --output -o",
    "models": "--json",
    "theory": "--latex --output -o",
    "plan": "--store --workers",
    "run": "--store --workers --cluster --scheduler --retry-failed --reuse --checkpoint-every",
    "status": "--json",
    "verify": "--repair --rerun --sweep",
    "merge": "--store",
    "export": "--output -o",
    "reproduce": "--scale --output --workers --cost --copy --seeds",
    "query": "--where -w --variable -v --runs --format --output -o",
    "compare": "--where -w --variable -v --all --option --format --output -o",
    "boundary": "--format --output -o",
    "critical": "--variable -v --along --method --centre --where -w --format --output -o",
    "plot": "--variable -v --x -x --y -y --hue --facet --where -w --theory --option --output -o",
    "report": "--option --output -o",
    "serve": "--cluster --workers --store-root --state --listen --key --dashboard-port",
    "submit": "--store --retry-failed --reuse --address --key",
    "list": "--json --address --key",
    "wait": "--timeout --address --key",
    "cancel": "--address --key",
    "deploy": "--store --output",
}


@pytest.mark.parametrize("name", reference.PACKAGES)
def test_public_names_are_pinned_and_documented(name):
    package = reference.package(name)
    assert sorted(package.__all__) == NAMES[name].split()
    assert all(inspect.getdoc(getattr(package, public)) for public in package.__all__)


def test_commands_and_flags_are_pinned():
    assert {
        name: " ".join(spelling for flag in reference.flags(command) for spelling in flag.opts)
        for name, command in reference.commands().items()
    } == FLAGS


def test_the_reference_page_is_current():
    """It holds every signature too. `python tests/reference.py` writes it again."""
    assert reference.PAGE.read_text() == reference.text()
