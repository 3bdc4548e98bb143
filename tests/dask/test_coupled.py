"""`solve` on chunks that cut the smoothed axes."""

import gc

import dask
import dask.array as da
import numpy as np
import pytest

import gputv
from gputv._dask import job
from tests.dask.volumes import assert_within_bounds, blobs
from tests.emulator import emulate
from tests.oracle import KINDS, exact, rms

pytestmark = pytest.mark.usefixtures("thin_blocks")


@pytest.mark.parametrize("tv", KINDS)
def test_the_bound_holds_against_cvxpy(tv):
    data, options = blobs((12, 11, 2)), {"tv": tv, "channel_axis": 2, "spacing": (1.0, 1.5)}
    result = gputv.solve(da.from_array(data, (5, 6, 1)), 0.2, tol=1e-3, **options)
    assert rms(result.x.compute() - exact(data, 0.2, **options)[0]) <= result.error_bound <= 1e-3


def test_flat_regions_that_span_many_chunks_have_no_seams():
    # Under this weight a step of 1 between halves of 32 columns shrinks by 0.8 / 32 on each side.
    step = np.broadcast_to(np.arange(64) >= 32, (6, 64)).astype(float)
    result = gputv.solve(da.from_array(step, (6, 8)), 0.8, tol=1e-3)
    assert rms(result.x.compute() - (0.025 + 0.95 * step)) <= result.error_bound <= 1e-3


def test_heavy_smoothing_of_a_noisy_volume_equals_that_in_memory():
    data = blobs((24, 24, 24), np.float32)
    with dask.config.set(scheduler="threads"):
        chunked = gputv.solve(da.from_array(data, 12), 0.9)
        assert_within_bounds(chunked, gputv.solve(data, 0.9))
    assert chunked.error_bound <= 0.01 * rms(data - chunked.x.compute())


@pytest.mark.parametrize("dtype", ["uint8", ">i2", "int64", "float16", ">f4", "complex64", "bool"])
def test_dtypes_follow_the_rules_of_arrays_in_memory(dtype):
    data = (100 + 50 * blobs((20, 20))).astype(dtype)
    chunked = gputv.solve(da.from_array(data, 10), 5.0)
    assert chunked.x.dtype == chunked.x.compute().dtype
    assert_within_bounds(chunked, gputv.solve(data, 5.0))


def test_a_large_offset_costs_no_accuracy():
    data = blobs((24, 24), np.float32) + 1000
    result = gputv.solve(da.from_array(data, 12), 0.1, tol=1e-3)
    assert_within_bounds(result, gputv.solve(data, 0.1, tol=3e-4))


def test_a_weight_that_float32_loses_is_solved_in_float64():
    data = blobs((12, 12), np.float32)
    data[0, 0] = -1e20
    x = gputv.denoise(da.from_array(data, 6), 0.1).compute()
    assert x.dtype == np.float32
    # An outlier pulls its neighbours equally hard, however far below them it lies.
    data[0, 0] = -1e3
    assert rms(x.ravel()[1:], exact(data.astype(float), 0.1)[0].ravel()[1:]) < 2e-3


def test_the_answer_is_a_dask_array_in_the_chunks_of_the_input(monkeypatch):
    monkeypatch.undo()  # of `thin_blocks`: the solve must run in other chunks than the input's
    values = blobs((70, 40))
    before, data = values.copy(), da.from_array(values, (5, 14))
    x = gputv.denoise(data, 0.1, tol=1e-3)
    assert isinstance(x, da.Array)
    assert x.chunks == data.chunks
    first = x.compute()
    assert rms(first - gputv.denoise(values, 0.1, tol=1e-3)) <= 2e-3
    np.testing.assert_array_equal(x.compute(), first)
    np.testing.assert_array_equal(values, before)


def test_the_input_is_computed_once():
    calls = []
    data = da.from_array(blobs((20, 20)), 10).map_blocks(
        lambda block: calls.append(block.shape) or block, meta=np.empty((0, 0))
    )
    gputv.denoise(data).compute()
    assert calls == [(10, 10)] * 4


def test_weight_zero_and_constant_data_are_copies():
    data = blobs((20, 20), np.float32) + 7
    np.testing.assert_array_equal(gputv.denoise(da.from_array(data, 10), 0.0), data)
    np.testing.assert_array_equal(gputv.denoise(da.full((20, 20), 3.3, chunks=10), 1.0), 3.3)


@pytest.mark.parametrize("shape", [(0, 5), (), (1, 1)])
def test_arrays_with_nothing_to_smooth(shape):
    x = gputv.denoise(da.ones(shape, dtype="uint8"), 1.0)
    np.testing.assert_array_equal(x.compute(), np.ones(shape, np.float32), strict=True)


def test_items_that_finish_early_keep_their_certificate():
    data, weight = blobs((2, 20, 20)), np.array([0.01, 0.4]).reshape(2, 1, 1)
    chunked = gputv.denoise(da.from_array(data, (1, 10, 10)), weight, axes=(1, 2), tol=1e-3)
    whole = gputv.denoise(data, weight, axes=(1, 2), tol=1e-5)
    assert max(map(rms, chunked.compute() - whole)) <= 1.01e-3


def test_max_iter_warns_and_init_goes_on():
    data = da.from_array(blobs((20, 20)), 10)
    with pytest.warns(gputv.ConvergenceWarning, match="max_iter=5"):
        first = gputv.solve(data, 0.2, max_iter=5)
    assert not first.converged
    assert_within_bounds(gputv.solve(data, 0.2, init=first), gputv.solve(data.compute(), 0.2))


def test_a_callback_sees_each_check_and_can_stop_the_solve():
    data, seen = blobs((20, 20)), []
    result = gputv.solve(
        da.from_array(data, 10), 0.2, callback=lambda r: seen.append(r) or r.iterations > 0
    )
    assert [r.iterations for r in seen] == [0, result.iterations]
    assert not result.converged
    np.testing.assert_allclose(seen[0].x, data, atol=1e-15)
    np.testing.assert_array_equal(seen[1].x, result.x)


def test_the_progress_bar_counts_blocks_and_shows_the_bound(capsys):
    gputv.solve(da.from_array(blobs((20, 20)), 10), 0.1, progress=True)
    shown = capsys.readouterr().err
    assert "iterations 1-" in shown
    assert "4/4" in shown
    assert "error bound" in shown


def test_state_that_would_not_fit_goes_to_a_folder_that_lasts_as_long_as_the_answer(
    monkeypatch, tmp_path
):
    monkeypatch.setattr(job, "host_memory", lambda: 1000)
    data = blobs((20, 20))
    with dask.config.set({"temporary-directory": tmp_path}):
        x = gputv.denoise(da.from_array(data, 10), 0.1, tol=1e-3)[:15]
    gc.collect()
    assert len(list(tmp_path.iterdir())) == 1
    assert rms(x.compute() - gputv.denoise(data, 0.1, tol=1e-5)[:15]) <= 1.2e-3
    del x
    gc.collect()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "laplace"}, 'noise="laplace" cannot be used on chunks that cut'),
        ({"noise": "poisson"}, 'noise="poisson" cannot'),
        ({"boundary": "dirichlet"}, 'boundary="dirichlet" cannot'),
        ({"fidelity": np.ones((20, 20))}, "a fidelity map cannot"),
        ({"nan": "inpaint"}, 'nan="inpaint" cannot'),
        ({"method": "newton"}, "method must be one of"),
        ({"out": np.empty((20, 20))}, "out is not supported"),
        ({"weight": np.ones((7, 1))}, "for each site; got shape"),
        ({"axes": 2}, "axes must lie between"),
        ({"init": gputv.solve(np.ones((4, 4)), 1.0)}, "init must come from"),
    ],
)
def test_what_is_not_supported_is_refused_before_anything_is_computed(options, message):
    data = da.ones((20, 20), chunks=10).map_blocks(lambda _: 1 / 0, meta=np.empty((0, 0)))
    with pytest.raises(ValueError, match=message):
        gputv.solve(data, **{"weight": 1.0} | options)


def test_bad_data_is_refused():
    data = blobs((20, 20))
    data[0, 0], data[15, 15] = np.nan, np.inf
    with pytest.raises(ValueError, match="holds 2 NaN or infinite values"):
        gputv.solve(da.from_array(data, 10), 1.0)
    with pytest.raises(ValueError, match="masked elements"):
        gputv.solve(da.ma.masked_invalid(da.from_array(data, 10)), 1.0)
    signal = da.arange(9, chunks=3)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        gputv.solve(signal[signal > 2], 1.0)
    with pytest.raises(TypeError, match="must hold numbers"):
        gputv.solve(signal.astype(str), 1.0)


@pytest.mark.emulated
@pytest.mark.parametrize("resident", [True, False])
def test_blocks_run_on_a_gpu_and_return_to_where_they_were(resident):
    data, options = blobs((12, 14), np.float32), {"tol": 0, "max_iter": 6}
    with emulate():
        import cupy

        blocks = da.from_array(data, (6, 7))
        if resident:
            blocks = blocks.map_blocks(cupy.asarray, meta=cupy.empty((0, 0), np.float32))
        result = gputv.solve(blocks, 0.2, device=None if resident else "cuda", **options)
        chunks = dask.compute(*result.x.to_delayed().ravel())
        assert {type(chunk) for chunk in chunks} == {cupy.ndarray if resident else np.ndarray}
        chunks = [cupy.asnumpy(chunk) for chunk in chunks]
    whole = gputv.solve(data, 0.2, device="cpu", **options)
    assert (result.device, result.fused) == ("cuda:0", True)
    np.testing.assert_allclose(np.block([chunks[:2], chunks[2:]]), whole.x, atol=1e-5)
    assert result.gap == pytest.approx(whole.gap, rel=1e-3)


def test_a_stall_in_float32_goes_on_in_float64():
    data = blobs((20, 20), np.float32)
    result = gputv.solve(da.from_array(data, 10), 0.5, gap_tol=1e-9)
    assert result.converged
    assert (result.x.compute().dtype, result.dual.compute().dtype) == (
        np.float32,
        result.dual.dtype,
    )
    assert rms(result.x.compute(), exact(data.astype(float), 0.5).x) < 1e-6
