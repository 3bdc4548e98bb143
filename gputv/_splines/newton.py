"""The iteration that minimises a fit's energy.

Algorithm 5.21 of Matamba Messi's dissertation freezes the diffusivity v = 1 / max(eps, |G c|)
and solves (5.50), which for the change of the coefficients reads

    (O'O + G' w v G) step = -O'(O c - f) - G' w v G c.

(Its (5.29) has 2 w here, which would minimise for twice the weight.) That converges linearly.
Replacing v on the left by v (I - sym(p n')), where n is the direction of a gradient above eps and
p a running estimate of v G c in the unit ball, makes it a primal-dual Newton method with the same
fixed point and sparsity. With p = 0, as at the start, it is the dissertation's step. The matrix
stays positive definite, so a short enough step always lowers the energy. The method "fixed-point"
keeps p at 0, and its whole step always does.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from gputv._splines.energy import Energy, inner
from gputv._splines.triangles import Floats

# The diagonal grows by this fraction, so that rounding cannot cancel a pivot when the weight is
# extreme. It changes the steps, and not their fixed point.
_DAMPING = 1e-14
_MOST_HALVINGS = 30
# A positive definite matrix needs no pivoting. SuperLU's default supernodes pad the factors with
# zeros, which on large meshes doubles the time.
_SUPERLU_OPTIONS = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0,
    "relax": 1,
    "panel_size": 4,
    "options": {"SymmetricMode": True},
}


@dataclass(frozen=True)
class NewtonPoint:
    coefficients: Floats
    residual: Floats
    energy: float
    gap: float


def iterates(energy: Energy, coefficients: Floats, newton: bool) -> Iterator[NewtonPoint]:
    """Yield one iterate for each factorisation, without end. The energy never rises."""
    residual, gradient = energy.residual(coefficients), energy.gradient(coefficients)
    value = energy.value(residual, gradient)
    dual = np.zeros_like(gradient)
    while True:
        step, dual = _Linearisation(energy, gradient, dual).solve(residual)
        residual_step, gradient_step = energy.observation @ step, energy.gradient(step)
        multiplier = residual + residual_step

        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = residual + length * residual_step, gradient + length * gradient_step
            if (trial_value := energy.value(*trial)) <= value:
                coefficients = coefficients + length * step
                (residual, gradient), value = trial, trial_value
                break

        # The linear system is the very constraint that the gap needs. What rounding leaves of
        # it is charged as if the coefficients were wrong by twice their largest size.
        imbalance = np.abs(energy.observation.T @ multiplier + energy.adjoint(dual)).sum()
        gap = energy.gap(residual, gradient, multiplier, dual)
        gap += 2 * float(imbalance * max(1, np.abs(coefficients).max()))
        yield NewtonPoint(coefficients, residual, value, gap)
        dual = dual / np.sqrt(np.maximum(1, inner(dual, dual))) if newton else np.zeros_like(dual)


class _Linearisation:
    """The linear system of one step.

    It couples the channels. Only its average over them is factorised, which for one channel is
    the system itself, and for more a preconditioner.
    """

    def __init__(self, energy: Energy, gradient: Floats, dual: Floats) -> None:
        self.energy, self.dual = energy, dual
        magnitude = np.sqrt(inner(gradient, gradient))
        self.diffusivity = 1 / np.maximum(magnitude, energy.huber)
        self.flux = self.diffusivity * gradient
        self.direction = self.flux * (magnitude > energy.huber)

        outer = np.einsum("ctxq,ctyq->txyq", dual, self.direction) / len(dual)
        correction = (outer + outer.swapaxes(1, 2)) / 2
        self.tensors = self.diffusivity[:, None] * (np.eye(2)[..., None] - correction)
        matrix = energy.gram + energy.stiffness(self.tensors)
        diagonal = matrix.diagonal()
        # A vertex that no triangle uses has an empty row.
        matrix += sparse.diags_array(np.where(diagonal > 0, _DAMPING * diagonal, 1))
        self.factors = splu(matrix.tocsc(), **_SUPERLU_OPTIONS)

    def solve(self, residual: Floats) -> tuple[Floats, Floats]:
        """Return the step, and the dual p for which O'(residual + O step) + G' w p = 0."""
        energy = self.energy
        descent = -(energy.observation.T @ residual + energy.adjoint(self.flux))
        step, dual = np.zeros_like(descent), self.flux
        if descent.shape[1] > 1:
            step = self._coupled_step(descent)
            change = self._flux_change(step)
            descent -= energy.gram @ step + energy.adjoint(change)
            dual = dual + change
        rest = self.factors.solve(descent)
        return step + rest, dual + np.einsum("txyq,ctyq->ctxq", self.tensors, energy.gradient(rest))

    def _flux_change(self, step: Floats) -> Floats:
        change = self.energy.gradient(step)
        along = self.dual * inner(self.direction, change)
        along += self.direction * inner(self.dual, change)
        return self.diffusivity * (change - along / 2)

    def _coupled_step(self, descent: Floats) -> Floats:
        def multiply(flat: Floats) -> Floats:
            step = flat.reshape(descent.shape)
            product: Floats = self.energy.gram @ step + self.energy.adjoint(self._flux_change(step))
            return product.ravel()

        def precondition(flat: Floats) -> Floats:
            solution: Floats = self.factors.solve(flat.reshape(descent.shape))
            return solution.ravel()

        shape = (descent.size, descent.size)
        step: Floats
        step, _ = cg(
            LinearOperator(shape, multiply, dtype=float),
            descent.ravel(),
            M=LinearOperator(shape, precondition, dtype=float),
            rtol=0.05,
            maxiter=30,
        )
        return step.reshape(descent.shape)
