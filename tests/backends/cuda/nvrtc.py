"""Compile with the real NVRTC, which needs no device, and read what ptxas reports."""

import functools
import hashlib
import json
import os
import re
from dataclasses import asdict, dataclass
from pathlib import Path

import pytest

from gputv._backends.cuda.source import assemble

CACHE = Path(__file__).parents[3] / "build" / "nvrtc"
CUPY_OPTIONS = ("--std=c++17", "-ftz=true", "--device-as-default-execution-space")


class CompileError(Exception):
    """NVRTC rejected the source, or warned about it."""


@dataclass(frozen=True)
class Compiled:
    """One kernel in a cubin. `local_bytes` is its stack frame, which lives in slow memory."""

    registers: int
    shared_bytes: int
    spilled_bytes: int
    local_bytes: int
    float64_instructions: int
    contractible_instructions: int  # fused multiply-adds, and products that ptxas may still fuse


def _call(function, *arguments):
    status, *values = function(*arguments)
    if status:
        raise CompileError(f"{function.__name__}: {status!r}")
    return values[0] if len(values) == 1 else values


def _output(nvrtc, program, what):
    buffer = b" " * _call(getattr(nvrtc, f"nvrtcGet{what}Size"), program)
    _call(getattr(nvrtc, f"nvrtcGet{what}"), program, buffer)
    return buffer


def _build(nvrtc, source, name, architecture, options):
    options = [*options, *CUPY_OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    program = _call(nvrtc.nvrtcCreateProgram, source.encode(), b"kernel.cu", 0, [], [])
    try:
        _call(nvrtc.nvrtcAddNameExpression, program, name.encode())
        (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
        log = _output(nvrtc, program, "ProgramLog").decode()
        if status or "warning" in log:
            raise CompileError(log)
        symbol = _call(nvrtc.nvrtcGetLoweredName, program, name.encode()).decode()
        cubin, ptx = _output(nvrtc, program, "CUBIN"), _output(nvrtc, program, "PTX").decode()
    finally:
        nvrtc.nvrtcDestroyProgram(program)
    if not cubin.startswith(b"\x7fELF"):
        raise CompileError("NVRTC gave no cubin")
    report = log.split(f"entry function '{symbol}'")[1].split("Compiling entry")[0]
    body = ptx.split(f".entry {symbol}(")[1].split(".entry")[0]
    shared = re.search(r"(\d+) bytes smem", report)
    return Compiled(
        registers=int(re.search(r"Used (\d+) registers", report)[1]),
        shared_bytes=int(shared[1]) if shared else 0,
        spilled_bytes=int(re.search(r"(\d+) bytes spill stores", report)[1]),
        local_bytes=int(re.search(r"(\d+) bytes stack frame", report)[1]),
        float64_instructions=len(re.findall(r"^\s*[a-z@][^\n]*\.f64", body, re.MULTILINE)),
        contractible_instructions=len(re.findall(r"\b(?:fma\.rn|mul)(?:\.ftz)?\.f\d\d", body)),
    )


@functools.cache
def compile_kernel(source, name, architecture=80, options=()):
    """Compile the kernel `name` of `source` as CuPy would. Results are cached on disk."""
    nvrtc = pytest.importorskip("cuda.bindings.nvrtc")
    arguments = source, name, architecture, options
    key = repr((_call(nvrtc.nvrtcVersion), Path(__file__).read_text(), arguments))
    path = CACHE / (hashlib.sha256(key.encode()).hexdigest()[:24] + ".json")
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        text = json.dumps(asdict(_build(nvrtc, *arguments)))
        private = path.with_suffix(f".{os.getpid()}")
        private.write_text(text)
        private.replace(path)
    return Compiled(**json.loads(path.read_text()))


def compile_variant(kernel, variant, architecture=80):
    """Compile a variant of one of gputv's kernels, with that kernel's options."""
    source, name = assemble(kernel.file), kernel.expression(variant)
    return compile_kernel(source, name, architecture, kernel.options)
