"""What holds for both rules."""

import numpy as np
import pytest
from skimage import data

import gputv
from tests.oracle import rms
from tests.weights.scenes import ball, noisy, photograph, psnr, steps

pytestmark = pytest.mark.filterwarnings("ignore::gputv.NoiseWarning")
both_rules = pytest.mark.parametrize("rule", ["sure", "discrepancy"])


@both_rules
def test_the_reported_weight_reproduces_the_answer(rule):
    image = noisy(photograph(64), 20)
    result = gputv.solve(image, rule=rule)
    assert type(result.weight) is float
    np.testing.assert_array_equal(gputv.denoise(image, result.weight), result.x)
    np.testing.assert_array_equal(gputv.denoise(image, rule=rule, threads=1), result.x)


@both_rules
def test_the_default_sigma_is_the_estimate(rule):
    image = noisy(photograph(64), 20)
    expected = gputv.solve(image, rule=rule, sigma=gputv.estimate_sigma(image)).weight
    assert gputv.solve(image, rule=rule).weight == pytest.approx(expected, rel=1e-6)


@both_rules
@pytest.mark.parametrize(("scale", "offset"), [(1e-100, 0), (1e100, 0), (1 / 255, 1e6)])
def test_the_weight_follows_scale_and_ignores_offset(rule, scale, offset):
    image = noisy(photograph(64), 20)
    weight = gputv.solve(scale * image + offset, rule=rule).weight
    assert weight / scale == pytest.approx(gputv.solve(image, rule=rule).weight, rel=0.01)


@pytest.mark.parametrize("spacing", [1e-30, 1e30])
def test_the_weight_follows_the_spacing(spacing):
    image = noisy(photograph(16), 20)
    weight = gputv.solve(image, spacing=spacing).weight
    assert weight / spacing == pytest.approx(gputv.solve(image).weight)


@both_rules
@pytest.mark.parametrize("sigma", [None, np.array([5, 0, 40]).reshape(3, 1)])
def test_each_item_gets_its_own_weight(rule, sigma):
    clean = photograph(64)
    items = [noisy(clean, 5), np.full_like(clean, 0.1), noisy(clean, 40)]
    result = gputv.solve(np.stack(items, axis=1), axes=(0, 2), rule=rule, sigma=sigma)
    assert result.weight.shape == (1, 3, 1)
    for index, item in enumerate(items):
        alone = gputv.solve(item, rule=rule, sigma=None if sigma is None else sigma[index, 0])
        assert result.weight[0, index, 0] == pytest.approx(alone.weight, rel=0.03)
        assert rms(result.x[:, index], alone.x) <= 0.03 * rms(item, alone.x)


@both_rules
def test_every_backend_chooses_alike(rule, backend, monkeypatch):
    monkeypatch.setattr("gputv._weights.sure._PROBED", 1)  # one probe: the emulator is slow
    image = noisy(np.zeros((12, 12)), 20)
    expected = gputv.solve(image, sigma=10, rule=rule).weight
    result, _ = backend.solve(image, sigma=10, rule=rule)
    assert result.weight == pytest.approx(expected, rel=0.02)


@both_rules
@pytest.mark.parametrize("clean", [np.full((9, 9), 0.1), np.array(3.0), steps() / 7, ball() / 7])
def test_piecewise_constant_data_comes_back_exactly(rule, clean):
    with pytest.warns(gputv.NoiseWarning, match="No noise was found"):
        result = gputv.solve(clean, rule=rule)
    assert result.weight == 0
    np.testing.assert_array_equal(result.x, clean)


@pytest.mark.parametrize(
    "clean",
    [
        data.camera()[:256, :256],
        255 * data.shepp_logan_phantom(),
        np.add.outer(np.arange(64), np.arange(64)).astype(np.float32) / 0.7,
        100 * np.sin(np.arange(500) / 20),
    ],
    ids=["photograph", "phantom", "ramp", "sine"],
)
def test_clean_data_comes_back_essentially_unchanged(clean):
    assert rms(gputv.denoise(clean), clean) < 1


@both_rules
def test_a_constant_item_needs_no_weight_whatever_sigma_says(rule):
    batch = np.stack([noisy(photograph(16), 5), np.full((16, 16), 0.1)]).astype(np.float32)
    result = gputv.solve(batch, axes=(1, 2), sigma=5, rule=rule)
    assert result.weight[1, 0, 0] == 0 < result.weight[0, 0, 0]


def test_an_items_weight_does_not_depend_on_its_batch():
    items = [noisy(photograph(32), sigma) for sigma in (5, 20, 60)]
    together = gputv.solve(np.stack(items), axes=(1, 2)).weight.ravel()
    assert together == pytest.approx([gputv.solve(item).weight for item in items], rel=1e-6)


@both_rules
def test_sigma_0_gives_a_copy(rule):
    image = noisy(photograph(16), 20)
    np.testing.assert_array_equal(gputv.denoise(image, sigma=0, rule=rule), image)


@both_rules
@pytest.mark.parametrize("noise_level", [1e-300, 1, 1e300])
@pytest.mark.parametrize("given", [[4.0], [4.0, 4.0, 4.0], [1.0, 2.0], [[1.0, 5.0], [2.0, 0.0]]])
def test_tiny_data_and_extreme_sigmas_stay_in_range(rule, noise_level, given):
    answer = gputv.denoise(given, sigma=noise_level, rule=rule)
    assert np.min(given) <= answer.min() <= answer.max() <= np.max(given)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_clean_data_still_gets_its_holes_filled(noise):
    clean = np.repeat([[10.0] * 24 + [90.0] * 24], 32, axis=0)
    holed = clean.copy()
    holed[10:14, 4:8] = np.nan
    assert rms(gputv.denoise(holed, nan="inpaint", noise=noise), clean) < 0.1


@both_rules
def test_a_grid_as_a_graph_gets_the_weight_of_anisotropic_tv(rule):
    image, graph = noisy(photograph(48), 20), gputv.Graph.grid((48, 48))
    expected = gputv.solve(image, sigma=20, rule=rule, tv="anisotropic").weight
    result = gputv.solve_graph(image.ravel(), graph, sigma=20, rule=rule)
    assert result.weight == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize("strength", [1e-60, 1e60])
def test_edge_weights_and_loose_vertices(strength):
    signal = noisy(steps(500), 20)
    edges = np.column_stack([np.arange(489), np.arange(1, 490)])
    graph = gputv.Graph(edges, 500, np.full(489, strength))
    assert rms(gputv.denoise_graph(signal, graph, sigma=20, rule="discrepancy"), signal) == (
        pytest.approx(20, rel=0.01)
    )
    assert psnr(gputv.denoise_graph(signal, graph, sigma=20), steps(500)) > 29


def test_a_graph_without_edges_keeps_its_values():
    graph = gputv.Graph(np.empty((0, 2), int), 3)
    np.testing.assert_array_equal(gputv.denoise_graph([1.0, 5, 2], graph, sigma=1), [1, 5, 2])


def test_a_graph_needs_sigma():
    with pytest.raises(ValueError, match="a graph needs weight, or the noise level as sigma"):
        gputv.denoise_graph([1, 2], gputv.Graph([[0, 1]]))


def test_the_controls_apply_to_the_final_solve_only():
    image, seen = noisy(photograph(64), 20), []
    result = gputv.solve(image, tol=0, max_iter=3, method="fixed-point", callback=seen.append)
    assert (result.iterations, result.method) == (3, "fixed-point")
    assert {check.weight for check in seen} == {gputv.solve(image).weight}


def test_out_may_be_the_data():
    clean = photograph(64)
    image = noisy(clean, 20)
    before = psnr(image, clean)
    gputv.denoise(image, out=image)
    assert psnr(image, clean) > before + 4


def test_a_sigma_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"sigma must be a number.*got shape \(3,\)"):
        gputv.denoise(np.ones((2, 3)), sigma=[1, 2, 3])
