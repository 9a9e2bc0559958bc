"""Reword the library's messages, which name Python's arguments, to name a command's flags."""

import argparse
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gbmep._errors import GbmepError

_SAME_NAME = """alpha capacity columns covariates dayfirst duration_unit encoding epoch freq horizon
kind max_events origin params seed start stations stock ties time_unit tz unavailable unit window"""
_OPTIONS = {name: name for name in _SAME_NAME.split()}
_OPTIONS |= {"n_jobs": "jobs", "n_paths": "paths", "effects": "set"}
_PHRASES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "yearfirst=True": "--yearfirst",
    "yearfirst=False": "--yearlast",
    "depots=False": "--keep-depots",
    "cov_type='robust'": "--robust",
    "a later history=": "later files",
    "give the step as resolution=": "give the step as resolution= in Python",
    "stations= to read_trips, or to Events a nodes= table with lat and lon (or x and y), "
    "or distance=": "stations=, a table with lat and lon (or x and y)",
}
# An argument, and its value if that is a list, a pair, or a dict of one entry.
_ARGUMENT = re.compile(r"(?<![\w.,(/'-])(\w+)=(?:([\[({])(.*?)[\])}]|(?=([\w'\"-])?))")
_EXAMPLE = re.compile(r"(?<=such as )\{'([^']*)': '?([^'}]*)'?\}")


def flags_of(args: argparse.Namespace) -> dict[str, str]:
    """By Python argument, the flags that this command has."""
    return {name: f"--{to.replace('_', '-')}" for name, to in _OPTIONS.items() if to in args}


def reworded(message: str, flags: dict[str, str]) -> str:
    """``max_events=5`` as ``--max-events 5``, and so on. Lines that quote a formula are kept."""

    def flag(found: re.Match[str]) -> str:
        name, bracket, inside, value = found.groups()
        if name not in flags:
            return found[0]
        if bracket is None:
            return flags[name] + (" " if value else "")
        if bracket == "(":
            return f"{flags[name]} {inside.replace(',', '')}"
        joined = inside.replace("'", "").replace(": ", "=").replace(", ", ",")
        return f"{flags[name]} {repr(joined) if ' ' in joined else joined}"

    if message.startswith("--"):  # the command's own, which may repeat what was typed
        return message
    first, newline, rest = message.partition("\n")
    for phrase, instead in _PHRASES.items():
        first = first.replace(phrase, instead)
    return _EXAMPLE.sub(r"'\1=\2'", _ARGUMENT.sub(flag, first)) + newline + rest


@contextmanager
def speaking_of(flags: dict[str, str]) -> Iterator[None]:
    """Reword the errors and warnings of a block."""
    show = warnings.showwarning

    def show_reworded(message: Any, *details: Any, **more: Any) -> None:
        show(reworded(str(message), flags), *details, **more)

    warnings.showwarning = show_reworded
    try:
        yield
    except GbmepError as error:
        error.args = (reworded(str(error), flags),)
        raise
    finally:
        warnings.showwarning = show
