"""The ``gputv`` command. Each subcommand is a module with ``add_arguments`` and ``run``.

The steps: ``parser`` (words to arguments), ``jobs`` (inputs to outputs), ``batch`` (the loop over
them), ``in_memory`` or ``chunked`` (one file), ``records`` and ``console`` (what is printed).
"""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

from gputv._cli import console
from gputv._cli.parser import parse


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds as Ctrl-C does."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 1 if a file failed, 2 for bad usage, or 128 + a signal."""
    try:
        with _sigterm_unwinds():
            args = parse(sys.argv[1:] if argv is None else argv)
            status: int = args.run(args)
            sys.stdout.flush()
            return status
    except SystemExit as stop:  # from argparse, which has printed the help or the error
        return int(stop.code or 0)
    except KeyboardInterrupt as stop:
        terminated = isinstance(stop, _Terminated)
        console.say("terminated" if terminated else "interrupted")
        return 128 + (signal.SIGTERM if terminated else signal.SIGINT)
    except BrokenPipeError:  # as after `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # 128 + SIGPIPE, which Windows does not define
    except console.USER_ERRORS as error:
        console.say(f"error: {console.explain(error)}")
        return 1


@contextlib.contextmanager
def _sigterm_unwinds() -> Iterator[None]:
    """Handle SIGTERM, which a container's first process would otherwise ignore."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def terminate(*_: object) -> None:
        raise _Terminated

    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
