"""Types of option values, and the options that every command has."""

import argparse
import csv
from collections.abc import Callable


def add_run_options(parser: argparse.ArgumentParser, *, seed: int | None) -> None:
    default = "a fresh one" if seed is None else seed
    parser.add_argument(
        "--seed", type=integer_from(0), default=seed, help=f"random seed (default: {default})"
    )
    parser.add_argument(
        "-j",
        "--jobs",
        "--n-jobs",
        type=_nonzero_integer,
        default=-1,
        metavar="N",
        help="number of threads (default: all cores)",
    )


def integer_from(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"expected an integer of {least} or more: {text!r}")
        return int(text)

    return parse


def split_commas(values: list[str] | None) -> list[str] | None:
    """Accept ``a b`` and ``a,b`` alike. A name with a comma in it goes in double quotes."""
    return None if values is None else [name for row in csv.reader(values) for name in row if name]


def _nonzero_integer(text: str) -> int:
    if not text.removeprefix("-").isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"expected a nonzero integer: {text!r}")
    return int(text)
