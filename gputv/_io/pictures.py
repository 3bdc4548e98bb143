"""What PNG and JPEG share: one plane of pixels, and an EXIF orientation."""

from dataclasses import replace
from typing import Any

from numpy.typing import NDArray
from PIL import ExifTags, Image

from gputv._base.errors import FileError, warn
from gputv._io.calibration import Voxel
from gputv._io.dataset import Dataset, split_alpha

# EXIF orientation: (swap rows and columns, then the step along rows, and along columns)
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def picture(pixels: NDArray[Any], has_alpha: bool, **metadata: Any) -> Dataset:
    """Return decoded pixels as a dataset, turned the way that a viewer shows them."""
    dataset = _upright(Dataset(pixels, "YXS"[: pixels.ndim], **metadata))
    if not has_alpha:
        return dataset
    colours, alpha = split_alpha(dataset.data, -1)
    return replace(dataset, data=colours, alpha=alpha)


def as_picture(dataset: Dataset, kind: str, dtypes: tuple[str, ...]) -> Dataset:
    """Arrange a dataset as rows, columns and samples, or say why ``kind`` cannot hold it."""
    plane = replace(dataset, axes=dataset.picture_axes).arranged("YXS")
    if plane is None or not plane.axes.startswith("YX") or sample_count(plane) > 4:
        raise FileError(
            f"{kind} holds one grey or colour picture, not {dataset.describe()}: write .tif or .npy"
        )
    if plane.data.dtype.name not in dtypes:
        raise FileError(
            f"{kind} cannot hold {plane.data.dtype.name} samples: write .tif or .npy, or pass "
            f"--dtype {dtypes[-1]} to round and clip the values (they are not rescaled)"
        )
    return plane


def sample_count(plane: Dataset) -> int:
    """Return the number of samples per pixel, with alpha."""
    return (plane.data.shape[2] if plane.data.ndim == 3 else 1) + (plane.alpha is not None)


def stored_pixels(plane: Dataset) -> NDArray[Any]:
    """Return the pixels as encoders take them: native byte order, and grey without an axis."""
    pixels = plane.with_alpha()
    if sample_count(plane) == 1:
        pixels = pixels.reshape(pixels.shape[:2])
    return pixels.astype(pixels.dtype.newbyteorder("="), order="C", copy=False)


def _upright(dataset: Dataset) -> Dataset:
    if not dataset.exif:
        return dataset
    exif = Image.Exif()
    try:
        exif.load(dataset.exif)
        turn = _TURNS.get(exif.get(ExifTags.Base.Orientation, 1))
        if turn is None:
            return dataset
        exif[ExifTags.Base.Orientation] = 1
        rewritten = exif.tobytes()
    except Exception:  # cameras and editors damage EXIF in many ways; the pixels are still good
        warn("the EXIF data is damaged, and is copied without applying its orientation")
        return dataset
    swap, down, across = turn
    data, voxel = dataset.data, dataset.voxel
    if swap:
        data = data.swapaxes(0, 1)
        sizes = {"X" if axis == "Y" else "Y": size for axis, size in voxel.sizes.items()}
        voxel = Voxel(sizes, voxel.unit)
    return replace(dataset, data=data[::down, ::across], voxel=voxel, exif=rewritten)
