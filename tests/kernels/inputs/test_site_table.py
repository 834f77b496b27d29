"""Rows of a spreadsheet that are no sites."""

import numpy as np
import pytest

from transect.kernels import InputError
from transect.kernels.inputs.site_table import read_site_table

PONDS = "name,area,depth\na,1,2\nb,2,2\nc,4,5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, nodes=None):
        (tmp_path / "ponds.csv").write_text(content, "utf-8")
        return read_site_table(tmp_path / "ponds.csv", nodes)

    return read


@pytest.mark.parametrize("label", ["Total", "TOTAL:", "Grand total", "Sum (n=3)", "Mean", "All"])
@pytest.mark.parametrize("heading", ["name", "pond", ""])
def test_a_labelled_summary_is_refused(label, heading, read):
    with pytest.raises(InputError, match=r"line 5: .* sum up the other rows"):
        read(f"{PONDS}{label},7,\n".replace("name", heading))


@pytest.mark.parametrize("last", ["Yhteensä,7,9", "Yhteensä,7,", "Yhteensä,7,3"])
def test_sums_under_any_other_name_are_pointed_out(last, read, caplog):
    assert read(PONDS + last).rows == 4
    assert "line 5 holds the sums" in caplog.text


def test_sites_that_only_resemble_totals_stay(read, caplog):
    assert read(PONDS + "Summer Pond,6,1").rows == 4
    assert read("name,area\na,1\nall,2\n", np.array(["a", "all"])).rows == 2
    assert not caplog.text
