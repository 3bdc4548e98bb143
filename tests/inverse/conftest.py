import pytest

from tests.conftest import BACKENDS


@pytest.fixture(params=["fused", "numpy", "strict", pytest.param("gpu", marks=pytest.mark.gpu)])
def backend(request):
    """Without the emulator, which has no transforms: the kernels are those of any other solve."""
    return BACKENDS[request.param]
