"""The data and its operator, checked, and scaled so that both are of ordinary size."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gputv._base.arrays import Array, epsilon, is_complex, namespace, on_device_of
from gputv._base.options import Model
from gputv._inverse.misfits import Counts, LeastSquares, inner, norm
from gputv._inverse.operators.base import Operator, as_floating
from gputv._plan.building import gather_map
from gputv._plan.layout import Layout

_SEED = 0x0AD7_0187
_ORDINARY = 2.0**12  # a size within this factor of 1 is not worth a pass to scale it
# A relative mismatch of the adjoint, or departure from linearity, that rounding cannot explain.
_MISMATCH = 1e-3
_PROBES = 2  # one random pair hides a mismatch of 10% once in a hundred times
# Lanczos steps enough to find, among 10^7 unknowns, one eigenvalue that lies 5% above the others.
# Without such an outlier the estimate is within 1%, which the margin covers.
_LANCZOS_STEPS, _MARGIN = 20, 1.01


class Measurement:
    """The scaled operator, its `norm`, and the `misfit` of the scaled data.

    The caller's unknown is `x_unit` times ours, and their objective `objective_unit` times ours.
    The fidelity is folded into the operator and the data: either misfit is homogeneous.
    """

    misfit: LeastSquares | Counts

    def __init__(
        self, operator: Operator, data: Array, model: Model, background: Array, real: Any
    ) -> None:
        self.operator, self.real, self.factor = operator, real, None
        xp, data = namespace(data), as_floating(data, real)
        self.epsilon = epsilon(xp.real(data))
        counts = model.noise == "poisson"
        if counts and is_complex(data):
            raise ValueError('complex data has no order: it does not take noise="poisson"')
        self.fidelity = fidelity = _fidelity(operator, data, model, real)
        if fidelity is not None:
            self.factor = fidelity if counts else xp.sqrt(fidelity)
            data = xp.where(fidelity > 0, data, xp.zeros_like(data)) * self.factor
        if counts and (least := float(xp.min(data))) < 0:
            raise ValueError(
                f'noise="poisson" needs counts of at least 0; the minimum is {least:g}. If the '
                "background was subtracted, add it back and pass it as background="
            )

        # Bounds make the unknown real. Otherwise it is whatever the operator makes of the data.
        self.complex_data, self.complex_unknown = is_complex(data), False
        raw = operator._adjoint(self._noise(data, operator.output_shape, is_complex(data)))
        self.complex_unknown = is_complex(raw) and model.bounds is None
        self.complex_data |= is_complex(raw)
        data = self.cast(data, self.complex_data)
        gain = _unit(_largest(self.cast(raw, is_complex(raw))), "the adjoint")
        strength = 1.0 if self.factor is None else _largest(self.factor)
        gain, level = gain * _unit(strength), _unit(_largest(data))
        if counts:
            background = background if self.factor is None else background * self.factor
            self.misfit = Counts(data / level, background / level)
        else:
            self.misfit = LeastSquares(data if level == 1 else data / level)
        if gain != 1:
            self.factor = (1.0 if self.factor is None else self.factor) / gain
        self.x_unit, self.objective_unit = level / gain, level**self.misfit.degree
        if operator._norm is None:
            self._check(data)
        known = operator._norm and operator._norm * strength / gain
        self.norm = known or self._estimate_norm(data)

    def apply(self, x: Array) -> Array:
        z = self.cast(self.operator._apply(x), self.complex_data)
        return z if self.factor is None else z * self.factor

    def adjoint(self, z: Array) -> Array:
        x = self.operator._adjoint(z if self.factor is None else z * self.factor)
        return self.cast(x, self.complex_unknown)

    def gradient(self) -> Callable[[Array], Array]:
        """The function that gives the gradient of a least-squares misfit."""
        data = self.misfit.data
        quick = self.operator._quick_gradient(data) if self.factor is None else None
        return quick or (lambda x: self.adjoint(self.apply(x) - data))

    def cast(self, array: Array, to_complex: bool) -> Array:
        xp = namespace(array)
        if is_complex(array) and not to_complex:
            array = xp.real(array)
        elif to_complex and not is_complex(array):
            array = xp.astype(array, xp.complex64 if self.real == xp.float32 else xp.complex128)
        return as_floating(array, self.real)

    def _noise(self, like: Array, shape: tuple[int, ...], both_parts: bool, seed: int = 0) -> Array:
        """The same on every device."""
        source = np.random.default_rng((_SEED, seed))
        pairs = source.standard_normal((*shape, 1 + both_parts), np.float32)
        values, xp = (pairs.view(np.complex64) if both_parts else pairs)[..., 0], namespace(like)
        return as_floating(on_device_of(like, values, getattr(xp, values.dtype.name)), self.real)

    def _check(self, data: Array) -> None:
        """Refuse what is not linear or not the adjoint, and note the precision that it works in."""
        shapes = self.operator.input_shape, self.operator.output_shape
        for probe in range(_PROBES):
            x = self._noise(data, shapes[0], self.complex_unknown, 2 * probe + 1)
            y = self._noise(data, shapes[1], self.complex_data, 2 * probe + 2)
            z = self.apply(x) + 0.0  # a copy: the operator may return a buffer of its own
            size = _finite(norm(z), "the operator")
            if (bend := norm(self.apply(-0.3 * x) + 0.3 * z) / (0.3 * size or 1)) > _MISMATCH:
                raise ValueError(
                    f"the operator is not linear: A(c x) and c A(x) differ by {bend:.1%}"
                )
            self.epsilon = max(self.epsilon, bend)
            back = self.adjoint(y)
            forward, backward = inner(z, y), inner(x, back)
            typical = max(
                norm(a) * norm(b) / math.sqrt(math.prod(a.shape)) for a, b in ((z, y), (x, back))
            )
            if not abs(forward - backward) <= _MISMATCH * typical:
                raise ValueError(
                    "the adjoint does not belong to the operator: for random x and y, <A x, y> and "
                    f"<x, A'y> should be equal, but are {forward:.6g} and {backward:.6g}. It must "
                    "be the conjugate transpose, not an inverse such as a filtered back-projection"
                )

    def _estimate_norm(self, data: Array) -> float:
        """By Lanczos' method on A'A."""
        vector = self._noise(data, self.operator.input_shape, self.complex_unknown)
        vector, before = vector / norm(vector), 0.0 * vector
        diagonal, beside = [], [0.0]
        for _ in range(_LANCZOS_STEPS):
            image = self.adjoint(self.apply(vector)) - beside[-1] * before
            diagonal.append(inner(vector, image))
            image -= diagonal[-1] * vector
            if (length := norm(image)) <= 100 * self.epsilon * max(diagonal):
                break  # the space is exhausted
            beside.append(length)
            before, vector = vector, image / length
        matrix = np.diag(diagonal) + np.diag(beside[1 : len(diagonal)], -1)
        return _MARGIN * math.sqrt(max(np.linalg.eigvalsh(matrix)[-1], 0.0)) or 1.0


def _fidelity(operator: Operator, data: Array, model: Model, real: Any) -> Array | None:
    """A map that broadcasts against the data and is 0 where it is missing, if one is needed."""
    xp, fidelity = namespace(data), None
    layout = Layout(tuple(data.shape), tuple(range(data.ndim)), None)

    def spread(name: str, given: Any, dtype: Any) -> Array:
        return gather_map(name, given, data, layout, dtype)[0, 0, ...]

    if model.fidelity is not None:
        fidelity = spread("fidelity", model.fidelity, real)
        if not bool(xp.all((fidelity >= 0) & (fidelity < math.inf))):
            raise ValueError("fidelity must be finite and at least 0")
    unmeasured = None if operator._sampled is None else ~operator._sampled
    marks = [spread("mask", m, xp.bool) for m in (model.masked, unmeasured) if m is not None]
    spoiled = ~xp.isfinite(data)
    for missing in marks + [spoiled] * (model.nan != "raise" and bool(xp.any(spoiled))):
        fidelity = xp.astype(~missing, real) * (1.0 if fidelity is None else fidelity)
    if count := int(xp.count_nonzero(spoiled if fidelity is None else spoiled & (fidelity > 0))):
        raise ValueError(
            f"data holds {count} NaN or infinite value{'s' * (count > 1)}; "
            'pass nan="inpaint" to treat them as missing'
        )
    if fidelity is not None and not bool(xp.any(fidelity > 0)):
        raise ValueError("all of data is missing (NaN, masked or of fidelity 0)")
    return fidelity


def _largest(array: Array) -> float:
    xp = namespace(array)
    return float(xp.max(xp.abs(array)))


def _finite(size: float, source: str) -> float:
    if not math.isfinite(size):
        raise ValueError(f"{source} gives NaN or infinite values for finite input")
    return size


def _unit(size: float, source: str = "") -> float:
    """A power of two near the size, by which dividing does not round; 1 for an ordinary size."""
    ordinary = _finite(size, source) == 0 or 1 / _ORDINARY < size < _ORDINARY
    return 1.0 if ordinary else 2.0 ** (math.frexp(size)[1] - 1)
