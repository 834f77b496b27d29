import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import sleeper, write

from transect.deploy.cluster_file import mebibytes, read_cluster
from transect.sweeps.driver.state import slug

SLURM = {"cores": 2, "memory": "4GB", "walltime": "01:00:00"}
PODS = {"image": "transect:1", "volume": "10GB"}


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({}, "one table"),
        ({"slurm": SLURM, "kubernetes": PODS}, "one table"),
        (SLURM, "Move it under [slurm]"),
        ({"slrum": SLURM}, "Did you mean slurm?"),
        ({"slurm": True}, "must be a table"),
        ({"slurm": {"cores": 1}}, "Add memory"),
        ({"slurm": SLURM | {"partiton": "a"}}, "Did you mean partition?"),
        ({"slurm": SLURM | {"jobs": 0}}, "jobs = 0"),
        ({"slurm": SLURM | {"memory": "lots"}}, 'memory = "lots"'),
        ({"slurm": SLURM | {"memory": "0GB"}}, 'memory = "0GB"'),
        ({"slurm": SLURM | {"memory": 4000}}, "memory = 4000"),
        ({"slurm": SLURM | {"walltime": "4:00"}}, "HH:MM:SS"),
        ({"slurm": SLURM | {"partition": "a\nrm x"}}, "partition ="),
        ({"slurm": SLURM | {"partition": "a\n"}}, "partition ="),
        ({"slurm": SLURM | {"account": "a --hold"}}, "account ="),
        ({"slurm": SLURM | {"options": ["--qos=a\nrm x"]}}, "options ="),
        ({"slurm": SLURM | {"ports": "9-1"}}, "the first and the last port"),
        ({"kubernetes": PODS | {"user": 0}}, "user = 0"),
        ({"kubernetes": {"image": "transect"}}, "where the stores go"),
        ({"kubernetes": PODS | {"s3": "s3://a/b"}}, "where the stores go"),
        ({"kubernetes": PODS | {"s3_secret": "a"}}, "without s3"),
        ({"kubernetes": PODS | {"name": "Bad_Name"}}, 'name = "Bad_Name"'),
        ({"kubernetes": PODS | {"name": "x" * 51}}, "up to 50"),
        ({"kubernetes": PODS | {"image": "a b"}}, 'image = "a b"'),
        ({"kubernetes": PODS | {"environment": {"A B": "c"}}}, "A B"),
        ({"kubernetes": PODS | {"environment": {"AWS_ENDPOINT_URL": "http://a:b"}}}, "http://a:b"),
        ({"kubernetes": PODS | {"environment": {"AWS_SECRET_ACCESS_KEY": "x"}}}, "s3_secret"),
        ({"kubernetes": {"image": "a", "s3": "s3://me:pass@bucket/a"}}, "credentials"),
    ],
)
def test_a_bad_cluster_file_is_named_and_nothing_is_written(
    tmp_path, transect_cli, document, words
):
    write(tmp_path / "cluster.toml", document)
    result = transect_cli("deploy", "cluster.toml", cwd=tmp_path)
    assert result.code == 2 and "cluster.toml" in result.err and words in result.err
    assert len(list(tmp_path.iterdir())) == 1


def test_the_script_never_replaces_its_own_input(tmp_path, transect_cli):
    write(tmp_path / "c.toml", {"slurm": SLURM})
    before = write(tmp_path / "s.toml", sleeper()).read_text()
    assert transect_cli("deploy", "c.toml", cwd=tmp_path).code == 2
    assert transect_cli("deploy", "c.toml", "s.toml", "--output", "s.toml", cwd=tmp_path).code == 2
    assert (tmp_path / "s.toml").read_text() == before


def test_sizes_and_lone_lines(tmp_path):
    assert [mebibytes(s) for s in ("500M", "2GB", "1.5 GiB", "2gi", "1T")] == [
        *(500, 2048, 1536, 2048, 2**20)
    ]
    table = SLURM | {"setup": "module load python", "folder": "jobs"}
    slurm = read_cluster(write(tmp_path / "c.toml", {"slurm": table}))
    assert (slurm.setup, slurm.folder) == (["module load python"], str(tmp_path / "jobs"))


@settings(derandomize=True, deadline=None)
@given(st.text())
def test_any_name_gives_a_word_that_is_safe_as_a_file_and_an_argument(name):
    word = slug(name)
    assert 0 < len(word) <= 40 and word[0] != "-"
    assert word.isascii() and word.replace("-", "a").replace("_", "a").isalnum()
