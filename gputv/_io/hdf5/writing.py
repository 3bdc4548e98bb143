"""Writing a dataset into a copy of a file, which then replaces it: HDF5 has no transactions.

OUT.h5        a copy of the source with that dataset changed, or a new file with /data
OUT.h5/path   a copy of OUT.h5 if there is one, with this dataset added or replaced
"""

import posixpath
import shutil
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gputv._base.errors import FileError, warn
from gputv._io import dimensions
from gputv._io.attributes import marks_for
from gputv._io.blocks import slabs
from gputv._io.dataset import Dataset, FileWarning
from gputv._io.formats import split_container
from gputv._io.hdf5.axes import ELEMENT_SIZE, describe
from gputv._io.hdf5.reading import Header, filters, library

# Deflate, shuffle, Fletcher's checksum, SZIP, bzip2, LZF, Blosc, LZ4, bitshuffle, Zstandard, Blosc2
_LOSSLESS = {1, 2, 3, 4, 307, 32000, 32001, 32004, 32008, 32015, 32026}


def exists(target: Path) -> bool:
    path, inner = split_container(target)
    if not (inner and path.exists()):
        return path.exists()
    with _opened(path) as file:
        return inner in file


def prepare(dataset: Dataset, name: str) -> Dataset:
    library()
    return dataset


def check_target(target: Path, dataset: Dataset) -> None:
    path, inner = split_container(target)
    if not (inner and path.exists()):
        return
    with _opened(path) as file:
        if isinstance(file.get(inner), library().Group):
            raise FileError(f"{target} is a group, so it is not replaced")
        if not _has_room(file, inner):
            raise FileError(f"{target} would lie in a dataset or in another file")


def save(folder: Path, dataset: Dataset, target: Path) -> None:
    h5py, (path, inner) = library(), split_container(target)
    header = dataset.header if isinstance(dataset.header, Header) else None
    staged, name = folder / path.resolve().name, f"/{inner or 'data'}"
    with ExitStack() as stack:
        source: Any = None
        model = path if inner and path.exists() else None
        if header:
            original = stack.enter_context(_opened(header.file))
            source = original[header.name]
            if not inner:
                name, model = header.name, header.file if _has_room(original, header.name) else None
        if model:
            shutil.copyfile(model, staged)
        is_copy = bool(header and model and model.samefile(header.file))
        if header and header.has_more and not is_copy:
            warn(f"{path.name} does not keep the rest of the HDF5 file", FileWarning)
        file = stack.enter_context(h5py.File(staged, "a"))
        data = dataset.with_alpha()
        # The dataset itself is in the copy, unless the source only links to it.
        is_there = is_copy and header and name == header.name and source.file == original
        if is_there and _can_refill(source, data.dtype):
            array = file[name]
        else:
            aliases = _unlink(h5py, file, name, everywhere=bool(is_there))
            array = _create(h5py, file, name, source, data)
            file.update(dict.fromkeys(aliases, array))
            if source is None:
                _describe(array, dataset)
            else:
                _inherit(h5py, array, source, dataset, is_copy and source.file == original)
        for region in slabs(data.shape, array.chunks):
            array[region] = data[region]


def _opened(path: Path) -> Any:
    try:
        return library().File(path, "r")
    except OSError as error:
        raise FileError(f"{path} cannot be opened as HDF5 ({error})") from error


def _has_room(file: Any, name: str) -> bool:
    """Tell whether a path leads through this file's own groups. Others must not be written to."""
    while (name := posixpath.dirname(name)).strip("/"):
        found = file.get(name)
        if found is not None and not (isinstance(found, library().Group) and found.file == file):
            return False
    return True


def _can_refill(source: Any, dtype: Any) -> bool:
    """A virtual or external dataset has its samples in other files, which are the input."""
    is_own = not source.is_virtual and not source.external
    return is_own and source.dtype.name == dtype.name and filters(source).keys() <= _LOSSLESS


def _unlink(h5py: Any, file: Any, name: str, everywhere: bool) -> list[str]:
    """Remove a name, or all the hard links to its dataset, as NeXus has. Return the others."""
    names: list[str] = []
    if everywhere:
        file.visit_links(names.append)
    hard = (other for other in names if isinstance(file.get(other, getlink=True), h5py.HardLink))
    aliases = [other for other in hard if file[other] == file[name] and f"/{other}" != name]
    for dimension in file[name].dims if everywhere else ():
        for scale in dimension.values():
            dimension.detach_scale(scale)
    for link in aliases + [name] * (name in file):
        del file[link]
    return aliases


def _create(h5py: Any, file: Any, name: str, source: Any, data: Any) -> Any:
    if source is None or source.chunks is None:
        return file.create_dataset(name, data.shape, data.dtype)
    if _can_refill(source, data.dtype):  # with its very settings, whichever plug-in they are for
        settings = source.id.get_create_plist()
        file[name] = h5py.Dataset(
            h5py.h5d.create(file.id, None, source.id.get_type(), source.id.get_space(), settings)
        )
        return file[name]
    keys = ("chunks", "maxshape", "compression", "compression_opts", "shuffle", "fletcher32")
    settings = {key: getattr(source, key) for key in keys}
    if filters(source).keys() - {1, 2, 3, 32000}:  # the others are lossy, or made for one dtype
        warn("the dataset is compressed with gzip in place of its own filters")
        settings.update(compression="gzip", compression_opts=None)
    return file.create_dataset(name, data.shape, data.dtype, **settings)


def _describe(array: Any, dataset: Dataset) -> None:
    for dimension, label in zip(array.dims, dimensions.names_for(dataset.axes) or (), strict=False):
        dimension.label = label
    if sizes := dataset.voxel.to("µm"):
        finest = min(sizes.values())
        array.attrs[ELEMENT_SIZE] = [sizes.get(axis, finest) for axis in "ZYX"]
    elif dataset.voxel.sizes:
        warn("HDF5 cannot hold a voxel size whose unit is not a length")
    if dataset.no_data is not None:
        array.attrs["_FillValue"] = array.dtype.type(dataset.no_data)


def _inherit(h5py: Any, array: Any, source: Any, dataset: Dataset, is_copy: bool) -> None:
    """Copy the attributes. References and dimension scales hold only in a copy of their file."""
    marks, lost = marks_for(source.attrs, dataset), []
    for key in source.attrs:
        kind = source.attrs.get_id(key)
        if key in marks:
            if marks[key]:
                array.attrs.create(
                    key, marks[key], kind.shape if marks[key][1:] else (), array.dtype
                )
        elif not kind.get_type().detect_class(h5py.h5t.REFERENCE):
            is_stale = key == "target" and array.name != source.name  # NeXus's path of the original
            if not is_stale:
                array.attrs.create(key, source.attrs[key], dtype=kind.dtype)
        elif key == "DIMENSION_LIST" and is_copy:
            for old, new in zip(source.dims, array.dims, strict=True):
                for scale in old.values():
                    new.attach_scale(array.file[scale.name])
        else:
            lost.append(key)
    if dataset.voxel.sizes and not describe(array)[1].sizes:  # it came from datasets beside it
        _describe(array, dataset)
    if lost:
        warn(f"the references in the attributes {', '.join(lost)} are not kept", FileWarning)
