import os
import shutil
import subprocess
import time

import numpy as np
import pytest

import overground
from overground.execution.clusters import queue_options
from overground.execution.table import Cluster
from overground.study.loading import load_study
from support import (
    DIPOLE,
    ROOT,
    finish,
    free_port,
    long_sweep,
    run,
    start,
    study,
    wait_for_chunks,
    workers,
    write_study,
)


def slurm_is_up():
    """Only the loopback cluster that .ci/slurm starts is used, never a real one."""
    return bool(shutil.which("sinfo") and os.environ.get("OVERGROUND_TEST_SLURM"))


def queued():
    return subprocess.run(
        ["squeue", "-h", "-n", "overground", "-t", "PD,R", "-o", "%i"],
        capture_output=True,
        text=True,
        check=True,
    ).stdout.split()


@pytest.mark.skipif(not slurm_is_up(), reason="no test Slurm; .ci/run starts one")
def test_slurm_finishes_a_sweep_with_a_job_cancelled_midway(here):
    keys = long_sweep(150)
    write_study(
        here / "a.toml",
        keys
        | {"cluster": {"kind": "slurm", "jobs": 2, "memory": "1500 MB", "walltime": "00:10:00"}},
    )
    process = start("sweep", "a.toml", "-o", "a.zarr")
    wait_for_chunks(here / "a.zarr", process, 4)
    subprocess.run(
        ["scancel", *queued()], check=True
    )  # both, so that only replacements can finish the sweep
    assert "Replacing" in finish(process)
    np.testing.assert_array_equal(
        overground.sweep(keys, "a.zarr")["s"], overground.sweep(keys)["s"]
    )
    time.sleep(1)
    assert not queued()


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_job_scripts_carry_the_table_and_bind_to_loopback(kind):
    import dask_jobqueue

    options = queue_options(
        Cluster(
            kind=kind, cores=4, memory="8 GB", walltime="02:30:00", queue="short", account="ab-12"
        )
    )
    with getattr(dask_jobqueue, f"{kind.upper()}Cluster")(**options) as cluster:
        script = cluster.job_script()
    for part in ("short", "ab-12", "02:30", "--nworkers 4", "--host 127.0.0.1", "tcp://127.0.0.1"):
        assert part in script


@pytest.mark.parametrize("name", ["slurm", "pbs"])
def test_the_templates_are_valid_studies(name):
    assert load_study(ROOT / f"cluster/{name}.toml").tables.cluster.kind == name


@pytest.fixture
def bucket(monkeypatch):
    server = pytest.importorskip("moto.server", reason="no S3 server; install overground[test]")
    import boto3

    port = free_port()
    settings = {
        "ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "ACCESS_KEY_ID": "test",
        "SECRET_ACCESS_KEY": "test",
        "REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    running = server.ThreadedMotoServer("127.0.0.1", port, verbose=False)
    running.start()
    client = boto3.client("s3", region_name="us-east-1", endpoint_url=settings["ENDPOINT_URL"])
    client.create_bucket(Bucket="results")
    yield client
    running.stop()


def test_two_workers_write_one_sweep_and_its_cache_to_s3(here, bucket, monkeypatch):
    axes = {
        "height": {"start": 0.2, "stop": 0.5, "count": 300},
        "top_eps_r": {"start": 3, "stop": 9, "count": 300},
    }
    keys = study(DIPOLE, frequency=[0.9e9, 1.1e9], sweep={"parameters": axes})
    expected = overground.sweep(keys, "local.zarr")["s"].values
    monkeypatch.setenv("OVERGROUND_CACHE", "s3://results/cache")
    run("sweep", write_study(here / "a.toml", keys), "-o", "s3://results/a.zarr", "--workers", 2)
    assert bucket.list_objects_v2(Bucket="results", Prefix="cache/gsm")["KeyCount"] == 2
    assert bucket.list_objects_v2(Bucket="results", Prefix="a.zarr/s/c")["KeyCount"] > 1
    bucket.put_object(Bucket="results", Key="a.zarr/s/c/0/0/0/0/0", Body=b"damaged")
    assert "1 damaged" in run("status", "s3://results/a.zarr", "--verify", code=1)
    np.testing.assert_allclose(
        overground.sweep(keys, "s3://results/a.zarr")["s"], expected, atol=1e-9
    )


@pytest.mark.skipif(not shutil.which("openssl"), reason="no openssl to make a certificate")
def test_a_tls_scheduler_is_reached_with_dasks_settings(here, monkeypatch):
    from distributed import Security

    subprocess.run(
        [
            "openssl",
            "req",
            "-x509",
            "-newkey",
            "rsa:2048",
            "-nodes",
            "-subj",
            "/CN=test",
            "-keyout",
            "key.pem",
            "-out",
            "cert.pem",
        ],
        check=True,
        capture_output=True,
    )
    cert, key = str(here / "cert.pem"), str(here / "key.pem")
    files = {
        f"tls_{role}_{part}": path
        for role in ("client", "scheduler", "worker")
        for part, path in (("cert", cert), ("key", key))
    }
    with workers(
        1, security=Security(tls_ca_file=cert, require_encryption=True, **files)
    ) as client:
        for name, path in (("CA_FILE", cert), ("CLIENT__CERT", cert), ("CLIENT__KEY", key)):
            monkeypatch.setenv(f"DASK_DISTRIBUTED__COMM__TLS__{name}", path)
        assert client.scheduler.address.startswith("tls://")
        run(
            "sweep",
            write_study(here / "a.toml", study()),
            "-o",
            "a.zarr",
            "--scheduler",
            client.scheduler.address,
        )
