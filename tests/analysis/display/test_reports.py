import json
import tomllib

import numpy as np
import pytest
from browser import chromium, console_errors
from hypothesis import given, settings
from hypothesis import strategies as st
from toy_runs import runs_of, use_theory

from transect import analysis
from transect.analysis.dataset.sweep_text import sweep_text

MARKUP = '<script>document.title = "ran"</script><img src=x>'
SWEEP = {"name": MARKUP, "model": "toy", "seeds": 3, "parameters": {"a": [0.1, 0.5]}}


@pytest.mark.servers
def test_the_page_in_a_browser(tmp_path, monkeypatch):
    use_theory(monkeypatch)
    failures = [{"message": MARKUP, "runs": 1, "example": "a=0.5, seed=1"}]
    ds = runs_of(
        {"a": [0.1, 0.5], "kind": MARKUP},
        status=[[1, 1, 1], [1, 2, 0]],
        attrs={"name": MARKUP, "sweep": json.dumps(SWEEP), "failures": json.dumps(failures)},
        y=[[0.2, 0.3, 0.4], [1.5, 0, 0]],
        end=[[1, np.nan, 1], [1, 1, 1]],
        series=np.ones((2, 3, 5)),
    )
    path = analysis.report(ds, tmp_path / "report.html")
    with chromium(width=500) as page:
        page.get(path.as_uri())

        def text(selector):
            return page.find_element("css selector", selector).text

        assert text("h1") == MARKUP and page.title.startswith(MARKUP)
        assert "4 of 6 runs are done, 1 failed and 1 are pending" in text("#progress")
        assert "end is censored" in text("#progress") and MARKUP in text("#progress table")
        assert "0.300 ± 0.058 0.2 (+0.1)" in text("#results details[open]")
        assert "y line 2 0.3 +0.5 0.5" in text("#theory") and "Only to 0.85." in text("#theory")
        assert np.__version__ in text("#again")
        assert tomllib.loads(text("#sweep-file")) == SWEEP
        images = page.execute_script(
            "return [...document.images].map(i => [i.alt, i.naturalWidth])"
        )
        assert [alt.split(",")[0] for alt, width in images if width] == [
            "y",
            "y: simulation minus Line",
            "slope",
            "series",
        ]
        assert page.execute_script("return performance.getEntriesByType('resource')") == []
        assert page.execute_script("return document.body.scrollWidth <= innerWidth")
        assert console_errors(page) == []


def test_a_store_with_nothing_done_and_no_theory(tmp_path):
    ds = runs_of({"a": [0.1, 0.5]}, status=0, winner=np.zeros((2, 1), int))
    page = analysis.report(ds, tmp_path / "report.html").read_text()
    assert "0 of 2 runs are done" in page and "no results yet" in page and "no theory" in page


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.text(), st.text('a"\\\r\n'), st.floats(allow_nan=False))
def test_the_sweep_file_keeps_values_and_their_order(key, text, number):
    parameters = {"range": {"start": number, key: text}, key: [text, text], "n": 3}
    sweep = {"parameters": parameters, "model_code": text, "run": {"on": True, "off": None}}
    again = tomllib.loads(sweep_text(sweep))
    assert again == sweep | {"run": {"on": True}}
    assert list(again["parameters"]) == list(parameters)
