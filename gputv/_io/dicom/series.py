"""The DICOM files of a folder: which series they belong to, and how one of them is stacked."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gputv._base.errors import FileError, warn
from gputv._io import series
from gputv._io.dicom.attributes import frame_count, numbers, parse, pixel_keyword
from gputv._io.dicom.geometry import Arrangement, Plane, by_position, places
from gputv._io.naming import blaming, listing


class _Member(NamedTuple):
    path: Path
    series: tuple[list[float], str]  # its number and UID
    description: str
    number: list[float]
    plane: Plane
    frames: int


def arrange(files: list[Path], wanted: int | str | None) -> tuple[list[Path], Arrangement | None]:
    """Return the files of one series and their arrangement; none if each holds several frames."""
    members = _one_series([found for path in files if (found := _member(path))], wanted)
    members.sort(key=lambda member: member.number)
    paths, planes = [m.path for m in members], [m.plane for m in members]
    if any(member.frames > 1 for member in members):
        return paths, None
    usual = Counter(map(_direction, planes)).most_common(1)[0][0]
    first = next(plane for plane in planes if _direction(plane) == usual)
    if odd := [m.path for m in members if not first.is_parallel(m.plane)]:
        raise FileError(f"these slices are not parallel to the others: {listing(odd)}")
    if odd := [
        m.path for m in members if not np.allclose(m.plane.spacing or 0, first.spacing or 0)
    ]:
        raise FileError(f"these slices have another pixel spacing than the others: {listing(odd)}")
    if (groups := places(planes)) is None:
        warn("the slices have no positions, so they are stacked by their instance numbers")
        return paths, Arrangement(np.arange(len(paths)), "Z", first.voxel(first.thickness))
    count = Counter(map(len, groups)).most_common(1)[0][0]
    if odd := [paths[k] for group in groups if len(group) != count for k in group]:
        raise FileError(f"most positions have {count} of the slices, but not these: {listing(odd)}")
    return paths, by_position(planes, groups)


def _direction(plane: Plane) -> tuple[float, ...]:
    return tuple(np.round(plane.orientation, 2))


def _member(path: Path) -> _Member | None:
    """Reports and the like have no place in a stack. An image without pixels is cut off."""
    with blaming(path.name):
        try:
            image = parse(path)
            kind = getattr(image.file_meta.get("MediaStorageSOPClassUID"), "name", "Image")
            if pixel_keyword(image) is None:
                if "Image" in kind:
                    raise FileError("it has no pixels: it is truncated")
                return None
            words = (image.get("Modality"), image.get("SeriesDescription"))
            return _Member(
                path,
                (numbers(image, "SeriesNumber"), str(image.get("SeriesInstanceUID"))),
                " ".join(map(str, filter(None, words))),
                numbers(image, "InstanceNumber"),
                Plane.of(image),
                frame_count(image),
            )
        except (FileError, MemoryError):
            raise
        except Exception as error:  # damage meets every kind of exception
            raise FileError(f"truncated or damaged DICOM file ({error})") from error


def _one_series(members: list[_Member], wanted: int | str | None) -> list[_Member]:
    if not members:
        raise FileError("none of its DICOM files holds an image")
    groups: dict[str, list[_Member]] = {}
    for member in sorted(members, key=lambda member: member.series):
        groups.setdefault(member.series[1], []).append(member)
    if wanted in groups:
        return groups[str(wanted)]
    found = list(groups.values())
    names = [group[0].description for group in found]
    sizes = [f"with {len(group)} file{'s' * (len(group) > 1)}" for group in found]
    return found[series.choose(names, sizes, wanted, "DICOM series")]
