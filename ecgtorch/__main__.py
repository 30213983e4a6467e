"""``python -m ecgtorch``."""

import sys
from itertools import pairwise

from ecgtorch.cli import main, run

if __name__ == "__main__":
    # Under runpy, a profiler or a debugger, the process belongs to another program.
    started = next((name for flag, name in pairwise(sys.orig_argv) if flag == "-m"), None)
    (run if started == "ecgtorch" else main)()
