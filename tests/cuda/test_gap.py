"""The gap kernel adds up the terms of its twin."""

import numpy as np
import pytest

from gputv._backends.cuda import CudaBackend
from gputv._backends.cuda.arguments import stencil
from gputv._backends.cuda.trials import trials
from gputv._models import certificate


@pytest.mark.parametrize("dims", [1, 2, 3])
def test_a_window_counts_its_own_sites_only(cupy, dims):
    host = next(trials(("float", stencil("isotropic", dims))))
    problem, state, _ = host.uploaded()
    window = (slice(1, 9), slice(0, 5), slice(2, 37))[:dims]
    sums = CudaBackend(0).step("gap", problem)(state, window)
    for actual, terms in zip(sums, certificate.terms(host.problem, host.state), strict=True):
        expected = terms[(..., *window)].reshape(problem.items, -1).sum(axis=1, dtype=np.float64)
        np.testing.assert_allclose(actual, expected, rtol=1e-5)
