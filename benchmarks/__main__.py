"""Time each job beside its peer, and print the ratios as a Markdown table."""

import argparse
import importlib
import pkgutil
import sys
import warnings

from threadpoolctl import threadpool_limits

from benchmarks import jobs
from benchmarks.harness import Row
from skising.exceptions import SkisingWarning


def main() -> int:
    names = [module.name for module in pkgutil.iter_modules(jobs.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"default: all of {', '.join(names)}")
    chosen = parser.parse_args().jobs or names
    if unknown := set(chosen) - set(names):
        parser.error(f"unknown jobs: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", SkisingWarning)
    print("| job | beside | skising | peer | ratio | target | accuracy |")
    print("|---|---|---|---|---|---|---|")
    n_missed = 0
    for name in chosen:
        with threadpool_limits(1):
            rows = importlib.import_module(f"benchmarks.jobs.{name}").run()
        for row in rows:
            print(_format(row), flush=True)
            n_missed += row.peer_seconds < row.target * row.seconds
    return int(n_missed > 0)


def _format(row: Row) -> str:
    ratio, bound = row.peer_seconds / row.seconds, "> " * row.peer_was_capped
    cells = [
        row.job,
        row.peer,
        f"{row.seconds:.3g} s",
        f"{bound}{row.peer_seconds:.3g} s",
        f"{bound}{ratio:.3g}×" if ratio < 999 else f"{bound}{ratio:,.0f}×",
        f"{row.target:g}×" + " (missed)" * (ratio < row.target),
        row.note,
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    sys.exit(main())
