"""Find the columns of a user's table, however their headers are capitalised."""

import re
from collections.abc import Iterable

import pandas as pd

from gbmep._errors import InputError, some

#: Headers, `folded`, under which a table may hold the labels of nodes.
LIKE_NODE = re.compile(r"(node|station|origin)?[ _.-]?(id|name|label|number|code)?")


def folded(header: object) -> str:
    """A header without its case and padding."""
    return str(header).strip().lower()


def respelt(frame: pd.DataFrame, names: Iterable[str], what: str) -> pd.DataFrame:
    """The frame, with each column that is one of `names` in any case given that very name."""
    for name in names:
        found = [header for header in frame.columns if folded(header) == name]
        if len(found) > 1:
            raise InputError(f"{what} has the columns {some(map(repr, found))}: keep one.")
        frame = frame.rename(columns=dict.fromkeys(found, name))
    return frame


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index's named levels as columns too, unless it has such columns."""
    taken = {folded(header) for header in frame.columns}
    levels = [name for name in frame.index.names if name is not None and folded(name) not in taken]
    return frame.reset_index(levels) if levels else frame
