"""What the examples in docstrings and in the manual take for granted."""

import importlib.util
import os

import numpy as np
import pytest

import gputv

# PyLops would import the CuPy that we install without its libraries, and fail.
os.environ.setdefault("CUPY_PYLOPS", "0")

# Their docstrings' examples need libraries that only .ci/learning and `make bench` install.
collect_ignore = [
    f"gputv/{name}.py" for name in ("torch", "jax") if not importlib.util.find_spec(name)
]


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(np=np, gputv=gputv)
