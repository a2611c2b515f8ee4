"""Every job that has a target, beside its peer: ``python -m benchmarks [NAME ...]``.

It prints Markdown tables, and then the targets that were missed. A miss does not make it fail, as
a busy host can cause one.
"""

import argparse
import importlib
import itertools

from . import compare, planner
from .timing import THREADS, machine, print_pairs

TABLES = {
    "Everyday jobs": ("decibels", "maps", "links", "tables"),
    "Large jobs": ("irregular", "domes", "synthesis"),
    "Polarisation": ("polarisation",),
    "Searches": ("searches",),
}
OTHERS = {"workloads": compare.main, "planner": planner.main}


def main():
    known = [*itertools.chain(*TABLES.values()), *OTHERS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names, misses = parser.parse_args().names or known, []
    if unknown := [name for name in names if name not in known]:
        parser.error(f"there is no job {unknown[0]!r}; choose from {', '.join(known)}")
    print(f"{machine()}; {THREADS} threads. Times are in ms, with the error in brackets.")
    for title, modules in TABLES.items():
        if chosen := [name for name in modules if name in names]:
            print(f"\n## {title}\n")
            jobs = (importlib.import_module(f"{__package__}.jobs.{name}") for name in chosen)
            misses += print_pairs(pair for job in jobs for pair in job.pairs())
    for name, run in OTHERS.items():
        if name in names:
            print(f"\n## {name.title()}\n")
            misses += run([])
    print("\nMissed:", *misses, sep="\n- ") if misses else print("\nEvery target was reached.")


if __name__ == "__main__":
    main()
