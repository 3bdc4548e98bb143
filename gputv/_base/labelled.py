"""xarray's DataArray: axes by name, and an answer that keeps the coordinates and attributes."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from gputv._base.checks import smoothed_axes
from gputv._base.result import Result

Answer = TypeVar("Answer")

_MAPS = ("fidelity", "missing", "background", "weight")  # as large as the data, so they stay lazy
_PER_ITEM = ("texture_weight", "sigma")
# How the input was packed into a file. Applied to the answer, it would round it again.
_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def is_labelled(value: Any) -> bool:
    """Without importing xarray: nobody holds one of its objects unless it is loaded."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(value, xarray.DataArray | xarray.Dataset)


def call_labelled(function: Callable[..., Answer], /, **options: Any) -> Answer:
    """Call a public function on the bare array, with names and labelled arguments translated."""
    data = options.pop("values" if "graph" in options else "data")
    if _is_dataset(data):
        raise TypeError(
            "data must be one array; got an xarray Dataset. Pass one of its variables, or call "
            "dataset.map(gputv.denoise, weight=...)"
        )
    if "axes" in options:
        _number_axes(options, data)
    for name in (*_MAPS, *_PER_ITEM):
        if is_labelled(options.get(name)):
            given = options[name]
            options[name] = _aligned(name, given if name in _MAPS else given.compute(), data)
    if isinstance(init := options.get("init"), Result) and is_labelled(init.x):
        options["init"] = replace(init, x=_aligned("init.x", init.x, data))
    out: Any = options.get("out")
    if is_labelled(out):
        if _is_dataset(out):
            raise TypeError("out must be one array; got an xarray Dataset")
        if out.dims != data.dims:
            raise ValueError(f"out must have the data's dimensions {data.dims}; got {out.dims}")
        options["out"] = out.data if out.chunks is not None else out.load().data
    if callable(callback := options.get("callback")):
        options["callback"] = lambda result: callback(_labelled(result, data))
    answer: Any = function(data.data, **options)
    return cast(Answer, _labelled(answer, data) if out is None else replace(answer, x=out))


def _number_axes(options: dict[str, Any], data: Any) -> None:
    axes = options["axes"]
    options["channel_axis"] = _axis("channel_axis", options["channel_axis"], data)
    if isinstance(axes, list | tuple):
        options["axes"] = [_axis("axes", axis, data) for axis in axes]
    else:
        options["axes"] = _axis("axes", axes, data)
    if isinstance(options.get("spacing"), Mapping):
        smoothed, _ = smoothed_axes(data.ndim, options["axes"], options["channel_axis"])
        options["spacing"] = _spacing(options["spacing"], [data.dims[axis] for axis in smoothed])


def _is_dataset(value: Any) -> bool:
    return isinstance(value, sys.modules["xarray"].Dataset)


def _axis(name: str, axis: Any, data: Any) -> Any:
    if not isinstance(axis, str):
        return axis
    if axis not in data.dims:
        raise ValueError(f"{name} must name dimensions among {data.dims}; got {axis!r}")
    return data.dims.index(axis)


def _spacing(given: Mapping[Any, Any], smoothed: list[Any]) -> list[Any]:
    if set(given) != set(smoothed):
        raise ValueError(
            f"spacing must have a step for each smoothed dimension, {tuple(smoothed)}; "
            f"got {dict(given)!r}"
        )
    return [given[name] for name in smoothed]


def _aligned(name: str, given: Any, data: Any) -> Any:
    """The bare array, with its axes where the data has those of the same names."""
    if _is_dataset(given) or not set(given.dims) <= set(data.dims):
        raise ValueError(
            f"{name} must be a DataArray with dimensions among {data.dims}; "
            f"got a {type(given).__name__} with {tuple(given.dims)}"
        )
    try:
        sys.modules["xarray"].align(data, given, join="exact", copy=False)
    except ValueError as error:
        raise ValueError(f"{name} must have the data's coordinates: {error}") from None
    if not given.dims:
        return given.data
    ordered = given.transpose(*(dim for dim in data.dims if dim in given.dims))
    return ordered.data[tuple(slice(None) if d in given.dims else np.newaxis for d in data.dims)]


def _labelled(answer: Any, data: Any) -> Any:
    """A number, an array, a named tuple of arrays or a Result, with the data's labels."""
    if isinstance(answer, float):
        return answer
    if isinstance(answer, Result):
        return replace(answer, x=_labelled(answer.x, data))
    if isinstance(answer, tuple):
        return type(answer)(*(_labelled(part, data) for part in answer))
    x = data.copy(deep=False, data=answer)
    if np.dtype(x.encoding.get("dtype", x.dtype)) != x.dtype:
        x.encoding = {key: value for key, value in x.encoding.items() if key not in _PACKING}
    return x
