"""Read an option that has a value at every node."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gbmep._data.labels import check_unique, locate
from gbmep._errors import InputError, some
from gbmep._typing import Floats


def by_node(given: Any, table: pd.DataFrame, what: str) -> Floats:
    """Numbers, 0 or more: from one number, a Series or dict by label, or a column of `table`."""
    labels = table.index
    if isinstance(given, str):
        if given not in table:
            raise InputError(
                f"{what}={given!r} is not a column of the node table, which has "
                f"{some(table.columns) or 'none'}: add it, or give a Series indexed by label."
            )
        given = table[given]
    elif isinstance(given, Real):
        given = pd.Series(given, index=labels)
    if not isinstance(given, dict | pd.Series):
        raise InputError(
            f"{what} is a {type(given).__name__}, which cannot be matched to nodes by label: give "
            "one number, a Series indexed by label, or the name of a column of the node table."
        )
    series = pd.Series(given)
    check_unique(series.index, what)
    rows = locate(series.index, labels)
    if (rows < 0).any():
        raise InputError(f"{what} has no value for node {some(labels[rows < 0])}: add one.")
    values = pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan)[rows]
    if (wrong := ~(values >= 0)).any():
        raise InputError(
            f"{what} is {series.iloc[rows[wrong][0]]} at node {some(labels[wrong], 3)}: "
            "it must be a number, 0 or more."
        )
    return values
