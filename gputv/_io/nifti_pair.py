"""NIfTI as a header and an image file, ``.hdr`` and ``.img``. Analyze 7.5 is read too."""

from pathlib import Path

from gputv._base.errors import FileError, warn
from gputv._io import nifti
from gputv._io.dataset import Dataset, ReadOptions
from gputv._io.extras import require
from gputv._io.formats import files_of
from gputv._io.nifti import Header, prepare

__all__ = ["Header", "prepare", "read", "save"]


def read(path: Path, options: ReadOptions) -> Dataset:
    nibabel = require("nibabel", "io", "reading NIfTI")
    header_file, image_file = files_of(path)
    for file in (header_file, image_file):
        if not file.is_file():
            raise FileError(f"{file.name} is missing, the other half of this NIfTI or Analyze pair")
    try:
        image = nibabel.load(header_file)
    except nibabel.filebasedimages.ImageFileError:
        raise FileError("not a NIfTI or Analyze header, or a truncated one") from None
    fields = image.header
    if not isinstance(fields, nibabel.Nifti1Header):
        warn("Analyze 7.5 does not say which side is left: the affine is nibabel's guess")
        fields = nibabel.Nifti1Pair.from_image(image).header
    return nifti.dataset_of(image_file, fields, image.dataobj, options)


def save(folder: Path, dataset: Dataset, target: Path) -> None:
    image = nifti.image_of(dataset, "Pair")
    names = (str(folder / file.name) for file in files_of(target.resolve()))
    image.to_file_map(image.make_file_map(dict(zip(("header", "image"), names, strict=True))))
