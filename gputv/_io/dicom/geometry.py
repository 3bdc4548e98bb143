"""The order and the spacing of slices, from where they lie in the patient."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gputv._base.errors import warn
from gputv._io.calibration import Voxel
from gputv._io.dicom.attributes import numbers

_SAME_PLACE = 1e-3  # mm; positions are decimal text, which scanners round
_SAME_DIRECTION = 1e-3  # in a cosine
_EVEN = 0.02  # of the step, by which rounded positions may stray
_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])  # DICOM's x and y point left and back, NIfTI's opposite


class Plane(NamedTuple):
    position: list[float]  # of the first pixel
    orientation: list[float]  # the directions of a row and of a column
    spacing: list[float]  # between rows, and between columns
    thickness: float | None

    @classmethod
    def of(cls, image: Any, frame: int = 0) -> "Plane":
        def measure(*keywords: str) -> list[float]:
            found = (numbers(image, key, "PixelMeasuresSequence", frame) for key in keywords)
            return next(filter(None, found), [])

        position = numbers(image, "ImagePositionPatient", "PlanePositionSequence", frame)
        orientation = numbers(image, "ImageOrientationPatient", "PlaneOrientationSequence", frame)
        if len(position) != 3 or len(orientation) != 6:
            position = orientation = []
        spacing = measure("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
        thickness = measure("SpacingBetweenSlices", "SliceThickness")
        return cls(position, orientation, spacing[:2], abs(thickness[0]) if thickness else None)

    @property
    def normal(self) -> NDArray[np.float64]:
        return np.cross(self.orientation[:3], self.orientation[3:]).astype(float)

    def is_parallel(self, other: "Plane") -> bool:
        if len(self.orientation) != len(other.orientation):
            return False
        return np.allclose(self.orientation, other.orientation, 0, _SAME_DIRECTION)

    def voxel(self, depth: float | None) -> Voxel:
        rows, columns = self.spacing if len(self.spacing) == 2 else (None, None)
        return Voxel.of(X=(columns, "mm"), Y=(rows, "mm"), Z=(depth if rows else None, "mm"))

    def affine(self, step: NDArray[Any] | None = None) -> NDArray[np.float64] | None:
        if not self.position or len(self.spacing) != 2:
            return None
        affine = np.eye(4)
        affine[:3, :2] = np.reshape(self.orientation, (2, 3)).T * self.spacing[::-1]
        affine[:3, 2] = self.normal * (self.thickness or 1.0) if step is None else step
        affine[:3, 3] = self.position
        return _TO_RAS @ affine if np.linalg.det(affine) else None


@dataclass(frozen=True)
class Arrangement:
    order: NDArray[np.intp]  # the planes' indices, along `axes`
    axes: str
    voxel: Voxel
    affine: NDArray[np.float64] | None = None


def places(planes: list[Plane]) -> list[NDArray[np.intp]] | None:
    """Group parallel planes by their place along the normal. Each group keeps the given order."""
    if not planes[0].position or not all(map(planes[0].is_parallel, planes)):
        return None
    heights = np.array([plane.position for plane in planes]) @ planes[0].normal
    order = np.argsort(heights)
    cuts = np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1
    return [np.sort(group) for group in np.split(order, cuts)]


def by_position(planes: list[Plane], groups: list[NDArray[np.intp]]) -> Arrangement:
    """Arrange equally large groups. Planes at one place are times or echoes, and so a batch."""
    order = np.stack(groups, axis=1)
    first = planes[order[0, 0]]
    if len(groups) == 1:
        return Arrangement(order[:, 0], "T", first.voxel(first.thickness), first.affine())
    positions = np.array([planes[k].position for k in order[0]])
    steps = np.diff(positions @ first.normal)
    depth, affine = float(np.median(steps)), None
    if np.ptp(steps) > _EVEN * depth + _SAME_PLACE:
        warn(
            f"the slices are {steps.min():.4g} to {steps.max():.4g} mm apart, so some may be "
            f"missing; they are smoothed as if {depth:.4g} mm apart, and have no affine"
        )
    else:
        depth = float(steps.mean())
        affine = first.affine((positions[-1] - positions[0]) / len(steps))
    axes = "TZ" if len(order) > 1 else "Z"
    return Arrangement(order if len(order) > 1 else order[0], axes, first.voxel(depth), affine)


def of_frames(image: Any, count: int) -> Arrangement:
    """Arrange the frames of one file. Those that are not known to be slices are a film."""
    first = Plane.of(image)
    if "MOSAIC" in (image.get("ImageType") or ()):
        warn("the tiles of a Siemens mosaic are smoothed as one image; dcm2niix unpacks them")
        first = first._replace(position=[])
    if count == 1:
        return Arrangement(np.array(0), "", first.voxel(first.thickness), first.affine())
    planes = [Plane.of(image, frame) for frame in range(count)]
    offsets = numbers(image, "GridFrameOffsetVector")  # of a dose grid
    if first.position and len(offsets) == count:
        shifts = np.outer(np.subtract(offsets, offsets[0]), first.normal)
        planes = [first._replace(position=list(first.position + shift)) for shift in shifts]
    groups = places(planes)
    if groups and len(set(map(len, groups))) == 1:
        return by_position(planes, groups)
    if numbers(image, "SliceVector") == list(range(1, count + 1)):  # of nuclear medicine
        return Arrangement(np.arange(count), "Z", first.voxel(first.thickness))
    return Arrangement(np.arange(count), "T", first.voxel(None))
