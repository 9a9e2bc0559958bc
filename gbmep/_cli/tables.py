"""Read the plain CSV files that options name: covariates, closures, parameters and effects."""

import io
from pathlib import Path

import pandas as pd

from gbmep._data.closures import COLUMNS
from gbmep._data.headers import folded, respelt
from gbmep._errors import InputError, some


def read_table(path: str | None, *layouts: list[str]) -> pd.DataFrame | None:
    """The file, if one is named. It must have the columns of one of the `layouts`.

    Labels and periods stay text, and only an empty cell is missing: ``N/A`` is not "every node".
    """
    if path is None:
        return None
    try:
        text = Path(path).expanduser().read_text("utf-8-sig")
        literal = pd.read_csv(io.StringIO(text), dtype=str, na_filter=False, skipinitialspace=True)
        headers = literal.columns
        if len(headers) == 1 and {";", "\t"} & set(headers[0]):
            raise ValueError("its columns are not separated by commas")
        table = pd.read_csv(io.StringIO(text), skipinitialspace=True)
    except ValueError as error:
        raise InputError(
            f"Cannot read {path} ({str(error).strip()}): save it as CSV in UTF-8, with commas "
            "between columns and points in decimals."
        ) from None
    for name in headers:
        if folded(name) in COLUMNS:
            table[name] = [cell.strip() or None for cell in literal[name]]
    for layout in layouts:
        if set(layout) <= set(map(folded, headers)):
            return respelt(table, layout, path)
    wanted = ", or ".join(" and ".join(map(repr, layout)) for layout in layouts)
    raise InputError(f"{path} has the columns {some(headers, 8)}, but needs {wanted}: rename them.")


def read_covariates(path: str | None) -> pd.DataFrame | None:
    """A table for ``covariates=``."""
    return read_table(path, ["time"], ["start", "end"])


def read_closures(path: str | None) -> pd.DataFrame | None:
    """A table for ``unavailable=``."""
    return read_table(path, ["start", "end"])
