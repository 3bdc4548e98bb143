"""Our operators against SciPy's convolution and NumPy's Fourier transform."""

import numpy as np
import pytest
from scipy import ndimage

from gputv.operators import Convolution, Fourier
from tests.inverse.truth import inside, matrix_of

RANDOM = np.random.default_rng(0)
# The data's shape and the PSF's: odd, even, of length 1, and several times as long as the data.
SHAPES = [
    ((9,), (4,)),
    ((6, 7), (2, 5)),
    ((4, 3, 5), (3, 4, 1)),
    ((3, 2), (7, 4)),
    ((1, 5), (2, 2)),
]


def assert_adjoint(operator):
    forward = matrix_of(operator.apply, operator.input_shape)
    np.testing.assert_allclose(
        matrix_of(operator.adjoint, operator.output_shape), forward.conj().T, atol=1e-12
    )
    assert operator._norm is None or np.linalg.norm(forward, 2) <= operator._norm + 1e-12


@pytest.mark.parametrize(("shape", "lengths"), SHAPES)
@pytest.mark.parametrize("mode", ["reflect", "wrap", "unknown"])
def test_a_lopsided_psf_blurs_as_in_scipy(mode, shape, lengths):
    psf = 7 * RANDOM.random(lengths)
    blur = Convolution(psf, shape, mode=mode)
    x = RANDOM.random(blur.input_shape)
    if mode == "unknown":
        expected = ndimage.convolve(x, psf / psf.sum())[inside(psf, shape)]
        assert np.array_equal(blur.crop(x), x[inside(psf, shape)])
    else:
        expected = ndimage.convolve(x, psf / psf.sum(), mode=mode)
    np.testing.assert_allclose(blur.apply(x), expected, atol=1e-12)
    assert_adjoint(blur)


def test_axes_name_the_axes_of_the_psf_in_its_order(backend, transforms):
    psf, x = RANDOM.random((2, 3)), RANDOM.random((5, 2, 6)) + 1j * RANDOM.random((5, 2, 6))
    blurred = Convolution(psf, x.shape, axes=(2, 0)).apply(backend.array(x.astype(np.complex64)))
    assert backend.host(blurred).dtype == np.complex64
    expected = ndimage.convolve(x, psf.T[:, None] / psf.sum())
    np.testing.assert_allclose(backend.host(blurred), expected, atol=1e-6)


def test_a_symmetric_psf_has_a_known_norm_under_reflection():
    blur = Convolution(np.outer([1, 5, 1], [3, 1, 0, 1, 3]), (2, 6))
    assert blur._norm == 1
    assert_adjoint(blur)


@pytest.mark.parametrize("shape", [(5,), (4, 7), (3, 2, 6)])
@pytest.mark.parametrize("coils", [0, 2])
def test_fourier_samples_the_centred_spectrum(shape, coils):
    mask, x = RANDOM.random(shape) < 0.7, RANDOM.random(shape) + 1j * RANDOM.random(shape)
    maps = RANDOM.random((coils, *shape)) * np.exp(1j * RANDOM.random(shape)) if coils else None
    axes = tuple(range(-len(shape), 0))
    shifted = np.fft.ifftshift(x if maps is None else maps * x, axes)
    expected = mask * np.fft.fftshift(np.fft.fftn(shifted, axes=axes, norm="ortho"), axes)
    np.testing.assert_allclose(Fourier(mask, maps).apply(x), expected, atol=1e-12)
    assert_adjoint(Fourier(mask, maps))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Convolution([1, -1], 5), "sum, which must not be 0"),
        (lambda: Convolution([], 5), "sum, which must not be 0"),
        (lambda: Convolution([1, np.nan], 5), "finite"),
        (lambda: Convolution(np.ones((2, 2)), 5), "an axis for each of the 1 blurred"),
        (lambda: Convolution([1], 5, mode="nearest"), "mode must be one of"),
        (lambda: Convolution([1], 5).apply(np.ones(4)), r"x must have the shape \(5,\)"),
        (lambda: Fourier([0.5, 1]), "True and False"),
        (lambda: Fourier([True, False], np.ones(2)), "for each coil"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
