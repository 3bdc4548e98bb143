"""The real CuPy wheel, which imports without a driver."""

import ast
import functools
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import gputv
from gputv._backends import devices

cupy = pytest.importorskip("cupy")


def test_without_a_driver_auto_takes_the_cpu_and_cuda_says_why(monkeypatch):
    if cupy.cuda.is_available():
        pytest.skip("there is a CUDA device")
    monkeypatch.delenv("GPUTV_DEVICE", raising=False)
    monkeypatch.setattr(devices, "GPU_ELEMENTS", 1)
    assert gputv.devices() == ["cpu"]
    assert gputv.solve(np.eye(5), 0.1, device="auto").device == "cpu"
    with pytest.raises(gputv.DeviceError, match=r"cudaError\w+.*nvidia-smi"):
        gputv.solve(np.eye(5), 0.1, device="cuda")


def uses_of_cupy():
    """Each dotted name from `cupy` in the package, with the keywords that it is called with."""
    for path in Path(gputv.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not (node.module or "").startswith("cupy"), f"{path}: use `import cupy`"
            target = node.func if isinstance(node, ast.Call) else node
            if isinstance(target, ast.Attribute) and re.fullmatch(
                r"cupy(\.\w+)+", name := ast.unparse(target)
            ):
                yield name, [keyword.arg for keyword in getattr(node, "keywords", [])]


def test_every_name_and_keyword_that_we_use_exists():
    """Methods, and calls through the Array API, are held to the real package by the emulator."""
    uses = list(uses_of_cupy())
    assert ("cupy.RawModule", ["code", "options", "name_expressions"]) in uses
    for name, keywords in uses:
        member = functools.reduce(getattr, name.split(".")[1:], cupy)
        for keyword in keywords:
            # Cython puts the signature in the docstring.
            python = inspect.isfunction(member)
            signature = str(inspect.signature(member)) if python else member.__doc__.split("\n")[0]
            assert re.search(rf"\b{keyword}\b", signature), f"{name} has no keyword {keyword}"
