"""Writing an OME-Zarr image: a group with the samples, their coarser levels and their axes."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gputv._base.errors import FileError
from gputv._io import dimensions
from gputv._io.blocks import slabs
from gputv._io.dataset import Dataset
from gputv._io.extras import require
from gputv._io.samples import cast
from gputv._io.zarr import ome, writing
from gputv._io.zarr.header import Header

__all__ = ["Header", "check_target", "prepare", "save"]

_ORDER = "TCZYX"  # which the specification demands
_COARSEST = 256  # samples along a side: a viewer's overview then needs one chunk or a few
_TYPES = {"T": "time", "C": "channel"}
_METADATA = {"zarr.json", ".zgroup", ".zattrs", ".zmetadata"}


def prepare(dataset: Dataset, name: str) -> Dataset:
    """Colours become channels, and a further batch becomes time or channels if they are free."""
    axes = dimensions.with_space(dataset.axes)
    for other, letter in ("SC", "QC", "IT", "QT", "IC"):
        axes = axes if letter in axes else letter.join(axes.rsplit(other, 1))
    image = replace(dataset, data=dataset.with_alpha(), alpha=None, axes=axes).arranged(_ORDER)
    if image is None or not image.axes.endswith("YX"):
        raise FileError(
            f"OME-Zarr cannot hold this {dataset.describe()} array: write a plain .zarr"
        )
    return image


def check_target(target: Path, dataset: Dataset) -> None:
    """An array may make way, or an image that holds nothing but its levels."""
    levels = {Path(level).parts[0] for level in ome.levels(target)}
    if not levels:
        writing.check_target(target, dataset)
    elif others := {path.name for path in target.iterdir()} - levels - _METADATA:
        raise FileError(f"{target} also holds {', '.join(sorted(others))}, so it is not replaced")


def save(folder: Path, dataset: Dataset, target: Path) -> None:
    zarr, data, axes = require("zarr", "dask", "writing Zarr"), dataset.data, dataset.axes
    header = dataset.header if isinstance(dataset.header, Header) else None
    zarr_format = header.array.metadata.zarr_format if header else 3
    image = _source_image(header, axes) or _new_image(dataset)
    group = zarr.create_group(
        zarr.storage.LocalStore(folder / target.resolve().name), zarr_format=zarr_format
    )
    settings = writing.inherited(header, dataset) if header else {}
    settings.get("attributes", {}).pop(dimensions.ATTRIBUTE, None)
    if zarr_format > 2:
        settings["dimension_names"] = [axis["name"] for axis in image.axes]
    else:
        settings["chunk_key_encoding"] = {"name": "v2", "separator": "/"}

    listed: list[dict[str, Any]] = []
    finer, factors, scale, shift = (
        data,
        np.ones(data.ndim, int),
        np.array(image.scale),
        np.array(image.shift),
    )
    while True:
        shape = tuple(
            math.ceil(n / factor) for n, factor in zip(finer.shape, factors.tolist(), strict=True)
        )
        chunks = writing.cube(
            tuple(n if a in "ZYX" else 1 for a, n in zip(axes, shape, strict=True))
        )
        level = group.create_array(
            str(len(listed)), shape=shape, dtype=data.dtype, chunks=chunks, **settings
        )
        for region in slabs(shape, chunks):
            wider = tuple(
                slice(r.start * f, r.stop * f)
                for r, f in zip(region, factors.tolist(), strict=True)
            )
            level[region] = _coarser(finer[wider], factors, dataset.no_data is not None)
        # A coordinate is a sample's centre, which lies amid those that it stands for.
        shift, scale = shift + scale * (factors - 1) / 2, scale * factors
        steps = [{"type": "scale", "scale": scale.tolist()}]
        steps += [{"type": "translation", "translation": shift.tolist()}] * bool(shift.any())
        listed.append({"path": level.basename, "coordinateTransformations": steps})
        finer, factors = level, _factors(axes, shape, scale, has_coarser=len(listed) > 1)
        if factors.max() == 1:
            break
    multiscale = {"name": target.name, **image.rest, "axes": image.axes, "datasets": listed}
    described = {**image.beside, "multiscales": [multiscale]}
    if zarr_format > 2:
        group.attrs.update(image.foreign | {"ome": described | {"version": "0.5"}})
    else:
        multiscale["version"] = "0.4"
        group.attrs.update(described)


def _source_image(header: Header | None, axes: str) -> ome.Image | None:
    """Return the source's own description if it still fits, with types for all its axes."""
    if header is None or header.ome is None or header.ome.letters != axes:
        return None
    pairs = zip(axes, header.ome.axes, strict=True)
    return replace(header.ome, axes=[{"type": _TYPES.get(a, "space")} | axis for a, axis in pairs])


def _new_image(dataset: Dataset) -> ome.Image:
    voxel, letters = dataset.voxel, dataset.axes
    finest = min(voxel.sizes.values(), default=1.0)
    unit = {"unit": voxel.long_unit} if voxel.long_unit else {}
    axes = [
        {"name": a.lower(), "type": _TYPES.get(a, "space")} | (unit if a in voxel.sizes else {})
        for a in letters
    ]
    scale = [1.0 if a in _TYPES else voxel.sizes.get(a, finest) for a in letters]
    return ome.Image(axes, scale, [0.0] * len(letters))


def _factors(axes: str, shape: tuple[int, ...], scale: NDArray[Any], has_coarser: bool) -> Any:
    """Halve the finest axes of space, so that voxels become cubes. All ones end the pyramid."""
    space = np.array([a in "ZYX" and n > 1 for a, n in zip(axes, shape, strict=True)])
    if not space.any() or (has_coarser and np.array(shape)[space].max() <= _COARSEST):
        return np.ones(len(shape), int)
    return 1 + (space & (abs(scale) < 2 * abs(scale[space]).min()))


def _coarser(values: NDArray[Any], factors: NDArray[Any], has_marks: bool) -> NDArray[Any]:
    """Average pairs. A no-data value must not be averaged, so there the first of each is taken."""
    dtype = values.dtype
    for axis in np.flatnonzero(factors > 1):
        values = np.moveaxis(values, axis, 0)
        halved = values[::2].astype(dtype if has_marks else np.result_type(dtype, np.float32))
        if not has_marks:
            halved[: len(values) // 2] += values[1::2]
            halved[: len(values) // 2] /= 2
        values = np.moveaxis(halved, 0, axis)
    return cast(values, dtype)
