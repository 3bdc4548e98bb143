"""The PTX instructions that CuPy's kernels and ours use, each as a C++ statement over prelude.h."""

import re

from tests.emulator import KernelFault

_TYPE = re.compile(r"pred|[usbf](8|16|32|64)")
_SPECIAL_REGISTERS = {
    "%tid": "thread_index()",
    "%ntid": "block_shape()",
    "%ctaid": "block_index()",
    "%nctaid": "grid_shape()",
    "%laneid": "lane()",
    "WARP_SZ": "32",
}
# The result as a function of the operands, which all have the instruction's type.
_FORMULAS = {
    "abs": "absolute({0})",
    "add": "{0} + {1}",
    "and": "{0} & {1}",
    "bfe": "extract_bits({0}, {1}, {2})",
    "bfi": "insert_bits({0}, {1}, {2}, {3})",
    "clz": "leading_zeros({0})",
    "copysign": "__builtin_copysign({1}, {0})",
    "div": "divide({0}, {1})",
    "ex2": "__builtin_exp2({0})",
    "fma": "fused({0}, {1}, {2})",
    "lg2": "__builtin_log2({0})",
    "mad": "{0} * {1} + {2}",
    "max": "{1} > {0} || {0} != {0} ? {1} : {0}",
    "min": "{1} < {0} || {0} != {0} ? {1} : {0}",
    "mul": "{0} * {1}",
    "neg": "-{0}",
    "not": "~{0}",
    "or": "{0} | {1}",
    "popc": "__builtin_popcountll({0})",
    "prmt": "permute_bytes({0}, {1}, {2})",
    "rcp": "1 / {0}",
    "rem": "{0} - divide({0}, {1}) * {1}",
    "rsqrt": "1 / root({0})",
    "shl": "shift_left({0}, {1})",
    "shr": "shift_right({0}, {1})",
    "sqrt": "root({0})",
    "sub": "{0} - {1}",
    "xor": "{0} ^ {1}",
}
_COMPARISONS = {
    "eq": "{0} == {1}",
    "ne": "{0} < {1} || {0} > {1}",
    "num": "{0} == {0} && {1} == {1}",
    "lt": "{0} < {1}",
    "le": "{0} <= {1}",
    "gt": "{0} > {1}",
    "ge": "{0} >= {1}",
}
# Those that hold for NaN are the negations of those that do not.
_OPPOSITES = dict(equ="ne", neu="eq", ltu="ge", leu="gt", gtu="le", geu="lt", nan="num")  # noqa: C408
_TO_INTEGER = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_DIRECTIONS = {"rz": "0", "rm": "-1", "rp": "1"}
_SOURCE_LANES = {"up": "lane() - {0}", "down": "lane() + {0}", "bfly": "lane() ^ {0}", "idx": "{0}"}


def identifier(name):
    return "_" + re.sub(r"\W", "_", name)


def _split(operands):
    return [
        part.strip() for part in re.findall(r"\s*\{.*?\}|\s*\(.*?\)|[^,]+", operands, re.DOTALL)
    ]


def _members(operand):
    return _split(operand.strip("{}()"))


def _bits(operand):
    """The C++ for the bits of a register, of a literal, or of a variable's address."""
    name, dot, axis = operand.partition(".")
    if name in _SPECIAL_REGISTERS:
        return _SPECIAL_REGISTERS[name] + dot + axis
    if operand.startswith("!"):
        return f"!{_bits(operand[1:])}"
    if re.match(r"-?\d", operand):
        return f"u64({re.sub('^0[fFdD]', '0x', operand).rstrip('U')}ull)"
    return f"u64({identifier(operand)})"


class Instruction:
    """Such as ``@%p1 add.ftz.f32 %f1, %f2, %f3``: guard, name, modifiers, types and operands."""

    def __init__(self, text):
        self.text = text
        self.guard, opcode, operands = re.match(r"(?s)(?:@(\S+)\s+)?(\S+)(.*)", text).groups()
        self.name, *self.modifiers = opcode.split(".")
        self.types = [word for word in self.modifiers if _TYPE.fullmatch(word)]
        self.type = self.types[-1] if self.types else None
        self.operands = _split(operands.strip())

    def translate(self):
        method = self.formula if self.name in _FORMULAS else getattr(self, f"_{self.name}", None)
        if method is None or {"cc", "NaN"} & {*self.modifiers}:
            raise KernelFault(f"the software GPU lacks the instruction {self.text}")
        statement = method(*self.operands)
        return f"if ({_bits(self.guard)}) {{ {statement} }}" if self.guard else statement

    def modifier(self, table):
        return next((table[word] for word in self.modifiers if word in table), None)

    def flushed(self, value, kind):
        return f"flush({value})" if kind == "f32" and "ftz" in self.modifiers else value

    def read(self, operand, kind=None):
        kind = kind or self.type
        return self.flushed(f"to_{kind}({_bits(operand)})", kind)

    def write(self, register, value, kind=None):
        kind = kind or self.type
        if kind[0] == "f" and (direction := self.modifier(_DIRECTIONS)):
            value = f"round_towards<{kind}>({value}, {direction})"
        if kind[0] == "f" and "sat" in self.modifiers:
            value = f"saturate({value})"
        value = f"bits({self.flushed(f'{kind}({value})', kind)})"
        return "" if register == "_" else f"{identifier(register)} = {value};"

    def address(self, operand):
        base, _, offset = operand.strip("[]").partition("+")
        address = f"{_bits(base.strip())} + ({offset or 0})"
        return f"shared_address({address})" if "shared" in self.modifiers else address

    def formula(self, result, *operands):
        kind, formula = self.type, _FORMULAS[self.name]
        values = [self.read(operand) for operand in operands]
        if (self.name, kind) == ("not", "pred"):
            formula = "!{0}"
        elif self.modifier(_DIRECTIONS):
            values = [f"(long double){value}" for value in values]
        elif "hi" in self.modifiers:
            formula = formula.replace("{0} * {1}", f"(__int128({{0}}) * {{1}} >> {kind[1:]})")
        elif "wide" in self.modifiers:
            kind = f"{kind[0]}{2 * int(kind[1:])}"
            values = [
                f"{kind}({values[0]})",
                values[1],
                *(self.read(x, kind) for x in operands[2:]),
            ]
        return self.write(result, formula.format(*values), kind)

    def _setp(self, result, first, second, other=None):
        test, values = self.modifiers[0], (self.read(first), self.read(second))
        holds = f"({_COMPARISONS[_OPPOSITES.get(test, test)].format(*values)})"
        holds = f"!{holds}" if test in _OPPOSITES else holds
        if other:
            holds = _FORMULAS[self.modifiers[1]].format(holds, _bits(other))
        return self.write(result, holds, "pred")

    def _selp(self, result, first, second, condition):
        return f"{identifier(result)} = {_bits(condition)} ? {_bits(first)} : {_bits(second)};"

    def _shf(self, result, low, high, count):
        both = f"(u64({self.read(high)}) << 32 | {self.read(low)})"
        count = f"({_bits(count)} & 31)"
        return self.write(
            result, f"{both} << {count} >> 32" if "l" in self.modifiers else f"{both} >> {count}"
        )

    def _cvt(self, result, operand):
        target, source = self.types
        value = self.read(operand, source)
        if rounding := self.modifier(_TO_INTEGER):
            value = f"__builtin_{rounding}({value})"
            value = value if target[0] == "f" else f"to_integer<{target}>({value})"
        return self.write(result, value, target)

    def _cvta(self, result, operand):
        """Only an address in shared memory differs from the generic one."""
        return self.write(result, self.address(operand))

    def _mov(self, result, operand):
        """This also packs registers into a wider one, and unpacks them."""
        results, operands = _members(result), _members(operand)
        if len(results) == len(operands):
            return f"{identifier(result)} = {_bits(operand)};"
        width = int(self.type[1:]) // max(len(results), len(operands))
        if len(operands) > 1:
            parts = (
                f"u64({self.read(x, f'u{width}')}) << {i * width}" for i, x in enumerate(operands)
            )
            return self.write(result, " | ".join(parts))
        parts = ((x, f"{_bits(operand)} >> {i * width}") for i, x in enumerate(results))
        return "".join(self.write(x, part, f"u{width}") for x, part in parts)

    def _ld(self, result, address):
        loads = (self.write(x, f"(({self.type}*)at)[{i}]") for i, x in enumerate(_members(result)))
        return f"{{ u64 at = {self.address(address)}; {''.join(loads)} }}"

    def _st(self, address, operand):
        values = enumerate(map(self.read, _members(operand)))
        return "".join(f"(({self.type}*)({self.address(address)}))[{i}] = {x};" for i, x in values)

    def _atom(self, result, address, operand):
        """Threads switch only at barriers and shuffles, so any update is atomic."""
        cell = f"(*({self.type}*)({self.address(address)}))"
        update = self.modifier(_FORMULAS).format("old", self.read(operand))
        return f"{{ auto old = {cell}; {cell} = {update}; {self.write(result, 'old')} }}"

    def _red(self, address, operand):
        return self._atom("_", address, operand)

    def _shfl(self, results, value, step, segments, mask):
        result, _, in_range = results.partition("|")
        source = self.modifier(_SOURCE_LANES).format(f"int({_bits(step)} & 31)")
        source = f"source_lane({source}, {_bits(segments)}, {int('idx' in self.modifiers)})"
        shuffled = f"shuffle({_bits(mask)}, {_bits(value)}, from < 0 ? lane() : from)"
        writes = self.write(result, shuffled) + self.write(in_range or "_", "from >= 0", "pred")
        return f"{{ int from = {source}; {writes} }}"

    def _bar(self, operand):
        return (
            f"shuffle({_bits(operand)}, 0, lane());"
            if "warp" in self.modifiers
            else "barrier(UNCHECKED);"
        )

    _barrier = _bar

    def _bra(self, label):
        return f"goto {identifier(label)};"

    def _call(self, *operands):
        (function,) = (operand for operand in operands if operand[0] != "(")
        if function in ("__assertfail", "vprintf"):
            return self._trap()
        names = [name for operand in operands if operand != function for name in _members(operand)]
        addresses = ", ".join(f"(char*){identifier(name)}" for name in names)
        return f"{{ char* passed[] = {{{addresses}}}; {identifier(function)}(passed); }}"

    def _ret(self):
        return "return;"

    def _trap(self):
        return 'fail("the kernel trapped");'
