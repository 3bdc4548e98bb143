"""Run a script, or `-m` and a module, with the software GPU installed."""

import runpy
import sys

from tests.software_gpu import install

install()
if sys.argv[1] == "-m":
    del sys.argv[:2]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
else:
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
