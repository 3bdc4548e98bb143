"""Checks of single arguments. Each error names the argument, the value and what is allowed."""

import math
import operator
from collections.abc import Collection
from typing import Any

import array_api_compat
import numpy as np
from numpy.typing import NDArray

from gputv._base.arrays import Flags, Host, computed, is_other_library, mask_of, to_host

_SMALL_WEIGHTS = 1024  # elements, which cost nothing to fetch from any device


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """One of a few words."""
    if isinstance(value, str) and value in allowed:
        return value
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely has a truth value."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def integer(name: str, value: Any, least: int | None = None) -> int:
    """A whole number."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value) != 0:
        raise TypeError(f"{name} must be an integer; got {value!r}")
    whole = operator.index(value)
    if least is not None and whole < least:
        raise ValueError(f"{name} must be at least {least}; got {whole}")
    return whole


def read_by_numpy(name: str, value: Any) -> tuple[NDArray[Any], Flags | None]:
    """What `np.asarray` makes of the value, and the mask that it drops."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a regular array: {error}") from None
    return array, mask_of(value, array.shape)


def unmasked(name: str, masked: Flags | None) -> None:
    """For arguments in which no element may be missing."""
    if masked is not None:
        raise ValueError(f"{name} must have no masked elements: drop them, or fill them in")


def regular(name: str, value: Any, *, masked_as: bool | None = None) -> NDArray[Any]:
    """Nested lists, or an array from any device, as NumPy's.

    Masked elements are an error, unless `masked_as` is what they stand for.
    """
    value = computed(value)
    array, masked = read_by_numpy(name, to_host(value) if is_other_library(value) else value)
    if masked is not None and masked_as is not None:
        return np.where(masked, masked_as, array)
    unmasked(name, masked)
    return array


def reals(name: str, value: Any) -> Host:
    """A real number or an array of them, from any device, as float64."""
    values = regular(name, value)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number or real numbers; got {value!r}")
    return values.astype(np.float64)


def amounts(name: str, value: Any, *, positive: bool = False) -> Host:
    """Finite numbers that are not negative, or with `positive` above 0."""
    if isinstance(value, float) and 0 < value < math.inf:
        return np.array(value)
    values = reals(name, value)
    good = (values > 0 if positive else values >= 0) & (values < math.inf)
    if not good.all():
        allowed = "above 0" if positive else "at least 0"
        raise ValueError(f"{name} must be finite and {allowed}; got {values[~good].flat[0]:g}")
    return values


def weights(name: str, value: Any) -> Any:
    """As `amounts`. But a large array may be a map: it stays where it is, to be checked there."""
    is_large = hasattr(value, "dtype") and math.prod(getattr(value, "shape", ())) > _SMALL_WEIGHTS
    return value if is_large and array_api_compat.is_array_api_obj(value) else amounts(name, value)


def amount(name: str, value: Any, *, positive: bool = False) -> float:
    """One finite number that is not negative, or with `positive` above 0."""
    values = amounts(name, value, positive=positive)
    if values.ndim:
        raise TypeError(f"{name} must be one number; got an array of shape {values.shape}")
    return float(values)


def axis(name: str, value: Any, ndim: int) -> int:
    """An axis of an array of `ndim` dimensions, counted from the front."""
    index = integer(name, value)
    if not -ndim <= index < ndim:
        raise ValueError(
            f"{name} must lie between {-ndim} and {ndim - 1} for {ndim}-D data; got {index}"
        )
    return index % ndim


def smoothed_axes(ndim: int, axes: Any, channel_axis: Any) -> tuple[tuple[int, ...], int | None]:
    """The checked `axes`, in the order given, and `channel_axis`."""
    channel = None if channel_axis is None else axis("channel_axis", channel_axis, ndim)
    if axes is None:
        return tuple(k for k in range(ndim) if k != channel), channel
    named = tuple(axis("axes", k, ndim) for k in (axes if np.ndim(axes) else [axes]))
    if not named or len(set(named)) < len(named) or channel in named:
        raise ValueError(
            "axes must name at least one axis, each once, and not channel_axis; "
            f"got axes={axes!r} and channel_axis={channel_axis!r}"
        )
    return named, channel
