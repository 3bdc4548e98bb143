"""The table of subcommands, and the parsing that argparse does not do by itself."""

import argparse
import inspect
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

import gputv
from gputv._cli import (
    console,
    decompose,
    deconvolve,
    denoise,
    doctor,
    graph,
    inpaint,
    preview,
    spline,
)

_COMMANDS = {
    "denoise": denoise,
    "preview": preview,
    "deconvolve": deconvolve,
    "inpaint": inpaint,
    "decompose": decompose,
    "graph": graph,
    "spline": spline,
    "doctor": doctor,
}
_LIST_FLAGS = ("--axes", "--spacing", "--bounds", "--chunks", "--psf-sigma")
_LIST_ITEM = r"(?:[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf)|none)"
_LIST = re.compile(rf"{_LIST_ITEM}(?:,{_LIST_ITEM})*", re.IGNORECASE)
_EXAMPLES = """examples:
  gputv denoise noisy.png clean.png
  gputv preview noisy.png
  gputv denoise scans/ denoised/ --weight 15
  gputv denoise --help
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        console.say(f"error: {message} (see {self.prog} --help)")
        raise SystemExit(2)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the arguments, with the subcommand's function as ``run``."""
    parser, subparsers = build()
    words = _joined_lists(argv)
    if not words:
        parser.print_help(sys.stderr)
        raise SystemExit(2)
    if words[0] not in subparsers:
        return parser.parse_args(words)
    # Only a parser without subcommands lets flags stand between the file names.
    subparser = subparsers[words[0]]
    args = (subparser.parse_args if "--" in words else subparser.parse_intermixed_args)(words[1:])
    _check_plot_name(subparser, args, words)
    args.progress = sys.stderr.isatty() and not getattr(args, "quiet", False)
    return args


def build() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Return the main parser and each subcommand's. A module's docstring is its help."""
    parser = _Parser(
        prog="gputv",
        description="Total-variation denoising of images, volumes, signals and graphs.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"gputv {gputv.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        description, heading, examples = (inspect.getdoc(module) or "").partition("examples:")
        subparser = commands.add_parser(
            name,
            help=description.partition("\n")[0],
            usage=f"gputv {name} {module.USAGE}".strip(),
            description=description,
            epilog=heading + examples,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # a new flag must not break a script's abbreviation
        )
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run)
    return parser, dict(commands.choices)


def _joined_lists(argv: Sequence[str]) -> list[str]:
    """Rewrite ``--spacing 3 1 1`` and ``--axes -2,-1`` as one word, which argparse can take."""
    words: list[str] = []
    collecting = False
    for word in argv:
        if collecting and _LIST.fullmatch(word):
            words[-1] += ("," if "=" in words[-1] else "=") + word
            collecting = "," not in word
        else:
            words.append(word)
            collecting = word in _LIST_FLAGS
    return words


def _check_plot_name(
    parser: argparse.ArgumentParser, args: argparse.Namespace, words: list[str]
) -> None:
    """In ``--plot a.png b.png out/`` the first input would be taken for the plot, and lost."""
    if "--plot" not in words or args.plot is True or not args.plot.exists():
        return
    if args.output in words[words.index("--plot") + 2 :]:
        parser.error(f"--plot would draw over {args.plot}: put --plot last, or write --plot=FILE")
