"""The options that commands share for fitting."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from gbmep._data.events import Events
from gbmep._errors import GbmepError, InputError
from gbmep._storage.atomic import writable


def add_fitting_options(parser: argparse.ArgumentParser, split: bool = True) -> None:
    """Add the options that `fit_options` and `split_events` read."""
    add = parser.add_argument_group("fitting").add_argument
    if split:
        add("--split", metavar="DATE", help="fit before this time, and score the rest held out")
    add("--covariates", metavar="CSV", help="columns time, optionally node, and the covariates")
    add("--unavailable", metavar="CSV", help="columns start, end, and optionally node and event")
    add("--jobs", type=int, metavar="N", help="threads to use (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="fit on the Dask cluster with this scheduler")


def check_outputs(*paths: str | None) -> None:
    """Refuse a file that cannot be written before the work starts, not after."""
    for path in paths:
        if path is not None:
            writable(path)


def split_events(args: argparse.Namespace, data: Events) -> tuple[Events, Events | None]:
    """The training and test events, with any periods of unavailability."""
    if args.unavailable:
        data = data.with_unavailable(read_table(args.unavailable))
    return (data, None) if getattr(args, "split", None) is None else data.split(args.split)


@contextmanager
def fit_options(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Keyword arguments for `gbmep.fit`. A connection to a cluster lasts as long as the block."""
    covariates = read_table(args.covariates) if args.covariates else None
    options = {"covariates": covariates, "n_jobs": args.jobs}
    if args.scheduler is None:
        yield options
        return
    try:
        from distributed import Client
    except ImportError:
        raise GbmepError("--scheduler needs Dask: run 'pip install distributed'.") from None
    try:
        client = Client(args.scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise GbmepError(f"Cannot reach a Dask scheduler at {args.scheduler}: {error}") from None
    with client:
        yield options | {"client": client}


def read_table(path: str) -> pd.DataFrame:
    """A plain CSV file in which node labels stay text."""
    try:
        return pd.read_csv(path, dtype={"node": str}, encoding="utf-8-sig", skipinitialspace=True)
    except ValueError as error:
        raise InputError(f"Cannot read {path} ({error}): save it as CSV in UTF-8.") from None
