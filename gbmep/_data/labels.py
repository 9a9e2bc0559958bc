"""Node labels: every table is matched by label, never by position."""

import re
from collections.abc import Hashable, Iterable
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gbmep._errors import InputError, some
from gbmep._typing import Ints


def as_index(labels: Iterable[Any]) -> pd.Index:
    """Labels as a flat index named ``node``."""
    values = list(labels)
    if len({isinstance(value, Real) for value in values}) > 1 or any(
        isinstance(value, tuple) for value in values
    ):
        return pd.Index(values, name="node", dtype=object, tupleize_cols=False)
    return pd.Index([_whole(value) for value in values], name="node")


def in_order(labels: Iterable[Any]) -> pd.Index:
    """Labels in the one order used throughout: numbers by value, then text with 2 before 10."""

    def key(label: Any) -> tuple[Any, ...]:
        if isinstance(label, Real):
            return (0, label)
        parts = re.split(r"([0-9]+)", str(label))
        return (1, [int(part) if i % 2 else part for i, part in enumerate(parts)], str(label))

    return as_index(sorted(labels, key=key))


def as_text(labels: Iterable[Any]) -> pd.Index:
    """Labels as a file would spell them."""
    return pd.Index([str(_whole(label)) for label in labels], dtype=object)


def locate(known: pd.Index, labels: Iterable[Any]) -> Ints:
    """Positions of `labels` in `known`, or -1. The number 7 and the text "7" find each other."""
    wanted = list(labels)
    if not all(isinstance(label, Hashable) for label in wanted):
        raise InputError(f"{some(wanted)} is not a node's label: give one label at a time.")
    by_value = {label: i for i, label in enumerate(known)}
    found = np.array([by_value.get(label, -1) for label in wanted], dtype=np.int64)
    if (found < 0).any():
        by_text = {text: i for i, text in enumerate(as_text(known))}
        for k in np.flatnonzero(found < 0):
            found[k] = by_text.get(str(_whole(wanted[k])), -1)
    return found


def require(known: pd.Index, labels: Iterable[Any], what: str) -> Ints:
    """Like `locate`, with an error for labels that are not there."""
    wanted = list(labels)
    found = locate(known, wanted)
    if (found < 0).any():
        missing = [wanted[k] for k in np.flatnonzero(found < 0)]
        near = get_close_matches(str(missing[0]), list(as_text(known)), n=3) or known[:3]
        raise InputError(
            f"{what}: there is no node {some(map(repr, missing))}. "
            f"Use a label from the node table, such as {some(near)}."
        )
    return found


def lookalike(known: pd.Index, labels: Iterable[Any]) -> tuple[str, str] | None:
    """One of `labels` and a `known` one that are alike but for case, spaces and leading zeros."""

    def bare(text: str) -> str:
        return re.sub(r"\s|(?<!\d)0+(?=\d)", "", text.lower())

    by_bare = {bare(text): text for text in as_text(known)}
    return next(((t, by_bare[bare(t)]) for t in as_text(labels) if bare(t) in by_bare), None)


def check_unique(labels: pd.Index, what: str) -> None:
    """Refuse labels that are missing or repeated."""
    if not isinstance(labels, pd.MultiIndex) and labels.isna().any():
        raise InputError(f"{what} has a missing label: name that node or remove it.")
    repeated = as_text(labels).duplicated()
    if repeated.any():
        raise InputError(
            f"{what} has duplicate labels ({some(dict.fromkeys(labels[repeated]))}): "
            "keep one entry for each node."
        )


def _whole(label: Any) -> Any:
    """Undo pandas' turning of integer labels into floats beside a missing value."""
    return int(label) if isinstance(label, float) and label.is_integer() else label
