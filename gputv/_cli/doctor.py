"""Check the installation, and print a report fit for a bug report.

examples:
  gputv doctor
"""

import argparse

USAGE = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(args: argparse.Namespace) -> int:
    from gputv._cli.diagnosis import report

    text, passed = report()
    print(text)
    return 0 if passed else 1
