"""Every kernel and every public function under the real CuPy."""

import numpy as np
import pytest

import gputv
from gputv._backends import devices
from gputv._backends.cuda import kernel
from gputv._backends.cuda.table import KERNELS
from gputv.operators import Convolution, Fourier

cupy = pytest.importorskip("cupy")

IMAGE = np.random.default_rng(0).random((9, 12), dtype=np.float32)
RING = np.stack([np.arange(9), (np.arange(9) + 1) % 9], axis=1)
POINTS = np.array([[1.0, 1.0], [1.0, 7.0], [6.0, 2.0], [7.0, 9.0]])
FIXED = {"tol": 0, "max_iter": 3}


def warm_solve(x, put):
    init = gputv.solve(put(IMAGE), 0.2, **FIXED)
    return gputv.solve(
        x, put(np.array(0.1)), init=init, fidelity=put(IMAGE + 1), nan="keep", **FIXED
    ).dual


def prox(x, put):
    flat = gputv.TotalVariation(0.1, IMAGE.shape[::-1], **FIXED)
    return [flat.proxdual(x.T, 2.0), flat.prox(x.T, out=put(IMAGE.T.copy())), flat(x.T)]


def double(x):
    return 2 * x


def spline(x, put):
    fitted = gputv.Spline.from_grid(x)
    return [fitted(put(POINTS)), fitted.gradient(put(POINTS)), fitted.to_image()]


# Each takes the data, and `put`, which places any other array.
CALLS = {
    "solve": warm_solve,
    "denoise": lambda x, put: gputv.denoise(x, sigma=0.1, rule="discrepancy", tol=1e-4),
    "total_variation": lambda x, put: gputv.total_variation(x),
    "estimate_sigma": lambda x, put: gputv.estimate_sigma(x),
    "inpaint": lambda x, put: gputv.inpaint(x, put(IMAGE > 0.9), gap_tol=1e-6),
    "decompose": lambda x, put: list(gputv.decompose(x, 0.05, 0.1, gap_tol=1e-5)),
    "TotalVariation": prox,
    "deconvolve": lambda x, put: gputv.deconvolve(
        x, put(POINTS), 0.05, background=put(IMAGE / 2), fidelity=put(IMAGE), gap_tol=0, max_iter=3
    ),
    "reconstruct": lambda x, put: (
        gputv.reconstruct(x, (double, double), 0.05, init=put(IMAGE), gap_tol=0, max_iter=3).x
    ),
    "operators.Convolution": lambda x, put: Convolution(put(POINTS), x.shape).adjoint(x),
    "operators.Fourier": lambda x, put: Fourier(put(IMAGE > 0.5), put(IMAGE[None])).apply(x)[0],
    "compat.denoise_tv_chambolle": lambda x, put: gputv.compat.denoise_tv_chambolle(
        x, max_num_iter=3, channel_axis=1
    ),
    "Graph": lambda x, put: [gputv.Graph(put(RING)).edges, gputv.Graph.knn(put(POINTS), 2).edges],
    "solve_graph": lambda x, put: gputv.solve_graph(x, gputv.Graph(RING), 0.1, **FIXED).x,
    "denoise_graph": lambda x, put: gputv.denoise_graph(x[:, 0], gputv.Graph(RING), 0.1, tol=1e-4),
    "Mesh": lambda x, put: gputv.Mesh(put(POINTS), put(np.array([[0, 1, 2]]))).areas,
    "Spline": spline,
    "fit_spline": lambda x, put: gputv.fit_spline(x, 0.1, degree=1).to_image(),
}
TAKE_NO_ARRAY = {"ConvergenceWarning", "DeviceError", "NoiseWarning", "Result", "devices"}


def public_names():
    for name in gputv.__all__:
        members = getattr(getattr(gputv, name), "__all__", None)  # of a module
        yield from [name] if members is None else (f"{name}.{member}" for member in members)


def test_every_public_function_is_listed():
    assert set(public_names()) == CALLS.keys() | TAKE_NO_ARRAY


def on(device):
    def put(array):
        with cupy.cuda.Device(device):
            return cupy.asarray(array)

    return put


@pytest.mark.gpu
@pytest.mark.parametrize(("home", "others"), [(0, 0), (1, 1), (1, 0)])
@pytest.mark.parametrize("name", CALLS)
def test_a_public_function_gives_the_cpus_answer_on_any_device(name, home, others, transforms):
    if home >= devices.cuda_count():
        pytest.skip("it needs two devices")
    answers = [
        CALLS[name](put(IMAGE), rest) for put, rest in ((on(home), on(others)), (np.array,) * 2)
    ]
    assert cupy.cuda.runtime.getDevice() == 0
    for actual, expected in zip(*(a if isinstance(a, list) else [a] for a in answers), strict=True):
        if np.shape(expected)[-2:] in (IMAGE.shape, IMAGE.shape[::-1]):
            assert actual.device.id in (home, others)
        np.testing.assert_allclose(cupy.asnumpy(actual), expected, atol=2e-3, rtol=1e-5)


@pytest.mark.gpu
@pytest.mark.parametrize("listed", KERNELS, ids=lambda listed: listed.name)
def test_every_kernel_reaches_the_driver(driver, monkeypatch, listed):
    monkeypatch.setattr(kernel, "_LOADED", {})
    counts = driver.count()
    assert listed.fault(listed.variants[0]) is None
    bare = listed.name.rpartition("::")[2]
    assert any(f"{len(bare)}{bare}" in mangled for _, mangled in counts.launches)


def test_without_a_driver_auto_takes_the_cpu_and_cuda_says_why(monkeypatch):
    if cupy.cuda.is_available():
        pytest.skip("there is a CUDA device")
    monkeypatch.delenv("GPUTV_DEVICE", raising=False)
    monkeypatch.setattr(devices, "GPU_ELEMENTS", 1)
    assert gputv.devices() == ["cpu"]
    assert gputv.solve(np.eye(5), 0.1, device="auto").device == "cpu"
    with pytest.raises(gputv.DeviceError, match=r"cudaError\w+.*nvidia-smi"):
        gputv.solve(np.eye(5), 0.1, device="cuda")
