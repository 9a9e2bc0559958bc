"""Write CSV that is safe to open in a spreadsheet."""

import os
import re
from typing import Any

import pandas as pd

from gbmep._storage.atomic import replacing

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def csv_text(table: pd.DataFrame) -> str:
    """A table's columns as CSV. Text that a spreadsheet would run gets a leading apostrophe."""
    table = table.rename(columns=_inert)
    for name in table:
        if table[name].dtype.kind not in "biufmM":
            table[name] = table[name].map(_inert)
    # The writer quotes a cell for any character of the line ending, so that must hold both.
    return str(table.to_csv(index=False, lineterminator="\r\n"))


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `csv_text` atomically, in UTF-8."""
    with replacing(path) as stream:
        stream.write(csv_text(table).encode())


def _inert(cell: Any) -> Any:
    runs = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if runs else cell
