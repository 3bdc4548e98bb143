"""Assemble a kernel's source as one string.

CuPy's disk cache does not look at included files, so a changed header would go unnoticed unless
its text is part of the source.
"""

import functools
import re
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
_INCLUDE = re.compile(r'\s*#\s*include\s+"([^"]+)"')


def kernel_folder() -> Path:
    """Where the sources are: inside the package once installed, beside it in a checkout."""
    installed = _PACKAGE / "_kernels"
    return installed if installed.is_dir() else _PACKAGE.parent / "kernels"


@functools.cache
def assemble(file: str) -> str:
    """The text of ``kernels/cuda/<file>``, with each quoted include written out once."""
    return "\n".join(_expand((kernel_folder() / "cuda" / file).resolve(), set())) + "\n"


def _expand(path: Path, seen: set[Path]) -> list[str]:
    if path in seen:
        return []
    seen.add(path)
    # Bare file names keep the compiler's messages useful and the cache key free of paths.
    lines = [f'#line 1 "{path.name}"']
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), start=1):
        if include := _INCLUDE.match(line):
            beside = path.parent / include[1]
            header = beside if beside.is_file() else kernel_folder() / include[1]
            lines += [*_expand(header.resolve(), seen), f'#line {number + 1} "{path.name}"']
        else:
            lines.append("" if line.strip() == "#pragma once" else line)
    return lines
