"""One item of a deconvolution, from its weight to its Result."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gputv._backends.transfer import Accepted, moved_beside
from gputv._base.arrays import Array, namespace
from gputv._base.result import Result
from gputv._inverse.misfits import norm
from gputv._inverse.operators.base import as_floating
from gputv._inverse.operators.convolution import Convolution
from gputv._inverse.plan import InversePlan, Unknown
from gputv._inverse.weight import choose_weight
from gputv._plan.job import Job

# The weight of a larger item is chosen on a tile of about this many sites, which is at least this
# many PSFs long.
_TILE_SITES, _TILE_REACH = 2**18, 3
# Of the data's standard deviation: the rounding of a typical 8-bit picture. Less noise would give
# a weight at which the solve takes tens of thousands of iterations.
_LEAST_NOISE = 5e-3


@dataclass(frozen=True)
class BlurredItem:
    """Its arrays have the shape (channels, *sites), and lie on one device, which is current."""

    job: Job
    data: Array
    psf: Array
    mode: str
    background: Array
    fidelity: Array | None
    masked: Array | None

    def noise_options(self) -> dict[str, Any]:
        """What else an estimate of the noise must know about `data`."""
        xp, fidelity = namespace(self.data), self.fidelity
        if self.masked is not None:
            fidelity = xp.astype(~self.masked, xp.float32) * (1.0 if fidelity is None else fidelity)
        return {"noise": self.job.model.noise, "nan": self.job.model.nan, "fidelity": fidelity}

    def solve(self, weight: float | None, sigma: float | None) -> Result:
        """With the weight, or else with the one that suits noise of level `sigma`."""
        if weight is None and (tile := self._busiest_tile()) is not None:
            weight = tile._run(lambda plan, data: self._weight(plan, data, sigma))

        def task(plan: InversePlan, data: Array) -> Result:
            return plan(
                data, np.array(self._weight(plan, data, sigma) if weight is None else weight)
            )

        result: Result = self._run(task)
        return result

    def _weight(self, plan: InversePlan, data: Array, sigma: float | None) -> float:
        measurement = plan.measure(data)
        level = measurement.objective_unit ** (1 / measurement.misfit.degree)
        values = measurement.misfit.data
        least = _LEAST_NOISE * level * (norm(values - namespace(values).mean(values)) or 1.0)
        least /= math.sqrt(math.prod(data.shape))
        if sigma and self.job.smoothing.sigma is not None:
            return choose_weight(plan, data, float(sigma), None)
        return choose_weight(plan, data, float(max(sigma or 0.0, least)), least)

    def _run(self, task: Any) -> Any:
        blur = Convolution(self.psf, self.data.shape, mode=self.mode)

        def prepared(plan: InversePlan, data: Array) -> Any:
            plan.operator, plan.returned = blur, blur.crop
            background = moved_beside(self.background, data)
            if plan.model.noise == "poisson":
                plan.background = background
            elif bool(namespace(data).any(background != 0)):
                data = as_floating(data) - background
            return task(plan, data)

        model = replace(self.job.model, fidelity=self.fidelity, masked=self.masked)
        job = replace(self.job, domain=Unknown(self.job.domain, blur.input_shape), model=model)
        return job.run(Accepted(self.data), prepared, InversePlan)

    def _busiest_tile(self) -> Self | None:
        """The tile whose values vary the most, unless the item is small enough as it is."""
        xp, sites = namespace(self.data), self.data.shape[1:]
        sides, shortest = list(sites), [_TILE_REACH * length for length in self.psf.shape]
        while math.prod(sides) > _TILE_SITES:
            spare = [side / max(least, 16) for side, least in zip(sides, shortest, strict=True)]
            if max(spare) < 2:
                break
            sides[spare.index(max(spare))] //= 2
        if math.prod(sides) > math.prod(sites) / 2:
            return None

        def spread(tile: tuple[slice, ...]) -> float:
            values = as_floating(self.data[tile])
            known = xp.isfinite(values)
            if (fidelity := self.noise_options()["fidelity"]) is not None:
                known = known & (fidelity[tile] > 0)
            values = values[known]
            return norm(values - xp.mean(values)) if values.shape[0] else -1.0

        corners = np.ndindex(*(size // side for size, side in zip(sites, sides, strict=True)))
        tiles = (zip(corner, sides, strict=True) for corner in corners)
        tile = max(
            ((slice(None), *(slice(k * n, k * n + n) for k, n in t)) for t in tiles), key=spread
        )
        arrays = {
            name: getattr(self, name) for name in ("data", "background", "fidelity", "masked")
        }
        cut: dict[str, Any] = {name: a[tile] for name, a in arrays.items() if a is not None}
        return replace(self, mode="unknown", **cut)
