"""The options that commands share for fitting."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gbmep._cli.tables import read_closures, read_covariates
from gbmep._data.events import Events
from gbmep._errors import GbmepError


def add_fitting_options(parser: argparse.ArgumentParser, split: bool = True) -> None:
    """Add the options that `fit_options` and `split_events` read."""
    add = parser.add_argument_group("fitting").add_argument
    if split:
        add("--split", metavar="DATE", help="fit before this time, and score the rest held out")
    add("--covariates", metavar="CSV", help="columns time, optionally node, and the covariates")
    add("--unavailable", metavar="CSV", help="columns start, end, and optionally node and event")
    add("--jobs", type=int, metavar="N", help="threads to use (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="fit on the Dask cluster with this scheduler")


def split_events(args: argparse.Namespace, data: Events) -> tuple[Events, Events | None]:
    """The training and test events, with any periods of unavailability."""
    if args.unavailable:
        data = data.with_unavailable(read_closures(args.unavailable))
    return (data, None) if getattr(args, "split", None) is None else data.split(args.split)


@contextmanager
def fit_options(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Keyword arguments for `gbmep.fit`. A connection to a cluster lasts as long as the block."""
    options = {"covariates": read_covariates(args.covariates), "n_jobs": args.jobs}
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
