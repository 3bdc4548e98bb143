"""Through `gputv.solve`, the kernels give what the Array API code gives on NumPy."""

import numpy as np
import pytest

import gputv
from gputv._backends.cuda import tiling, tuning
from tests.emulator import ORDERS
from tests.oracle import KINDS


def noise(shape, dtype=np.float32):
    return np.random.default_rng(1).random(shape).astype(dtype)


def run(data, iterations, weight=0.2, **options):
    options = {"method": "primal-dual", "multiscale": False, "device": "cuda"} | options
    return gputv.solve(data, weight, tol=0, max_iter=iterations, **options)


@pytest.fixture
def at_depth(monkeypatch):
    """Call it with a depth, and volumes of any size take that one."""
    monkeypatch.setattr(tuning, "TIMED_ELEMENTS", 0)

    def choose(depth):
        monkeypatch.setattr(tuning, "fastest_depth", lambda kind, launches: depth)

    return choose


def assert_equals_reference(data, iterations, **options):
    actual = run(data, iterations, **options)
    reference = run(data, iterations, device="cpu", fused=False, **options)
    assert (actual.device, actual.fused) == ("cuda:0", True)
    rounding = 200 * float(np.finfo(data.dtype).eps)
    np.testing.assert_allclose(actual.x, reference.x, rtol=0, atol=rounding)
    np.testing.assert_allclose(actual.dual, reference.dual, rtol=0, atol=rounding)
    assert actual.objective == pytest.approx(reference.objective, rel=rounding)
    assert actual.gap == pytest.approx(
        reference.gap, rel=1e-3, abs=rounding * abs(reference.objective)
    )


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize(
    "shape",
    [
        *[(63, 63), (64, 64), (65, 65), (64, 65), (65, 64)],  # around one tile
        *[(95, 287), (96, 288), (97, 289), (143, 145)],  # around whole numbers of 48 x 48 middles
        *[(2, 2), (2, 601), (4099, 2), (17, 3)],
    ],
    ids=str,
)
def test_images_around_the_size_of_a_tile(cupy, shape, boundary):
    assert_equals_reference(noise(shape), 11, boundary=boundary)


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize(
    "shape", [(7, 16, 31), (8, 16, 32), (9, 17, 33), (17, 2, 2), (2, 2, 515), (2, 300, 2)], ids=str
)
@pytest.mark.parametrize("tv", ["isotropic", "symmetric"])
def test_volumes_around_the_size_of_a_window(cupy, at_depth, tv, shape, boundary):
    for depth in (1, 2):
        at_depth(depth)
        assert_equals_reference(noise(shape), 2, tv=tv, boundary=boundary, spacing=(3, 1, 0.5))


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((9, 33, 49), {}),  # one site more than a window
        ((4, 27, 85), {"boundary": "periodic"}),  # one more than whole numbers of middles
        ((2, 2, 2), {"boundary": "periodic"}),  # the halo wraps around more than once
        ((3, 8, 25, 27), {"channel_axis": 0, "tv": "anisotropic", "huber": 0.05}),
        ((2, 7, 9, 11), {"axes": (1, 2, 3), "noise": "poisson", "boundary": "dirichlet"}),
        ((11, 25, 27), {"tv": "upwind", "noise": "laplace"}),
        ((7, 23, 26), {"tv": "symmetric", "method": "alternating", "boundary": "periodic"}),
    ],
    ids=str,
)
def test_the_depth_changes_no_bit(cupy, at_depth, shape, options):
    data, outcomes = noise(shape), set()
    for depth in (1, 2) if options.get("tv") in ("upwind", "symmetric") else (1, 2, 3):
        at_depth(depth)
        result = run(data, 7, **options)
        outcomes.add((result.x.tobytes(), result.dual.tobytes(), result.gap, result.objective))
    assert len(outcomes) == 1
    assert_equals_reference(data, 7, **options)


@pytest.mark.emulated
@pytest.mark.parametrize("fastest", [1, 2, 3])
def test_each_device_is_timed_once_and_takes_its_fastest_depth(machine, monkeypatch, fastest):
    def seconds(launch):
        """Trials come in turns, deepest first. An iteration takes 1 s, or 0.9 s at one depth."""
        launch()
        timed.append(depth := 3 - len(timed) % 3)
        return depth * (0.9 if depth == fastest else 1.0)

    timed, data = [], noise((9, 10, 11))
    monkeypatch.setattr(tuning, "_FASTEST", {})
    monkeypatch.setattr(tuning, "seconds", seconds)
    untimed = run(data, 6)
    assert not timed
    monkeypatch.setattr(tuning, "TIMED_ELEMENTS", data.size)
    assert np.array_equal(run(data, 6).x, untimed.x)
    assert len(timed) == 9
    counts = machine.count()
    checks = [check.iterations for check in run(data, 6).history]
    launches = sum("advance" in launch.name for launch in counts.launches)
    assert (len(timed), launches) == (9, np.ceil(np.diff(checks) / fastest).sum())
    run(data, 1, device="cuda:1")
    assert len(timed) == 18


@pytest.mark.gpu
def test_timing_the_depths_changes_no_bit(monkeypatch):
    untimed = run(noise((9, 10, 11)), 5)
    monkeypatch.setattr(tuning, "_FASTEST", {})
    monkeypatch.setattr(tuning, "TIMED_ELEMENTS", 0)
    assert np.array_equal(run(noise((9, 10, 11)), 5).x, untimed.x)
    assert list(tuning._FASTEST.values()) in ([1], [2], [3])


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize("shape", [(2, 2, 2, 2), (3, 4, 17, 33), (5, 9, 2, 3)], ids=str)
@pytest.mark.parametrize("tv", ["isotropic", "symmetric"])
def test_four_axes(cupy, tv, shape, boundary):
    assert_equals_reference(noise(shape), 3, tv=tv, boundary=boundary, spacing=(2, 3, 1, 0.5))


@pytest.mark.parametrize("length", [2, 255, 256, 257, 2049])
def test_signals_around_the_size_of_a_block(cupy, length):
    assert_equals_reference(noise(length), 3)


@pytest.mark.parametrize("tv", KINDS)
@pytest.mark.parametrize("sites", [(21, 67), (9, 6, 7), (3, 2, 4, 5)], ids=str)
def test_every_model_runs_fused(cupy, tv, sites):
    data, fidelity = noise((*sites, 2)), noise((*sites, 1)).round(1)
    common = {"tv": tv, "channel_axis": -1}
    assert_equals_reference(data, 5, boundary="dirichlet", huber=0.05, bounds=(0.2, 0.7), **common)
    assert_equals_reference(data, 5, noise="laplace", boundary="periodic", **common)
    assert_equals_reference(data, 5, noise="poisson", fidelity=fidelity, **common)
    for method in ["fixed-point", "projected-gradient"] + ["alternating"] * (tv == "symmetric"):
        assert_equals_reference(data, 3, method=method, **common)


@pytest.mark.parametrize("channels", [tiling.MAX_CHANNELS, tiling.MAX_CHANNELS + 1, 70])
@pytest.mark.parametrize("sites", [(35, 19), (3, 5, 18), (2, 3, 2, 5)], ids=str)
def test_any_number_of_channels(cupy, sites, channels):
    assert_equals_reference(noise((channels, *sites)), 4, channel_axis=0)


@pytest.mark.parametrize("shape", [(50, 70), (9, 6, 7), (3, 4, 5, 6)], ids=str)
def test_float64(cupy, shape):
    assert_equals_reference(noise(shape, np.float64), 6)


def test_five_axes_run_the_reference_on_the_device(cupy):
    result, reference = (
        run(noise((2, 3, 4, 2, 3)), 3, device=device) for device in ("cuda", "cpu")
    )
    assert (result.device, result.fused) == ("cuda:0", False)
    np.testing.assert_allclose(result.x, reference.x, atol=1e-5)


@pytest.mark.parametrize("sites", [(40,), (40, 20), (5, 6, 7), (3, 4, 3, 5)], ids=str)
def test_items_that_finish_early_keep_their_answers(cupy, sites):
    data = noise((3, *sites))
    weight = np.reshape([0.002, 0.5, 0.03], (3, *[1] * len(sites)))
    options = {"axes": range(1, data.ndim), "method": "primal-dual"}
    result = gputv.solve(data, weight, tol=2e-3, device="cuda", **options)
    exact = gputv.solve(data.astype(float), weight, tol=1e-6, device="cpu", **options)
    assert len(result.history) > 2
    errors = np.sqrt(((result.x - exact.x) ** 2).reshape(3, -1).mean(axis=1))
    assert errors.max() <= result.error_bound <= 2e-3


@pytest.mark.emulated
@pytest.mark.parametrize("shape", [(3, 70, 45), (3, 9, 11, 19), (2, 3, 4, 5, 6)], ids=str)
def test_the_order_of_threads_changes_no_bit(machine, shape):
    outcomes = set()
    for machine.order in ORDERS:
        result = run(noise(shape), 5, channel_axis=0)
        outcomes.add((result.x.tobytes(), result.dual.tobytes(), result.gap, result.objective))
    assert len(outcomes) == 1


@pytest.mark.emulated
@pytest.mark.parametrize(
    ("shape", "kernel", "per_launch"),
    [
        ((64, 64), "advance_tiles", 32),
        ((65, 70), "advance_tiles", 8),
        ((9, 10, 11), "advance_wavefront", 3),
        ((3, 4, 5, 6), "advance_planes", 1),
        ((300,), "advance_sites", 1),
    ],
)
def test_the_loop_only_launches_and_reads_the_gap(machine, shape, kernel, per_launch):
    def count(iterations):
        counts = machine.count()
        checks = np.array([check.iterations for check in run(noise(shape), iterations).history])
        launches = sum(kernel in launch.name for launch in counts.launches)
        assert launches == np.ceil(np.diff(checks) / per_launch).sum()
        # A gap takes a launch, and a second one if it has parts. The result takes one more gap.
        assert len(counts.launches) - launches <= 2 * (len(checks) + 1)
        others = counts.allocations, counts.operations, len(counts.uploads)
        return len(checks), counts.synchronisations - len(checks), others

    run(noise(shape), 1)
    (few, *short), (many, *long) = count(2), count(40)
    assert many >= few
    assert long == short
