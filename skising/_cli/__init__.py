"""The `skising` command. Results go to standard output; progress and errors to standard error."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

import skising
from skising._cli import compare, fit, network, sample
from skising._cli.console import report_problem

_COMMANDS = {"compare": compare, "network": network, "fit": fit, "sample": sample}
_INTERRUPTED, _BROKEN_PIPE = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: report_problem("warning", message)
            _COMMANDS[arguments.command].run(arguments)
    except KeyboardInterrupt:
        report_problem("error", "Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has gone. Python would try to flush to it again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except Exception as error:
        report_problem("error", _explained(error))
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="skising", description=skising.__doc__)
    parser.add_argument("--version", action="version", version=f"skising {skising.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        module.add_options(
            commands.add_parser(name, help=module.SUMMARY, description=module.SUMMARY)
        )
    return parser


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer units, wider bins, or fewer --jobs."
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return f"{type(error).__name__}: {error}"
