"""The names that the examples in docstrings take for granted."""

import numpy as np
import pytest

import gputv


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(np=np, gputv=gputv)
