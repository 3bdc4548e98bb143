"""The weight of an inverse problem, by MacKay's rule of evidence (Bayesian interpolation, 1992).

The data determines only some of the unknowns: their number is the divergence of the prediction A x
with respect to the data, which one random probe measures. At the most probable weight, each of them
has a like share of the penalty:

    weight TV(x)  =  constant * variance * divergence.

The residual has the other degrees of freedom, and so gives the variance, more reliably than the
blurred data does alone: there a fine texture can pass for correlated noise.

The right side changes slowly with the weight, so a few rough solves find that point. Stein's
estimate of the error in A x, which denoising uses, is about as accurate and takes twice the solves.
"""

import copy
import math
from dataclasses import replace

import numpy as np

from gputv._base.arrays import Array, at_least_tiny, namespace, on_device_of
from gputv._inverse.misfits import inner, norm, total
from gputv._inverse.plan import InversePlan

# It is 1 if the prior is right. This loses the least PSNR on six images under four blurs.
_CONSTANT = 1.7
_FIRST_GUESS = 0.1  # times the noise level
_PROBE = 0.3  # of the noise level: a smaller probe would drown in the error of a rough solve
_ITERATIONS = 60  # of each solve, which starts from the last
# The rule moves the weight only part of the way, and 20% off the best costs under 0.05 dB.
_OVERSTEP, _SETTLED, _LARGEST_FACTOR, _MOST_ROUNDS = 1.2, 1.2, 10.0, 7
_MOST_DETERMINED = 0.7  # of the data; beyond it, too little is left to measure the noise by
_SEED = 0x3ACCA7


def choose_weight(plan: InversePlan, data: Array, sigma: float, least: float | None) -> float:
    """`sigma` is the noise's RMS where the fidelity is 1. The plan is left with a good start.

    With `least`, `sigma` is only a first guess, which the residual may lower as far as that.
    """
    measurement = plan.measure(data)
    xp, measured, counts = namespace(data), measurement.misfit.data, plan.model.noise == "poisson"
    fidelity: Array = measurement.fidelity
    # All in the measurement's units, in which the fidelity is part of the data.
    level = measurement.objective_unit ** (1 / measurement.misfit.degree)
    known = math.prod(data.shape) if fidelity is None else int(xp.count_nonzero(fidelity))
    mean = (total(measured) / known or 1.0) if counts else 1.0
    shape = xp.sqrt(at_least_tiny(measured) / mean) if counts else 1.0  # of the noise, of RMS 1
    noise = sigma / level
    weight = _FIRST_GUESS * noise / mean
    signs = np.random.default_rng(_SEED).integers(0, 2, data.shape, np.int8) * 2 - 1
    probe = on_device_of(xp.real(measured), signs)
    if counts or fidelity is not None:
        probe = xp.where((measured if counts else fidelity) > 0, probe, 0.0)

    rough = replace(plan.control, gap_tol=0.0, max_iter=_ITERATIONS, progress=False, callback=None)
    plain, probed = copy.copy(plan), copy.copy(plan)
    probed.measurement = copy.copy(measurement)
    unit = measurement.objective_unit / measurement.x_unit
    for _ in range(_MOST_ROUNDS):
        moved = measured + _PROBE * noise * shape * probe
        moved = xp.abs(moved) if counts else moved
        probed.measurement.misfit = replace(measurement.misfit, data=moved)
        for trial in (plain, probed):
            trial.control = rough
            trial.solve(data, np.array(weight * unit))
            trial.start = trial.solver.x * measurement.x_unit
        change = xp.real(measurement.apply(probed.solver.x - plain.solver.x))
        determined = max(inner(probe / shape, change) / (_PROBE * noise), 1.0)
        if least is not None and determined < _MOST_DETERMINED * known:
            residual = measurement.misfit.residual(measurement.apply(plain.solver.x))
            noise = min(norm(residual) / math.sqrt(known - determined), sigma / level)
            noise = max(noise, least / level)
        penalty = _CONSTANT * noise**2 / mean * determined
        if plain.solver.variation <= penalty / _LARGEST_FACTOR**2:
            break  # the answer is flat, and more weight would change nothing
        factor = (penalty / plain.solver.variation) ** _OVERSTEP
        weight *= min(max(factor, 1 / _LARGEST_FACTOR), _LARGEST_FACTOR)
        if abs(math.log(factor)) < math.log(_SETTLED):
            break
    plan.start = plain.start
    return float(weight * unit)
