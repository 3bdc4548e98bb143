"""Running the command: in this process, or in a real one where that matters."""

import contextlib
import io
import json
import os
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import gputv
from gputv._cli import main


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


def run(command):
    """Run the words after ``gputv``."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(shlex.split(command, comments=True))
    return Run(status, out.getvalue(), err.getvalue())


def succeed(command):
    done = run(command)
    assert done.status == 0, done.err
    return done


def fail(command, status=1):
    """Return the one line that a user's mistake prints."""
    done = run(command)
    assert (done.status, done.out, len(done.err.splitlines())) == (status, "", 1), done.err
    return done.err


def start(command, prelude="", **options):
    """Start a process that runs the Python ``prelude`` and then ``python -m gputv``."""
    script = f"{prelude}\nimport runpy; runpy.run_module('gputv', run_name='__main__')"
    return subprocess.Popen(
        [sys.executable, "-c", script, *shlex.split(command)],
        env=os.environ | {"PYTHONPATH": str(Path(gputv.__file__).parents[1])},
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options,
    )
