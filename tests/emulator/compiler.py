"""Build kernels and the emulator's runtime with the host compiler, cached on disk by content."""

import ctypes
import functools
import hashlib
import os
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / "build" / "emulator"
COMPILER = "g++"

_COMMON = (
    *("-std=c++17", "-fPIC", "-fvisibility=hidden", "-fno-exceptions", "-fno-math-errno"),
    *("-U_FORTIFY_SOURCE", "-fcf-protection=none", "-pipe", f"-I{HERE}"),
)
_INSTRUMENTED = (
    *("-O1", "-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"),
    *("--param=tsan-distinguish-volatile=1", "-fno-gnu-unique"),
)


class CompileException(Exception):
    """The source does not compile. CuPy's exception has the same name."""


@functools.cache
def _toolchain():
    version = subprocess.run([COMPILER, "--version"], capture_output=True, check=True).stdout
    files = sorted([*HERE.glob("*.h"), *HERE.glob("*.cpp"), Path(__file__)])
    return b"".join([version, *(file.read_bytes() for file in files)])


def _run(arguments, text=""):
    done = subprocess.run([COMPILER, *arguments], input=text, capture_output=True, text=True)
    if done.returncode:
        raise CompileException(done.stderr)


def library(text, options, linked=(), cache=CACHE):
    """The path of a shared library built from this C++."""
    path = cache / (hashlib.sha256(_toolchain() + text.encode()).hexdigest()[:24] + ".so")
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        # Parallel test runs may build the same file, so each renames a private one into place.
        code, private = (path.with_suffix(f".{os.getpid()}.{end}") for end in ("o", "part"))
        _run([*_COMMON, *options, "-c", "-xc++", "-", "-o", code], text)
        # Linking apart keeps the sanitizer's library out, and without start files the only
        # statics are the kernel's shared arrays.
        _run(["-shared", "-nostartfiles", "-nodefaultlibs", code, *linked, "-lm", "-o", private])
        code.unlink()
        private.replace(path)
    return path


@functools.cache
def _runtime_path():
    return library('#include "scheduler.cpp"\n#include "memory.cpp"\n', ["-O2"], ["-lc"])


@functools.cache
def runtime():
    """The scheduler and the memory checker. Calls keep the GIL, as their state is global."""
    return ctypes.PyDLL(str(_runtime_path()), ctypes.RTLD_GLOBAL)


@functools.cache
def kernel_library(source, name):
    """One kernel of `source`, compiled over the shim."""
    runtime()
    text = f'#include "shim.h"\n{source}\n#define EMULATOR_KERNEL {name}\n#include "entry.h"\n'
    return ctypes.PyDLL(str(library(text, _INSTRUMENTED)))
