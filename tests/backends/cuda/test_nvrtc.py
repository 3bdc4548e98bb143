"""The harness sees the faults that the compile tests rely on it to see."""

import pytest

from tests.backends.cuda.nvrtc import CompileError, compile_kernel

pytestmark = pytest.mark.nvrtc


def test_shared_memory_and_a_stray_double_are_reported():
    source = """__global__ void kernel(float* x) {
        __shared__ float row[32];
        row[threadIdx.x] = x[0] * 0.1;
        __syncthreads();
        x[threadIdx.x] = row[1];
    }"""
    compiled = compile_kernel(source, "kernel")
    assert compiled.shared_bytes == 128
    assert compiled.float64_instructions > 0
    assert compile_kernel(source.replace("0.1", "0.1f"), "kernel").float64_instructions == 0


def test_spills_are_reported():
    source = """__global__ void __launch_bounds__(1024, 2) kernel(volatile float* x) {
        float kept[48];
        _Pragma("unroll") for (int i = 0; i < 48; ++i) kept[i] = x[i];
        _Pragma("unroll") for (int i = 0; i < 48; ++i) x[i] = kept[47 - i];
    }"""
    assert compile_kernel(source, "kernel").spilled_bytes > 0


def test_the_standard_library_is_refused():
    with pytest.raises(CompileError, match="cmath"):
        compile_kernel("#include <cmath>\n__global__ void kernel() {}", "kernel")
