"""Source assembly, and the self-check on first use."""

import numpy as np
import pytest

from gputv._backends.cuda import source
from gputv._backends.cuda.kernel import Kernel
from tests.emulator import emulate

TWICE = """#include "../factor.h"
#include "factor.h"
template <class T> __global__ void twice(T* x) { x[threadIdx.x] *= FACTOR; }
"""


@pytest.fixture
def write_kernel(tmp_path, monkeypatch):
    def check(launch, variant):
        import cupy

        x = cupy.arange(5, dtype=np.float32)
        launch((1,), (5,), (x,))
        yield x, 2 * np.arange(5, dtype=np.float32)

    def write(factor):
        (tmp_path / "cuda").mkdir()
        (tmp_path / "factor.h").write_text(f"#pragma once\nconstexpr float FACTOR = {factor};\n")
        (tmp_path / "cuda" / "twice.cu").write_text(TWICE)
        return Kernel("twice.cu", "twice", (("float",),), check)

    monkeypatch.setattr(source, "kernel_folder", lambda: tmp_path)
    monkeypatch.setattr("gputv._backends.cuda.kernel._LOADED", {})
    source.assemble.cache_clear()
    yield write
    source.assemble.cache_clear()


def test_a_header_is_written_out_once(write_kernel):
    text = source.assemble(write_kernel("2").file)
    assert text.count("FACTOR = 2;") == 1
    assert "#include" not in text
    assert "#pragma once" not in text


@pytest.mark.gpu
def test_a_kernel_is_checked_once_on_each_device(write_kernel, driver):
    import cupy

    kernel, counts = write_kernel("2"), driver.count()
    assert kernel.load(("float",)) is kernel.load(("float",)) is not None
    with cupy.cuda.Device(1):
        assert kernel.load(("float",)) is not None
    assert [device for device, name in counts.launches if "twice" in name] == [0, 1]


@pytest.mark.emulated
@pytest.mark.parametrize(
    ("factor", "details"),
    [
        ("2.01", r"gave 8.0\d* at \(4,\).* reference 8.0"),
        ('__builtin_nanf("")', "gave nan"),
        ("unknown", r"(?s)factor.h:2.*unknown"),
    ],
)
def test_a_faulty_kernel_is_refused_with_one_warning(write_kernel, factor, details):
    kernel = write_kernel(factor)
    with emulate(first_use=True):
        with pytest.warns(RuntimeWarning, match=details):
            assert kernel.load(("float",)) is None
        assert kernel.load(("float",)) is None


@pytest.mark.gpu
def test_a_full_device_does_not_condemn_a_kernel(write_kernel, driver):
    import cupy

    kernel, driver.memory = write_kernel("2"), 0
    with cupy.cuda.using_allocator(cupy.cuda.MemoryPool().malloc):
        with pytest.raises(MemoryError):
            kernel.load(("float",))
        driver.memory = 2**30
        assert kernel.load(("float",)) is not None


@pytest.mark.emulated
def test_a_variant_that_no_test_compiles_cannot_be_launched(write_kernel):
    with emulate(first_use=True), pytest.raises(LookupError, match="twice<double>"):
        write_kernel("2").load(("double",))
