"""What holds for every kernel in the table."""

import os
import re
from dataclasses import replace

import pytest

from gputv._backends.cuda import iteration
from gputv._backends.cuda.source import kernel_folder
from gputv._backends.cuda.table import KERNELS
from tests.backends.cuda.nvrtc import compile_variant
from tests.emulator import emulate


def cases(choose):
    pairs = [(kernel, variant) for kernel in KERNELS for variant in choose(kernel.variants)]
    return [pytest.param(k, v, id=k.expression(v).replace(" ", "")) for k, v in pairs]


def assert_compiles_well(kernel, variant, architecture):
    compiled = compile_variant(kernel, variant, architecture)
    assert compiled.spilled_bytes == 0
    assert compiled.shared_bytes <= 48 * 1024
    if "float" in variant and not kernel.sums_in_float64:
        assert compiled.float64_instructions == 0
        assert compiled.local_bytes == 0


def test_the_table_lists_every_kernel():
    pattern = r"__global__\s+void\s+(?:__launch_bounds__\(.*\)\s+)?(\w+)\("
    files = (kernel_folder() / "cuda").glob("*.cu")
    written = {(f.name, name) for f in files for name in re.findall(pattern, f.read_text())}
    assert written == {(kernel.file, kernel.name.split("::")[-1]) for kernel in KERNELS}


@pytest.mark.nvrtc
@pytest.mark.parametrize(("kernel", "variant"), cases(lambda variants: variants))
def test_every_variant_compiles(kernel, variant):
    assert_compiles_well(kernel, variant, 80)


@pytest.mark.nvrtc
@pytest.mark.parametrize("kernel", [iteration.WAVEFRONT, iteration.PLANES], ids=lambda k: k.file)
def test_the_compiler_cannot_round_one_depth_differently_from_another(kernel):
    for variant in kernel.variants:
        assert compile_variant(kernel, variant).contractible_instructions == 0
    unrestrained = replace(kernel, options=())
    assert compile_variant(unrestrained, kernel.variants[0]).contractible_instructions > 0


@pytest.mark.nvrtc
@pytest.mark.parametrize("architecture", [75, 90, 120])
@pytest.mark.parametrize(("kernel", "variant"), cases(lambda variants: variants[:1]))
def test_a_sample_compiles_for_other_generations(kernel, variant, architecture):
    assert_compiles_well(kernel, variant, architecture)


def single_precision_and_one_double(variants):
    if os.environ.get("GPUTV_EMULATE_ALL"):
        return variants
    doubles = [variant for variant in variants if "double" in variant]
    return [variant for variant in variants if variant not in doubles[1:]]


@pytest.mark.emulated
@pytest.mark.parametrize(("kernel", "variant"), cases(single_precision_and_one_double))
def test_variants_pass_their_self_checks_emulated(kernel, variant):
    with emulate():
        assert kernel.fault(variant) is None


@pytest.mark.gpu
@pytest.mark.parametrize(("kernel", "variant"), cases(lambda variants: variants))
def test_every_variant_passes_its_self_check_on_a_device(kernel, variant):
    assert kernel.fault(variant) is None
