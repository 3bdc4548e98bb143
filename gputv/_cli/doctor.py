"""Check the installation, and print a report fit for a bug report.

examples:
  gputv doctor
  gputv doctor --bench
"""

import argparse

USAGE = "[--bench]"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bench",
        action="store_true",
        help="also time each device on an image and a volume, and find where a GPU beats the CPU",
    )


def run(args: argparse.Namespace) -> int:
    from gputv._cli.diagnosis import report

    text, passed = report()
    print(text, flush=True)
    if args.bench:
        from gputv._cli import speed

        print()
        for line in speed.report():
            print(line, flush=True)
    return 0 if passed else 1
