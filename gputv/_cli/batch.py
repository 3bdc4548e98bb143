"""Running the jobs: one bad file does not stop the rest."""

import argparse
import contextlib
import errno
import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from tqdm import tqdm

from gputv import _io
from gputv._base.atomic import already_exists
from gputv._base.errors import DeviceError, FileError, collected
from gputv._cli import console, options, records
from gputv._cli.gpu_notice import say_if_gpu_is_missing
from gputv._cli.jobs import FileJob, plan, writes_folder
from gputv._cli.records import Record
from gputv._io.extras import require
from gputv._io.formats import files_of, split_container

Process = Callable[[FileJob, argparse.Namespace], Record]


def run_batch(args: argparse.Namespace, process: Process, parts: tuple[str, ...] = ()) -> int:
    """Process every input, report on each, and return the exit status."""
    jobs = plan(args, parts)
    if args.plot:
        require("matplotlib", "plot", "--plot")
    say_if_gpu_is_missing(args)
    args.origin = options.origin(args)
    many = len(jobs) > 1
    bar = tqdm(jobs, unit="file", leave=False) if many and args.progress else None
    args.progress = args.progress and not many  # a lone file shows its iterations instead
    failures = 0
    with bar if bar is not None else contextlib.nullcontext():
        for job in bar or jobs:
            record = _attempt(job, args, process)
            failures += record["status"] == "failed"
            _report(record, args)
    if failures and many:
        console.say(f"{failures} of {len(jobs)} files failed")
    return 1 if failures else 0


def _attempt(job: FileJob, args: argparse.Namespace, process: Process) -> Record:
    record: Record = {"input": str(job.source), "output": str(job.target), "status": "ok"}
    start = time.perf_counter()
    with _collected_warnings() as messages:
        try:
            record |= _process_if_due(job, args, process)
        except DeviceError:
            raise  # every other file would fail alike
        except console.USER_ERRORS as error:
            reason: str | None = console.explain(error)
            if isinstance(error, OSError) and str(error.filename) == str(job.source):
                reason = error.strerror  # the line names the input already
            record |= {"status": "failed", "error": reason}
        except Exception as error:
            traceback.print_exc(file=sys.stderr)
            record |= {"status": "failed", "error": f"a fault in gputv: {error!r}"}
    seconds = round(time.perf_counter() - start, 3)
    return record | {"seconds": seconds, "warnings": messages}


def _process_if_due(job: FileJob, args: argparse.Namespace, process: Process) -> Record:
    main = _main_files(job, args)
    outputs = [*main, *job.extras()]
    existing = list(filter(_io.exists, outputs))
    if args.skip_existing and existing == outputs:
        return {"status": "skipped"}
    if args.skip_existing and 0 < len(set(main) & set(existing)) < len(main):
        raise FileError(
            f"{job.target} has only some of its files: pass --overwrite to write it anew"
        )
    if not split_container(job.source)[0].exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), job.source)
    if existing and not (args.overwrite or args.skip_existing):
        raise already_exists(existing[0])
    is_there = job.slices and job.target.is_dir()
    folder = job.target if is_there else split_container(job.target)[0].parent
    if writes_folder(args):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):  # better to know before a long solve
        raise PermissionError(errno.EACCES, "cannot write in the folder", folder)
    return process(job, args)


def _main_files(job: FileJob, args: argparse.Namespace) -> list[Path]:
    """Return the files that the result itself consists of."""
    if any(path.exists() for path in job.slices):  # of a folder's files, one series is written
        with collected():
            return list(
                _io.open_file(job.source, options.read_options(args)).header.outputs(job.target)
            )
    is_inside = split_container(job.target)[1]
    return list(job.slices) or ([job.target] if is_inside else files_of(job.target))


@contextlib.contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """Gather the warnings that are meant for users, each once, however often they have come."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        yield messages
    found = (entry.message for entry in caught)
    messages += dict.fromkeys(console.explain(item) for item in found if isinstance(item, Warning))


def _report(record: Record, args: argparse.Namespace) -> None:
    if record["status"] == "failed":
        console.say(f"error: {record['input']}: {record['error']}")
    else:
        for message in record["warnings"]:
            console.say(f"warning: {record['input']}: {message}")
    if args.json:
        console.result(records.as_json(record))
    elif record["status"] != "failed" and not args.quiet:
        console.result(records.as_line(record, args))
