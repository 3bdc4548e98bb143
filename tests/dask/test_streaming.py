"""A NumPy array that does not fit the GPU goes through it in blocks."""

import dask
import numpy as np
import pytest

import gputv
from gputv._backends import devices
from gputv._dask import chunking
from tests.dask.volumes import assert_within_bounds, blobs

pytestmark = pytest.mark.gpu

IMAGE = blobs((150, 170), np.float32)
FIXED = {"tol": 0, "max_iter": 3}


@pytest.fixture
def small_gpu(driver, monkeypatch):
    """Call it with the data and its options: the GPU then has room for 6 such arrays."""
    monkeypatch.setattr(devices, "GPU_ELEMENTS", 1000)

    def shrink(data, **options):
        corner = data[tuple(slice(40) for _ in data.shape)]
        gputv.solve(corner, 0.1, device="cuda", **options | FIXED)  # the kernels check themselves
        driver.memory = driver.used(0) + 6 * data.nbytes
        return driver.count()

    return shrink


def test_a_volume_streams_and_gives_the_iterates_of_a_whole_solve(driver, small_gpu):
    volume = blobs((64, 66, 70), np.float32)
    original, counts, before = volume.copy(), small_gpu(volume), driver.used(0)
    result, whole = (gputv.solve(volume, 0.1, device=name, **FIXED) for name in (None, "cpu"))
    assert (result.device, result.fused, result.iterations) == ("cuda:0", True, 3)
    assert (type(result.x), type(result.dual)) == (np.ndarray, np.ndarray)
    np.testing.assert_allclose(result.x, whole.x, atol=1e-5)
    np.testing.assert_allclose(result.dual, whole.dual, atol=1e-5)
    assert result.gap == pytest.approx(whole.gap, rel=1e-3)
    assert len([size for size in counts.uploads if volume.nbytes / 20 < size < volume.nbytes]) > 8
    assert driver.used(0) == before
    np.testing.assert_array_equal(volume, original)


@pytest.mark.parametrize("device", [None, "cuda:1"])
def test_the_certificate_holds_for_the_whole(small_gpu, device):
    counts = small_gpu(IMAGE)
    counts.launches.clear()
    result = gputv.solve(IMAGE, 0.1, device=device)
    assert_within_bounds(result, gputv.solve(IMAGE, 0.1, tol=1e-4, device="cpu"))
    assert (
        {f"cuda:{index}" for index, _ in counts.launches} == {result.device} == {device or "cuda:0"}
    )


def test_out_init_and_callback_take_and_get_numpy_arrays(small_gpu):
    small_gpu(IMAGE)
    first, seen, out = gputv.solve(IMAGE, 0.2, device="cpu"), [], IMAGE.copy()
    result = gputv.solve(out, 0.1, init=first, out=out, callback=seen.append, **FIXED)
    assert (result.x is out, result.device) == (True, "cuda:0")
    assert {type(step.x) for step in seen} == {np.ndarray}
    expected = gputv.denoise(IMAGE, 0.1, init=first, device="cpu", **FIXED)
    np.testing.assert_allclose(out, expected, atol=1e-5)


def test_a_batch_goes_item_by_item_under_any_model(small_gpu):
    frames = np.ma.masked_greater(np.abs(blobs((10, 50, 60), np.float32)), 1.3)
    options = {"axes": (1, 2), "noise": "poisson", "gap_tol": 0, "max_iter": 3}
    small_gpu(frames, **options)
    result = gputv.solve(frames, 0.1, **options)
    assert result.device == "cuda:0"
    expected = gputv.denoise(frames, 0.1, device="cpu", **options)
    np.testing.assert_allclose(result.x, expected, atol=1e-4)


def test_the_users_scheduler_is_not_sent_the_array(small_gpu):
    small_gpu(IMAGE)
    with dask.config.set(scheduler=lambda *graph, **keys: pytest.fail("it was used")):
        assert gputv.solve(IMAGE, 0.1, **FIXED).device == "cuda:0"


def test_the_state_goes_to_disk_if_the_host_is_small_too(small_gpu, monkeypatch, tmp_path):
    small_gpu(IMAGE)
    monkeypatch.setattr("gputv._dask.job.host_memory", lambda: 1)
    with dask.config.set({"temporary-directory": str(tmp_path / "scratch")}):
        x = gputv.denoise(IMAGE, 0.1, **FIXED)
    assert (tmp_path / "scratch").is_dir()
    np.testing.assert_allclose(x, gputv.denoise(IMAGE, 0.1, device="cpu", **FIXED), atol=1e-5)


def test_a_model_that_cannot_be_cut_runs_on_the_cpu_and_says_why(small_gpu):
    options = {"noise": "laplace", **FIXED}
    small_gpu(IMAGE, **options)
    with pytest.warns(RuntimeWarning, match='ran out of memory.*noise="laplace" cannot.*the CPU'):
        assert gputv.solve(IMAGE, 0.5, **options).device == "cpu"
    with pytest.raises(MemoryError, match=r"GiB on cuda:0.*noise=\"laplace\".*Use device='cpu'"):
        gputv.solve(IMAGE, 0.5, device="cuda", **options)


def test_a_gpu_too_small_for_any_block_leaves_it_to_the_cpu(driver, small_gpu):
    small_gpu(IMAGE)
    driver.memory = driver.used(0) + 4 * chunking.THINNEST**2
    with pytest.warns(RuntimeWarning, match="one chunk needs"):
        assert gputv.solve(IMAGE, 0.1, **FIXED).device == "cpu"
