import pytest

from pfail.adapters.contract import ModelError
from pfail.adapters.user_files.validation import json_schema, validated
from pfail.cluster.settings import ClusterSettings, job_walltime, memory_bytes


def read(**table):
    return validated(ClusterSettings, table, "cluster")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"queue": "short"}, 'cluster.queue: is not used by kind "local", only by: slurm, pbs'),
        ({"kind": "serial", "workers": 2}, 'cluster.workers: is not used by kind "serial"'),
        ({"kind": "slurm", "address": "tcp://x"}, "cluster.address: is not used"),
        ({"kind": "dask"}, "cluster.address: .* needs an address"),
        ({"kind": "dask", "client": "mine"}, "cluster.client: must be a Dask Client"),
        ({"wokers": 2}, "Did you mean 'workers'"),
        ({"workers": 0}, "cluster.workers"),
        ({"kind": "pbs", "walltime": "soon"}, "cluster.walltime: 'soon' is no length of time"),
        ({"kind": "pbs", "memory_per_run": "4"}, "cluster.memory_per_run: must be an amount"),
        ({"kind": "sge", "queue": "a\nb"}, "cluster.queue: must be one word"),
        ({"kind": "lsf", "directives": ["-x\nrm"]}, "must be one line"),
        ({"dashboard": ":8787"}, "cluster.dashboard: must be a host and a port"),
    ],
)
def test_mistakes_are_refused_by_name(table, message):
    with pytest.raises(ModelError, match=message):
        read(**table)


def test_amounts():
    settings = read(kind="slurm", walltime="01:30:00", licence_wait="10min", worker_wait=30)
    assert (settings.walltime, settings.licence_wait, settings.worker_wait) == (5400, 600, 30)
    assert [memory_bytes(text) for text in ("500M", "1.5 GiB")] == [524288000, 1610612736]


def test_a_job_outlasts_a_run():
    assert [job_walltime(read(kind="lsf"), timeout) for timeout in (None, 7200)] == [3600, 14400]
    with pytest.raises(ModelError, match=r"cluster\.walltime: a job lasts 5 s.*take 6 s"):
        job_walltime(read(kind="lsf", walltime=5), 6)


def test_the_schema_describes_every_key_of_the_file():
    keys = json_schema(ClusterSettings)["properties"]
    assert "client" not in keys
    assert all(key["description"] for key in keys.values())
