"""Lines for people. Results go to standard output, everything else to standard error."""

import re
import sys
from typing import TextIO

from tqdm import tqdm

from gputv._cli.flags import as_flag
from gputv._errors import DeviceError

USER_ERRORS = (ValueError, TypeError, OSError, MemoryError, DeviceError)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_WORD_FLAGS = "nan|tv|noise|boundary|rule|method|device"
_NAME_FLAGS = "channel_axis|max_iter|gap_tol|texture_weight"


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
    if type(problem).__module__.startswith("gputv._files"):  # these quote the user's own text
        return message
    message = re.sub(rf"""(?<![\w-])({_WORD_FLAGS})=["']([\w:-]+)["']""", r"--\1 \2", message)
    message = re.sub(rf"\b({_NAME_FLAGS})\b(=?)", _as_flag, message)
    return re.sub(r"(?<![\w-])(axes|sigma|weight|tol|huber|bounds)=", r"--\1 ", message)


def _as_flag(match: re.Match[str]) -> str:
    return as_flag(match[1]) + (" " if match[2] else "")


def _line(text: str, stream: TextIO) -> None:
    """Write above any progress bar. A file's or a column's name cannot steer the terminal."""
    text = _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    tqdm.write(text.encode(encoding, "backslashreplace").decode(encoding), stream, nolock=True)
    stream.flush()
