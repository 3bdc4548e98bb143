"""Datasets in HDF5 and NeXus files, through h5py. A path may go on inside the file."""

from gputv._io.hdf5.reading import Header, read
from gputv._io.hdf5.writing import check_target, exists, prepare, save

__all__ = ["Header", "check_target", "exists", "prepare", "read", "save"]
