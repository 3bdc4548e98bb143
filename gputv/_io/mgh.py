"""FreeSurfer's MGH and MGZ, through nibabel."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from gputv._base.errors import FileError
from gputv._io import nifti
from gputv._io.calibration import Voxel
from gputv._io.compressed import unzipped, zipping
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.extras import require
from gputv._io.memory import check_fits

_DTYPES = ("uint8", "uint16", "int16", "int32", "float32")
_SCAN = ("tr", "flip_angle", "te", "ti", "fov")  # float32 each, after the samples


@dataclass(frozen=True)
class Header:
    fields: Any
    tags: bytes  # what follows the scan's parameters, which nibabel does not read

    def irreplaceable(self) -> list[str]:
        present = {
            "the scan's parameters": any(self.fields[name] for name in _SCAN[:-1]),
            "FreeSurfer's tags": self.tags,
        }
        return [what for what, found in present.items() if found]


def read(path: Path, options: ReadOptions) -> Dataset:
    nibabel = require("nibabel", "io", "reading MGH")
    with unzipped(path) as stream:
        fields = nibabel.MGHImage.header_class.from_fileobj(stream)
        check_fits(fields.get_data_shape(), fields.get_data_dtype())
        data = nibabel.arrayproxy.ArrayProxy(stream, fields, mmap=False).get_unscaled()
        stream.seek(int(fields.get_footer_offset()))
        tags = stream.read()[4 * len(_SCAN) :]
    sizes = zip("XYZ", fields.get_zooms(), strict=False)
    voxel = Voxel.of(**{axis: (size, "mm") for axis, size in sizes})
    header = Header(fields, tags)
    return Dataset(data, "XYZT"[: data.ndim], voxel, header=header, affine=fields.get_affine())


def prepare(dataset: Dataset, name: str) -> Dataset:
    volume = nifti.prepare(dataset, name)
    if not set(volume.axes) <= set("XYZT"):
        raise FileError(f"MGH cannot hold this {dataset.describe()} image: write .nii or .tif")
    if volume.data.dtype.name not in _DTYPES:
        raise FileError(f"MGH cannot hold {volume.data.dtype.name} samples: pass --dtype float32")
    return volume


def write(stream: BinaryIO, dataset: Dataset, name: str) -> None:
    nibabel = require("nibabel", "io", "writing MGH")
    data, header = nifti.by_position(dataset.data, dataset.axes), dataset.header
    if isinstance(header, Header):
        image = nibabel.MGHImage(data, None, header.fields)
    else:
        image = nibabel.MGHImage(data, nifti.affine_of(dataset, "mm"))
    image.set_data_dtype(data.dtype.type)
    with zipping(stream, name.endswith(".mgz")) as out:
        image.to_stream(out)
        out.write(header.tags if isinstance(header, Header) else b"")
