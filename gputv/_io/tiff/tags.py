"""Which tags go from a TIFF to the next, and the names of those that do not."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

from tifffile import DATATYPE, TIFF

_DESCRIPTION, _ORIENTATION, NO_DATA = 270, 274, 42113
# How the samples are stored, their range, and what the header reads by other ways: resolution,
# colour table, ICC profile and ImageJ's metadata. A new file gets its own of all these.
_STRUCTURAL = {
    *(*range(254, 267), 273, *range(277, 285), 288, 289, 292, 293, 296, 297, 305, 317, 320),
    *(*range(322, 331), *range(338, 342), 347, *range(512, 522), *range(529, 533)),
    *(*range(32995, 32999), 34675, 50674, 50838, 50839),
}
_TRIVIA = {269, 306, 316}  # the file's former name, and when and on what computer it was written
_COPIED = {
    "the georeference": {33550, 33922, 34264, 34735, 34736, 34737, 50844},  # the last is the RPC
    "the no-data value": {NO_DATA},
    "the orientation tag": {_ORIENTATION},
    "GDAL's metadata": {42112},
    "the make and model": {271, 272},
    "the page's name": {285},
    "the position": {286, 287},
    "the artist": {315},
    "the white point and primaries": {318, 319},
    "the inks": {332, 333, 334},
    "the copyright": {33432},
    "the XMP data": {700},
    "the IPTC data": {33723},
}
_NAMED = _COPIED | {"the EXIF data": {34665}, "the GPS data": {34853}}
_KNOWN = _TRIVIA.union(*_COPIED.values())
_FIRST_PRIVATE = 32768
_NO_OFFSETS = (DATATYPE.ASCII, DATATYPE.FLOAT, DATATYPE.DOUBLE)


class Tag(NamedTuple):
    """A tag as tifffile's ``extratags`` takes it."""

    code: int
    dtype: int
    length: int | None
    value: Any
    first_page_only: bool = True


def copied(page: Any) -> dict[int, Tag]:
    """Return the tags of a page that still hold in another file with other samples."""
    found = {}
    for tag in filter(_is_safe, page.tags):
        value = tag.value.encode() if isinstance(tag.value, str) else tag.value
        length = None if isinstance(value, bytes) else tag.count
        found[tag.code] = Tag(tag.code, tag.dtype, length, value)
    return found


def _is_safe(tag: Any) -> bool:
    """Private integers and bytes may point into the old file. So may a vendor's own structures."""
    is_plain = tag.dtype in _NO_OFFSETS and tag.code not in TIFF.TAG_READERS
    is_private = tag.code >= _FIRST_PRIVATE and tag.code not in _STRUCTURAL
    return bool(tag.count) and (tag.code in _KNOWN or (is_private and is_plain))


def to_write(tags: dict[int, Tag], no_data: float | None) -> list[Tag]:
    """Return the tags with the samples' no-data value, which another dtype may have changed."""
    written = [tag for tag in tags.values() if tag.code != NO_DATA]
    if no_data is not None:
        text = repr(no_data).removesuffix(".0")
        written.append(Tag(NO_DATA, DATATYPE.ASCII, None, text.encode()))
    return written


def worth_naming(tags: dict[int, Tag]) -> list[str]:
    """Name the copied tags, for a format that cannot take them."""
    upright = {_ORIENTATION} if _ORIENTATION in tags and tags[_ORIENTATION].value == 1 else set()
    return _names(tags.keys() - _TRIVIA - upright)


def left_behind(chosen: list[Any], description: str | None) -> tuple[str, ...]:
    """Name what not even a TIFF gets of the chosen series, if it is given ``description``."""
    first = chosen[0].keyframe
    unsafe = {tag.code for tag in first.tags if tag.count and not _is_safe(tag)}
    lost = _names(unsafe - _STRUCTURAL - {_DESCRIPTION})
    if _free_texts(first) - {description}:
        lost.append("a further description")
    # The other files of a series that spans several are closed by now.
    pages = (page for series in chosen for page in series if page.parent is first.parent)
    try:
        known = _notes(first)
        if any(_notes(page.aspage()) - known for page in itertools.islice(pages, 1, None)):
            lost.append("the later pages' own descriptions and tags")
    except Exception:  # the samples of a contiguous series are whole without its later headers
        lost.append("the later pages' tags, which are damaged")
    return tuple(lost)


def _notes(page: Any) -> set[object]:
    ignored = _STRUCTURAL | _TRIVIA | {_DESCRIPTION}
    tags = {(tag.code, tag.astuple()[3]) for tag in page.tags if tag.code not in ignored}
    return {*tags, *_free_texts(page), *filter(None, [page.shaped_description])}


def _free_texts(page: Any) -> set[str]:
    """Return a page's descriptions, without those that say how its flavour is laid out."""
    return {
        text
        for text in (page.description, page.description1)
        if text not in ("", page.shaped_description, page.imagej_description)
        and not text.rstrip().endswith("OME>")
    }


def _names(codes: Iterable[int]) -> list[str]:
    present = set(codes)
    names = [name for name, group in _NAMED.items() if group & present]
    if rest := sorted(present.difference(*_NAMED.values())):
        names.append(f"the TIFF tag{'s' * (len(rest) > 1)} {' and '.join(map(str, rest))}")
    return names
