"""Translate a PTX module to C++, statement by statement, and build it for the host.

Every register is a 64-bit integer, a label is a label, and a function takes the addresses of its
parameters, as a kernel does in `cuLaunchKernel`.
"""

import ctypes
import math
import re
import threading
from pathlib import Path
from typing import NamedTuple

from tests.emulator import compiler
from tests.software_gpu.instructions import Instruction, identifier

CACHE = compiler.CACHE.with_name("software_gpu")

_OPTIONS = ("-O1", "-march=native", "-w", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off")
_PRELUDE = Path(__file__).with_name("prelude.h").read_text()
_DYNAMIC_SHARED = f"[{164 << 10}]"  # bytes: the most that a launch can ask for on sm_80
_BUILDING = threading.Lock()

_IGNORED = re.compile(r"//.*|^\s*\.(version|target|address_size|file|loc|pragma)\b.*", re.MULTILINE)
_TOKEN = re.compile(
    r"""\s*(?: (?P<function> [.\w\s]* \.(?:entry|func)\b [^;{]* ;?)
             | (?P<verbatim> [{}])
             | (?P<label> [\w$]+) :(?!:)
             | (?P<declaration> \.[^;]+) ;
             | (?P<instruction> [^;]+) ; )""",
    re.VERBOSE,
)
_FUNCTION = re.compile(r"\.(?:entry|func)\s*(?:\((.*?)\))?\s*([\w$]+)\s*(?:\((.*?)\))?", re.DOTALL)
_VARIABLE = re.compile(r"\.[usbf](\d+)\s[^=]*?([\w$]+)(?:\[(\d+)\])?\s*(?:=(.*))?$", re.DOTALL)


class Kernel(NamedTuple):
    name: str
    entry: ctypes.c_void_p
    most_threads: int
    word_parameters: list  # the positions of those that may be pointers


def load(module, name):
    """The kernel `name` of a module of PTX."""
    module = _IGNORED.sub("", module)
    with _BUILDING:
        path = compiler.library(_translate(module), _OPTIONS, ["-lgcc", "-lc"], CACHE)
    compiler.runtime()
    header = re.search(rf"\.entry {re.escape(name)}\s*\((.*?)\)([^{{]*)", module, re.DOTALL)
    bound = re.search(r"\.maxntid (.*)", header[2])
    return Kernel(
        name,
        ctypes.cast(ctypes.PyDLL(path)[identifier(name)], ctypes.c_void_p),
        math.prod(map(int, bound[1].split(","))) if bound else 1024,
        [i for i, parameter in enumerate(header[1].split(",")) if ".u64" in parameter],
    )


def _translate(module):
    lines, parameters = [_PRELUDE], ""
    for token in _TOKEN.finditer(module):
        text = token[token.lastgroup]
        match token.lastgroup:
            case "function":
                head, parameters = _function(text)
                lines.append(head)
            case "verbatim":
                lines.append(text + parameters)
                parameters = ""
            case "label":
                lines.append(f"{identifier(text)}:;")
            case "declaration":
                lines.append(_declaration(text))
            case "instruction":
                lines.append(Instruction(text).translate())
    return "\n".join(lines)


def _function(header):
    """The head of a function, and the lines that open its body. Its result is a parameter too."""
    results, name, parameters = _FUNCTION.search(header).groups("")
    head = f"FUNCTION {identifier(name)}(char** parameters)"
    if header.endswith(";"):
        return head + ";", ""
    names = [
        _VARIABLE.search(p.strip())[2] for p in f"{results},{parameters}".split(",") if p.strip()
    ]
    return head, "".join(f"char* {identifier(n)} = parameters[{i}];" for i, n in enumerate(names))


def _declaration(text):
    if text.startswith(".reg"):
        registers = []
        for name, count in re.findall(r"[\s,]([%\w$]+)(?:<(\d+)>)?", text):
            registers += [f"{name}{i}" for i in range(int(count))] if count else [name]
        return f"u64 {', '.join(map(identifier, registers))};"
    bits, name, length, values = _VARIABLE.search(text.replace("[]", _DYNAMIC_SHARED)).groups("")
    variable = f"u{bits} {identifier(name)}[{length or 1}] __attribute__((aligned(16)))"
    if text.startswith((".local", ".param")):
        return f"{variable};"
    # Blocks run one after the other, so one copy of shared memory serves them all.
    numbers = re.sub(r"\b0[fd]", "0x", values.strip(" {}")) if "generic" not in values else ""
    return f"static {variable} = {{{numbers}}};"
