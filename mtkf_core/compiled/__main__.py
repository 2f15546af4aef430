"""Fills the cache of compiled filters, so that no later start has to compile."""

import argparse

from mtkf_core import compiled
from mtkf_core.settings import FILTERS


def main() -> None:
    known = (*FILTERS, compiled.SMOOTHER)
    parser = argparse.ArgumentParser(prog="python -m mtkf_core.compiled", description=__doc__)
    parser.add_argument("filters", nargs="*", metavar="FILTER", help="default: all of them")
    names = parser.parse_args().filters or known
    if unknown := set(names) - set(known):
        parser.error(f"{min(unknown)!r} is not one of {', '.join(known)}")
    for name in names:
        if compiled.available() and not compiled.is_cached(name):
            compiled.load(name)


if __name__ == "__main__":
    main()
