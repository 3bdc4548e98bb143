"""Small input files, by the names that the documented commands use."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image


def square(shape=(24, 32)):
    """Return a bright block on a dark ground."""
    clean = np.full(shape, 70.0)
    clean[tuple(slice(n // 4, 3 * n // 4) for n in shape)] = 180
    return clean


def noisy(clean, dtype="uint8", sigma=12, seed=0):
    values = clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)
    return (np.rint(values) if np.dtype(dtype).kind in "iu" else values).astype(dtype)


def colour(samples):
    return noisy(np.dstack([square(), 250 - square(), 0.7 * square(), square()])[..., :samples])


def mask():
    holes = np.zeros((24, 32), np.uint8)
    holes[10:13, 12:16] = 255
    return holes


def pixels(name):
    with Image.open(name) as image:
        return np.asarray(image)


def _stack(path):
    data = noisy(np.broadcast_to(square((4, 12, 16))[:, None], (2, 4, 2, 12, 16)), "uint16")
    metadata = {"axes": "TZCYX", "spacing": 1.5, "unit": "um"}
    tifffile.imwrite(path, data, imagej=True, resolution=(2, 2), metadata=metadata)


def _brain(path):
    import nibabel

    volume = noisy(square((12, 14, 6)), "int16")
    nibabel.Nifti1Image(volume, np.diag([1, 1, 2.5, 1])).to_filename(path)


def _zarr(path):
    import zarr

    zarr.create_array(str(path), data=noisy(square((12, 16, 16)), "float32"), chunks=(6, 16, 16))


def _signal(path):
    steps = noisy(np.column_stack([square((40,)) / 8, 1000 + square((40,)) / 10]), float, 0.5)
    rows = [f"{time},{a:.2f},{b:.1f}\n" for time, (a, b) in enumerate(steps)]
    rows[5] = "5,,1007.1\n"
    path.write_text("time,temperature,pressure\n" + "".join(rows))


def _scans(path):
    path.mkdir()
    for seed, name in enumerate("abc"):
        Image.fromarray(noisy(square(), seed=seed)).save(path / f"{name}.png")


def _slices(path):
    path.mkdir()
    for k, plane in enumerate(noisy(square((4, 12, 16)), "uint16")):
        tifffile.imwrite(path / f"z{k}.tif", plane)


def _hdf5(path):
    import h5py

    with h5py.File(path, "w") as file:
        file["entry/data"] = noisy(square((4, 12, 16)), "uint16")


SAMPLES = {
    "noisy.png": lambda path: Image.fromarray(noisy(square())).save(path),
    "photo.png": lambda path: Image.fromarray(colour(4)).save(path),
    "photo.jpg": lambda path: Image.fromarray(colour(3)).save(path, quality=95),
    "mask.png": lambda path: Image.fromarray(mask()).save(path),
    "stack.tif": _stack,
    "volume.tif": lambda path: tifffile.imwrite(path, noisy(square((12, 16, 16)), "uint16")),
    "volume.npy": lambda path: np.save(path, noisy(square((12, 16, 16)), "float32")),
    "brain.nii.gz": _brain,
    "big.zarr": _zarr,
    "signal.csv": _signal,
    "edges.csv": lambda path: path.write_text("source,target,weight\nA,B,0.5\nB,C,0.2\n"),
    "values.csv": lambda path: path.write_text("station,level\nA,6\nB,6.3\nC,13.8\n"),
    "outline.csv": lambda path: path.write_text("row,column\n0,0\n0,31\n12,31\n23,16\n23,0\n"),
    "hole.csv": lambda path: path.write_text("row,column\n4,4\n4,10\n10,10\n10,4\n"),
    "scans": _scans,
    "slices": _slices,
    "scan.h5": _hdf5,
}


def make(*names):
    """Write the named samples into the current folder."""
    for name in names:
        SAMPLES[name](Path(name))
