"""Two worker processes on the loopback interface."""

import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster

import gputv
from gputv._dask import store
from tests.cli.running import fail, succeed
from tests.dask.volumes import assert_within_bounds, blobs

DATA = blobs((64, 64), np.float32)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path_factory.mktemp("workers"),
        silence_logs=50,
    ) as running:
        yield running


@pytest.fixture
def client(cluster, _one_thread):
    with Client(cluster) as connected, dask.config.set(scheduler=connected):
        yield connected


def blocks(data=DATA):
    return da.from_array(data, 32)


@pytest.fixture(scope="module")
def local():
    with dask.config.set(scheduler="synchronous"):
        return gputv.denoise(blocks(), 0.1).compute()


def test_workers_that_send_only_margins_give_the_same_result(client, local, monkeypatch, capsys):
    monkeypatch.setattr(store, "_SMALL_BLOCK", 0)
    result = gputv.solve(blocks(), 0.1, progress=True)
    np.testing.assert_array_equal(result.x, local)
    assert_within_bounds(result, gputv.solve(DATA, 0.1))
    groups = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert any(name.startswith("gputv-halo") for name in groups)
    assert "4/4" in capsys.readouterr().err


def test_errors_and_warnings_come_home(client):
    with pytest.raises(ValueError, match="masked elements"):
        gputv.solve(da.ma.masked_greater(blocks(), 1), 0.1)
    with pytest.warns(gputv.ConvergenceWarning):
        gputv.solve(
            blocks().rechunk({1: -1}),
            0.1,
            axes=1,
            noise="laplace",
            method="primal-dual",
            max_iter=2,
        )


def test_the_command_line_uses_the_scheduler(cluster, local, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", DATA)
    before = cluster.scheduler.n_tasks
    succeed(
        f"denoise in.npy out.zarr --weight 0.1 --chunks 32 --scheduler {cluster.scheduler_address}"
    )
    assert cluster.scheduler.n_tasks > before
    np.testing.assert_array_equal(zarr.open_array("out.zarr")[:], local)
    assert "cannot be reached" in fail("denoise in.npy other.zarr --scheduler nonsense://")


def test_a_worker_that_is_killed_midway_changes_nothing(client, local):
    killed = []

    def kill_once(result):
        if result.iterations and not killed:
            holder = max(client.has_what().items(), key=lambda pair: len(pair[1]))[0]
            killed.append((client.run(os.getpid)[holder], result.iterations))
            os.kill(killed[0][0], signal.SIGKILL)

    result = gputv.solve(blocks(), 0.1, callback=kill_once)
    assert killed[0][1] < result.iterations
    np.testing.assert_array_equal(result.x, local)
