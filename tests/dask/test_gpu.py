"""Chunks under the real CuPy: on any device, a few at a time, and on a cluster."""

from types import SimpleNamespace

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import gputv
from gputv._backends import device_memory
from gputv._base import cluster
from tests.dask.volumes import blobs

pytestmark = [pytest.mark.gpu, pytest.mark.usefixtures("tiny_blocks")]
cupy = pytest.importorskip("cupy")

DATA = blobs((12, 14), np.float32)
FIXED = {"tol": 0, "max_iter": 6}


def resident(host, chunks, *places):
    """CuPy chunks, which take these devices in turn."""

    def put(chunk, block_id):
        with cupy.cuda.Device(places[sum(block_id) % len(places)]):
            return cupy.asarray(chunk)

    meta = put(host[(slice(0),) * host.ndim], [0])
    return da.from_array(host, chunks).map_blocks(put, meta=meta)


def fetched(lazy):
    return lazy.map_blocks(cupy.asnumpy, meta=np.empty((0,) * lazy.ndim, lazy.dtype)).compute()


@pytest.mark.parametrize("places", [(0,), (1,), (1, 0)], ids=str)
@pytest.mark.parametrize(
    "options",
    [
        {"weight": 0.2},
        {"weight": 0.2, "boundary": "periodic", "multiscale": True, "init": True},
        {"weight": 1e3},
        {"sigma": 0.1, "rule": "discrepancy"},
        {"weight": 0.2, "axes": 1, "fidelity": DATA**2 + 1, "init": True},
    ],
    ids=["coupled", "init", "flat", "automatic", "separate"],
)
def test_cupy_chunks_are_solved_where_they_are(driver, options, places):
    options, data = (
        options | {"tol": 1e-3},
        resident(DATA, (6, -1 if "axes" in options else 7), *places),
    )
    expected = gputv.denoise(DATA, **options | {"init": None})
    with dask.config.set(scheduler="threads"):
        if "init" in options:
            options["init"] = gputv.solve(data, **options | {"init": None, "tol": 0.05})
        counts = driver.count()
        result = gputv.solve(data, **options)
        first = result.x.blocks[0, 0].to_delayed().item().compute()
        assert first.device.id == places[0]
        assert np.sqrt(np.mean((fetched(result.x) - expected) ** 2)) <= 3e-3
        assert np.isfinite(fetched(result.dual)).all()
    assert {device for device, _ in counts.launches} == set(places)


@pytest.mark.parametrize("places", [(1,), (1, 0)], ids=str)
def test_chunks_are_joined_and_cut_again_on_any_device(driver, places):
    host = np.stack([DATA, DATA**2], axis=-1)
    data = resident(host, ((5, 0, 7), (3, 11), (1, 1)), *places)
    result = gputv.solve(data, 0.2, channel_axis=-1, **FIXED)
    assert result.x.chunks == data.chunks
    np.testing.assert_allclose(
        fetched(result.x), gputv.denoise(host, 0.2, channel_axis=-1, **FIXED), atol=1e-5
    )


def test_other_functions_compute_chunks_on_their_device(driver):
    assert gputv.total_variation(resident(DATA, 6, 1)) == pytest.approx(gputv.total_variation(DATA))


def test_numpy_chunks_go_to_the_callers_device_and_leave_nothing_there(driver):
    before, counts = driver.used(1), driver.count()
    with dask.config.set(scheduler="threads"), cupy.cuda.Device(1):
        result = gputv.solve(da.from_array(DATA, (6, 7)), 0.2, device="cuda", **FIXED)
        np.testing.assert_allclose(result.x, gputv.denoise(DATA, 0.2, **FIXED), atol=1e-5)
    assert {device for device, _ in counts.launches} == {1}
    assert (result.device, driver.used(1)) == ("cuda:1", before)


@pytest.mark.parametrize("axes", [(0, 1), 1], ids=["coupled", "separate"])
@pytest.mark.parametrize("room", [1.3, 100])
def test_sixteen_threads_take_the_memory_of_two_or_of_one(driver, axes, room):
    host, options = blobs((16 * 24, 300), np.float32), {"axes": axes, "tol": 0, "max_iter": 1}

    def peak(threads):
        before, counts = driver.used(0), driver.count()
        with dask.config.set(scheduler="threads", num_workers=threads):
            result = gputv.solve(da.from_array(host, (24, -1)), 0.2, device="cuda", **options)
            np.testing.assert_allclose(result.x, gputv.denoise(host, 0.2, **options), atol=1e-5)
        return counts.peak - before

    gputv.solve(host[:24], 0.2, device="cuda", **options)  # the kernels check themselves
    alone = peak(1)
    driver.memory = driver.used(0) + int(room * alone)
    assert peak(16) <= min(room, 2) * alone


def test_cupy_chunks_wait_before_they_build_their_windows(driver):
    host = blobs((16 * 24, 300), np.float32)
    data, peaks = resident(host, (24, -1), 0).persist(), []
    for threads in (1, 1, 16):
        cupy.get_default_memory_pool().free_all_blocks()
        counts = driver.count()
        with dask.config.set(scheduler="threads", num_workers=threads):
            gputv.solve(data, 0.2, tol=0, max_iter=1)
        peaks.append(counts.peak)
    assert peaks[2] <= peaks[1] + 16 * host[:24].nbytes  # a second task, and split blocks


def test_a_task_that_runs_out_of_memory_gets_a_second_try(driver):
    outcomes = iter([MemoryError(), "done"])

    def task():
        if isinstance(outcome := next(outcomes), Exception):
            raise outcome
        return outcome

    assert device_memory.in_turn(0, 1, task) == "done"


@pytest.mark.parametrize("axes", [(0, 1), 1], ids=["coupled", "separate"])
def test_a_chunk_that_does_not_fit_asks_for_smaller_ones(driver, axes):
    host = blobs((48, 300), np.float32)
    driver.memory = driver.used(0) + host.nbytes
    with pytest.raises(MemoryError, match=r"^one chunk needs .* on cuda:0.*Use smaller chunks.$"):
        gputv.solve(da.from_array(host, (24, -1)), 0.2, axes=axes, device="cuda", **FIXED)


def on_loopback(tmp_path):
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
        silence_logs=50,
        protocol="tcp://",
        host="127.0.0.1",
    )


def test_a_cluster_that_cannot_send_cupy_chunks_refuses_them_at_once(driver, tmp_path):
    if cluster._can_send_cupy():
        pytest.skip("rmm or numba is installed")
    data, host = resident(DATA, 6, 0), da.from_array(DATA, (6, -1))
    with (
        on_loopback(tmp_path) as running,
        Client(running) as client,
        dask.config.set(scheduler=client),
    ):
        for name, call in {
            "data": lambda: gputv.solve(data, 0.2),
            "fidelity": lambda: gputv.solve(host, 0.2, axes=1, fidelity=cupy.ones(DATA.shape)),
            "a Dask array": lambda: gputv.total_variation(data),
        }.items():
            with pytest.raises(TypeError, match=f"^{name} is held in CuPy.*rmm or numba.*asnumpy"):
                call()
        # The remedy that the message names.
        result = gputv.solve(data.map_blocks(cupy.asnumpy), 0.2, device="cuda", **FIXED)
        assert result.device == "cuda:0"
        np.testing.assert_allclose(result.x, gputv.denoise(DATA, 0.2, **FIXED), atol=1e-5)


def test_a_cluster_within_the_process_sends_nothing_and_is_not_refused(driver, monkeypatch):
    inside = SimpleNamespace(scheduler=SimpleNamespace(address="inproc://127.0.0.1/1/1"))
    monkeypatch.setattr(cluster, "client", lambda: inside)
    assert gputv.total_variation(resident(DATA, 6, 0)) == pytest.approx(gputv.total_variation(DATA))
