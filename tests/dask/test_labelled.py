"""xarray, in memory and on Dask."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import gputv
from tests.dask.volumes import blobs

EXACTLY = {"tol": 0, "max_iter": 10, "method": "primal-dual"}


@pytest.fixture
def stack():
    coords = {"time": [10, 20], "x": ("x", np.arange(12) / 2, {"units": "mm"}), "run": 7}
    coords["height"] = (("y", "x"), np.ones((64, 12)))
    return xr.DataArray(
        blobs((2, 64, 12)), coords, ("time", "y", "x"), name="density", attrs={"units": "g/l"}
    )


@pytest.mark.parametrize("chunks", [None, {"y": 32}, {"time": 1}])
def test_the_answer_keeps_coordinates_attributes_and_chunks(stack, chunks):
    data = stack if chunks is None else stack.chunk(chunks)
    x = gputv.denoise(data, 0.1, axes=("x", "y"), spacing={"y": 2, "x": 1}, **EXACTLY)
    assert x.chunks == data.chunks
    assert isinstance(x.data, np.ndarray if chunks is None else da.Array)
    xr.testing.assert_identical(x.copy(data=stack.values), stack)
    bare = gputv.denoise(stack.values, 0.1, axes=(1, 2), spacing=(2, 1), **EXACTLY)
    np.testing.assert_allclose(x, bare, atol=1e-12)
    x.attrs["units"] = "changed"
    assert data.attrs == {"units": "g/l"}


def test_a_channel_axis_and_one_smoothed_axis_by_name(stack):
    x = gputv.denoise(stack, 0.1, axes="y", channel_axis="time", **EXACTLY)
    np.testing.assert_array_equal(
        x, gputv.denoise(stack.values, 0.1, axes=1, channel_axis=0, **EXACTLY)
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_labelled_weights_and_maps_line_up_by_name(stack, lazy):
    weight = stack.time / 100
    fidelity = xr.DataArray(1 + np.abs(blobs((12, 64))), dims=("x", "y"))
    given = (weight.chunk(), fidelity.chunk()) if lazy else (weight, fidelity)
    x = gputv.denoise(stack, given[0], fidelity=given[1], axes=("y", "x"), **EXACTLY)
    bare = {"fidelity": fidelity.values.T, "axes": (1, 2)}
    expected = gputv.denoise(stack.values, weight.values.reshape(2, 1, 1), **bare, **EXACTLY)
    np.testing.assert_array_equal(x, expected)


def test_init_callback_and_out(stack):
    seen = []
    first = gputv.solve(stack, 0.1, tol=1e-3, callback=lambda result: seen.append(result.x.dims))
    assert set(seen) == {stack.dims}
    again = gputv.solve(stack, 0.1, tol=2e-3, init=first, out=stack)
    assert (again.iterations, again.x is stack) == (0, True)
    np.testing.assert_allclose(stack, first.x, atol=1e-12)


def test_the_packing_of_the_input_file_does_not_round_the_answer(stack):
    stack.encoding = {"dtype": "int16", "scale_factor": 0.5, "zlib": True}
    assert gputv.denoise(stack, 0.1).encoding == {"zlib": True}
    assert stack.encoding["dtype"] == "int16"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": ("y", "z")}, r"axes must name dimensions among \('time', 'y', 'x'\); got 'z'"),
        ({"channel_axis": "colour"}, "channel_axis must name dimensions"),
        ({"spacing": {"x": 1}}, "spacing must have a step for each smoothed dimension"),
        ({"weight": xr.DataArray([1, 2], dims="run2")}, "weight must be a DataArray with"),
        ({"weight": xr.DataArray([1, 2], {"time": [20, 10]})}, "the data's coordinates"),
        ({"out": xr.DataArray(np.ones((2, 64, 12)))}, "out must have the data's dimensions"),
    ],
)
def test_labels_that_do_not_fit(stack, options, message):
    with pytest.raises(ValueError, match=message):
        gputv.denoise(stack, **{"weight": 0.1} | options)


def test_a_dataset_is_refused_with_a_remedy_that_works(stack):
    with pytest.raises(TypeError, match=r"dataset\.map"):
        gputv.denoise(stack.to_dataset(), 0.1)
    with pytest.raises(TypeError, match="out must be one array"):
        gputv.denoise(stack, 0.1, out=stack.to_dataset())
    assert stack.to_dataset().map(gputv.denoise, weight=0.1).density.std() < stack.std()


def test_inpaint_lines_up_the_holes_by_name(stack):
    square = stack[0, :12]
    missing = xr.zeros_like(square, bool)
    missing[2:4, 7:10] = True
    filled = gputv.inpaint(square.where(~missing, -9999), missing.T)
    expected = gputv.inpaint(square.values, missing.values)
    xr.testing.assert_identical(filled, square.copy(data=expected))


def test_estimate_sigma_lines_up_the_fidelity_by_name():
    spread = xr.DataArray(np.linspace(1, 20, 80), dims="y")
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(80, 80)), dims=("y", "x"))
    assert gputv.estimate_sigma(noise * spread, fidelity=spread**-2) == pytest.approx(1, abs=0.1)


def test_decompose_and_total_variation_take_names(stack):
    named = {"axes": ("x", "y"), "spacing": {"y": 2, "x": 1}}
    numbered = {"axes": (1, 2), "spacing": (2, 1)}
    variation = gputv.total_variation(stack.values, **numbered)
    assert gputv.total_variation(stack, **named) == pytest.approx(variation)
    weights, rough = xr.DataArray([0.1, 0.2], dims="time"), {"gap_tol": 0, "max_iter": 5}
    parts = gputv.decompose(stack, 0.1, weights, **named, **rough)
    bare = gputv.decompose(stack.values, 0.1, weights.values[:, None, None], **numbered, **rough)
    xr.testing.assert_allclose(parts.texture, stack.copy(data=bare.texture))


def test_values_on_a_graph_keep_their_labels():
    values = xr.DataArray([[0.0, 0], [3, 4]], {"station": ["A", "B"]}, ("station", "gauge"))
    fidelity = xr.DataArray([1.0, 4], {"station": ["A", "B"]})
    x = gputv.denoise_graph(values, gputv.Graph([(0, 1)]), 1, fidelity=fidelity, tol=1e-7)
    xr.testing.assert_allclose(x, values.copy(data=[[0.6, 0.8], [2.85, 3.8]]))
