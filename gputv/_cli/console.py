"""Lines for people. Results go to standard output, everything else to standard error."""

import re
import sys
from typing import Any, TextIO

from tqdm import tqdm

from gputv._base.errors import DeviceError, FileError
from gputv._cli.flags import as_flag
from gputv._io.dataset import FileWarning

USER_ERRORS = (ValueError, TypeError, OSError, MemoryError, DeviceError)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
# The library's messages speak of Python. These substitutions, in order, make them speak of flags.
_IN_FLAGS: tuple[tuple[str, Any], ...] = (
    (r", or go on from here with init=result", ""),
    (r"\bgputv\.inpaint\b", "gputv inpaint"),
    (r"(?<==)\(([-\d, ]*\d),?\)", lambda match: match[1].replace(" ", "")),  # (0, 1) is 0,1
    (r"""(?<![\w-])(nan|tv|noise|boundary|rule|method|device)=["']([\w:-]+)["']""", r"--\1 \2"),
    (r"^(relaxation|step) (?=must|needs)", r"--\1 "),
    (r"^check_every\b", "--check-every"),
    (r"a method among \[(.*?)\]", lambda match: "--method " + _alternatives(match[1])),
    (r"\bholes\[(\d+)\]", lambda match: f"--hole number {int(match[1]) + 1}"),
    # Names that are also English words are flags only before a value.
    (r"(?<![\w-])(axes|sigma|weight|bounds|size)=", r"--\1 "),
    (  # but not within a path such as runs/huber.npy
        r"(?<![\w/-])(channel_axis|max_iter|gap_tol|tol|huber|texture_weight|tgv_ratio)\b(?!/|\.\w)(=?)",
        lambda match: as_flag(match[1]) + (" " if match[2] else ""),
    ),
)


def say(message: str) -> None:
    """Print an error, a warning or a remark."""
    _line(f"gputv: {message}", sys.stderr)


def result(line: str) -> None:
    """Print what became of a file."""
    _line(line, sys.stdout)


def explain(problem: BaseException) -> str:
    """Return the message of an error or a warning, with flags where it names Python arguments."""
    if isinstance(problem, OSError) and problem.strerror:
        return problem.strerror + (f": {problem.filename}" if problem.filename else "")
    message = " ".join(str(problem).splitlines()) or type(problem).__name__
    if not isinstance(problem, FileError | FileWarning):  # these quote the user's own text
        for pattern, replacement in _IN_FLAGS:
            message = re.sub(pattern, replacement, message)
    return message


def _alternatives(listed: str) -> str:
    return listed.replace("'", "").replace(", ", " or ")


def _line(text: str, stream: TextIO) -> None:
    """Write above any progress bar. A file's or a column's name cannot steer the terminal."""
    text = _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    tqdm.write(text.encode(encoding, "backslashreplace").decode(encoding), stream, nolock=True)
    stream.flush()
