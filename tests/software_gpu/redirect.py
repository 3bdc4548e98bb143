"""Send CuPy's calls to CUDA elsewhere.

CuPy's compiled modules find the functions of `cupy_backends.cuda.api` through Cython's capsules,
once, when they are imported. Each capsule is given a C function that calls a Python method. A
ctypes callback would not do, as it swallows exceptions, such as the one for a full device.
"""

import ctypes
import math
import re

import numpy as np

from tests.emulator import compiler
from tests.software_gpu.ptx import CACHE

_PYTHON = """
extern "C" {
void* PyObject_CallMethod(void*, const char*, const char*, ...);
long PyLong_AsLong(void*);
double PyFloat_AsDouble(void*);
void Py_DecRef(void*);
}
#pragma GCC visibility push(default)
void* driver;

// With an exception pending, Cython looks for it after a result of zero.
template <class T> T unbox(void* result, T (*convert)(void*)) {
    const T value = result ? convert(result) : 0;
    Py_DecRef(result);
    return value;
}
"""
# By the code of Py_BuildValue.
_C_TYPES = {"O": "void*", "i": "int", "l": "long", "f": "float"}
_CONVERTERS = {"i": "PyLong_AsLong", "l": "PyLong_AsLong", "f": "PyFloat_AsDouble"}

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_point_capsule = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(
    ("PyCapsule_SetPointer", ctypes.pythonapi)
)


def _code(c_type):
    if "*" in c_type:
        return "O"
    return {"intptr_t": "l", "size_t": "l", "float": "f"}.get(c_type.strip(), "i")


def _forwarder(name, signature):
    """A C function of this signature, without Cython's hidden arguments, that calls the method."""
    result, parameters = re.match(
        r"(.*)\((.*?)(?:void\)|(?:, )?int __pyx_skip)", signature
    ).groups()
    returns, codes = _code(result), [_code(kind) for kind in parameters.split(",") if kind]
    declared = ", ".join(f"{_C_TYPES[code]} a{i}" for i, code in enumerate(codes))
    passed = "".join(f", a{i}" for i in range(len(codes)))
    call = f'PyObject_CallMethod(driver, "{name}", "({"".join(codes)})"{passed})'
    value = call if returns == "O" else f"unbox({call}, {_CONVERTERS[returns]})"
    return f'extern "C" {_C_TYPES[returns]} forward_{name}({declared}) {{ return {value}; }}\n'


def cuda_calls(target):
    """Replace each runtime or driver call for which `target` has a method of the same name."""
    from cupy_backends.cuda.api import driver, runtime

    capsules = {}
    for module in (runtime, driver):
        for name in module.__pyx_capi__.keys() & dir(target):
            capsules[name] = module.__pyx_capi__[name]
            setattr(module, name, getattr(target, name))
    functions = [_forwarder(n, _capsule_name(capsules[n]).decode()) for n in sorted(capsules)]
    library = ctypes.PyDLL(compiler.library(_PYTHON + "".join(functions), ["-O1"], cache=CACHE))
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(target))  # CuPy frees memory until the very end
    ctypes.c_void_p.in_dll(library, "driver").value = id(target)
    for name, capsule in capsules.items():
        _point_capsule(capsule, library[f"forward_{name}"])


def sorting():
    """Thrust comes as machine code, so NumPy sorts in its place."""
    from cupy.cuda import thrust

    def view(address, dtype, shape):
        size = math.prod(shape) * np.dtype(dtype).itemsize
        return np.ndarray(shape, dtype, (ctypes.c_char * size).from_address(address))

    def sort(dtype, values, keys, shape):
        view(values, dtype, shape).sort()

    def argsort(dtype, indices, values, keys, shape):
        view(indices, np.int64, shape)[...] = view(values, dtype, shape).argsort(kind="stable")

    thrust.sort, thrust.argsort = sort, argsort
