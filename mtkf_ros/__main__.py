"""`python -m mtkf_ros` is the `mtkf` command."""

import sys

from mtkf_ros.cli import main

if __name__ == "__main__":
    sys.exit(main())
