"""``python -m gputv`` is the ``gputv`` command."""

import sys

from gputv._cli import main

if __name__ == "__main__":
    sys.exit(main())
