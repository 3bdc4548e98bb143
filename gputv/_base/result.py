"""What a solve returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from gputv._base.arrays import Array, Flags, Host


class Check(NamedTuple):
    """One measurement of the certificate, with the meanings of `Result`."""

    iterations: int
    error_bound: float | None
    gap: float
    objective: float


class Noise(NamedTuple):
    """The noise for which a weight was chosen. For a batch each field is shaped like the weight."""

    sigma: float | Host  # its RMS, as given or as estimated; 0 if none was found
    correlated: bool | Flags  # between neighbours; otherwise it is white
    signal_dependent: bool | Flags  # whether its variance changes with the brightness
    doubtful: bool | Flags  # whether it could not be told from texture


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A denoised array and the proof of its accuracy.

    Attributes
    ----------
    x
        The answer, with the input's shape, array type and device.
    converged
        Whether every problem of the batch met the tolerance.
    iterations
        The iterations run. Those on coarser grids count by their share of the elements.
    error_bound
        An upper bound on the root-mean-square distance of `x` from the exact minimiser, in the
        data's units, for the worst problem of a batch. None where the model has no such bound:
        Laplace or Poisson noise, missing data, or an operator. It is not the distance from the
        clean data.
    gap
        An upper bound on how far `objective` lies above its minimum, summed over a batch. None for
        a reconstruction at weight 0.
    objective
        The objective at `x`, summed over a batch.
    weight
        The weight used: the one given, or the one chosen.
    noise
        If the weight was chosen, the noise that it was chosen for: a named tuple
        ``(sigma, correlated, signal_dependent, doubtful)``. Otherwise None.
    removed
        The root mean square of ``data - x`` over the known elements of the whole batch. None for
        missing data under Laplace or Poisson noise.
    dual
        The dual field that certifies `x`, with a leading axis for the differences of a site.
    method, device, fused
        The solver that ran, where, and whether on compiled kernels.
    history
        A named tuple ``(iterations, error_bound, gap, objective)`` for each check.
    """

    x: Array
    converged: bool
    iterations: int
    error_bound: float | None
    gap: float | None
    objective: float
    weight: float | Host
    dual: Array
    method: str
    device: str
    fused: bool
    history: tuple[Check, ...]
    noise: Noise | None = None
    removed: float | None = None
    _progress: Any = None  # where the solver's steps had come to, for `init`

    def __repr__(self) -> str:
        name = "gap" if self.error_bound is None else "error_bound"
        accuracy = f"{name}={'None' if (value := getattr(self, name)) is None else f'{value:.3g}'}"
        weight = f"{self.weight:.4g}" if isinstance(self.weight, float) else "an array"
        return (
            f"Result(shape={tuple(self.x.shape)}, converged={self.converged}, {accuracy}, "
            f"iterations={self.iterations}, weight={weight}, method={self.method!r}, "
            f"device={self.device!r}, fused={self.fused})"
        )
