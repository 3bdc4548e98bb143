"""No function reads the values under a mask, however the mask arrives."""

from collections import deque

import dask.array as da
import numpy as np
import pytest

import gputv
from gputv.compat import denoise_tv_chambolle
from tests.oracle import exact

IMAGE = np.random.default_rng(0).random((12, 13))
HOLE = np.zeros(IMAGE.shape, bool)
HOLE[3:5, 4:7] = True
GRID = gputv.Graph.grid(IMAGE.shape)
FORMS = {
    "array": lambda masked: masked,
    "list": lambda masked: [row if row.mask.any() else row.data for row in masked],
    "dask": lambda masked: da.from_array(masked, asarray=False),
    "mixture": lambda masked: deque([list(masked[0]), *FORMS["dask"](masked[1:])]),
}


@pytest.fixture(params=FORMS)
def hidden(request):
    """Gives values whose `HOLE` is masked, and holds `under`."""

    def hide(values, under, shape=HOLE.shape):
        masked = np.ma.array(np.where(HOLE, under, values), mask=HOLE)
        return FORMS[request.param](masked.reshape(shape))

    return hide


@pytest.mark.parametrize(
    "call",
    [
        lambda data, **options: gputv.denoise(data, 0.1, **options),
        lambda data, **options: gputv.inpaint(data, False, **options),
        lambda data, **options: gputv.fit_spline(data, 0.1, degree=1, **options).to_image(),
        gputv.estimate_sigma,
    ],
)
def test_masked_data_is_missing(hidden, call):
    expected = call(np.where(HOLE, np.nan, IMAGE), nan="inpaint")
    np.testing.assert_array_equal(call(hidden(IMAGE, 1e6)), expected)


def test_masked_values_on_a_graph_are_missing(hidden):
    x = gputv.denoise_graph(hidden(IMAGE, 1e6, (-1, 1)), GRID, 0.1, gap_tol=1e-6)
    truth = exact(IMAGE, 0.1, tv="anisotropic", fidelity=~HOLE)
    assert truth.evaluate(x.reshape(IMAGE.shape)) == pytest.approx(truth.objective, rel=2e-6)


@pytest.mark.parametrize(
    "call",
    [gputv.total_variation, denoise_tv_chambolle, lambda data: gputv.decompose(data, 1, 1)],
)
def test_what_cannot_fill_in_refuses_masked_data(hidden, call):
    with pytest.raises(ValueError, match="masked"):
        call(hidden(IMAGE, 1e6))


@pytest.mark.parametrize("lazy", [np.asarray, da.from_array])
def test_a_masked_fidelity_is_zero(hidden, lazy):
    x = gputv.denoise(lazy(IMAGE), 0.1, fidelity=hidden(1 + IMAGE, 1e6), gap_tol=1e-6)
    truth = exact(IMAGE, 0.1, fidelity=~HOLE * (1 + IMAGE))
    assert truth.evaluate(np.asarray(x)) == pytest.approx(truth.objective, rel=2e-6)


def test_a_masked_fidelity_serves_all_items_of_a_dask_batch(hidden):
    batch = da.from_array(np.stack([np.where(HOLE, -9999, IMAGE)] * 2), (1, -1, -1))
    x = gputv.denoise(batch, 0.1, axes=(1, 2), fidelity=hidden(1, 1))
    assert x.min().compute() >= IMAGE.min()


def test_where_missing_is_masked_the_data_is_missing(hidden):
    filled = gputv.inpaint(IMAGE, hidden(False, False))
    np.testing.assert_array_equal(filled, gputv.inpaint(IMAGE, HOLE))


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("weight", lambda given: gputv.denoise(np.ones((156, 5)), given, axes=1)),
        ("sigma", lambda given: gputv.denoise(np.ones((156, 5)), sigma=given, axes=1)),
        ("weights", lambda given: gputv.Graph([(0, 1)] * 156, weights=given)),
        ("points", lambda given: gputv.Graph.knn(given, 2)),
        ("triangles", lambda given: gputv.Mesh(np.eye(3, 2), given)),
    ],
)
def test_other_arguments_may_not_be_masked(hidden, name, call):
    with pytest.raises(ValueError, match=f"{name} must have no masked elements"):
        call(hidden(1, 1, (-1, 1)))
