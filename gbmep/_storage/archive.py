"""Arrays, tables and labels as members of a zip file, with no pickle."""

import datetime as dt
import io
import json
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from gbmep._errors import InputError

FORMAT = "gbmep-results"
VERSION = 1
MANIFEST = "manifest.json"


class Archive:
    """An open zip file, read or written by member."""

    def __init__(self, file: zipfile.ZipFile) -> None:
        self._file = file

    def write_json(self, name: str, value: Any) -> None:
        """Store plain values."""
        self._file.writestr(name, json.dumps(value, indent=1, allow_nan=False))

    def read_json(self, name: str) -> Any:
        """Plain values."""
        return json.loads(self._file.read(name))

    def write_arrays(self, folder: str, **arrays: Any) -> None:
        """Store each array that is not None as ``folder/name.npy``."""
        for name, array in arrays.items():
            if array is not None:
                with self._file.open(f"{folder}/{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

    def read_array(self, name: str, dtype: Any = np.float64) -> Any:
        """The array ``name.npy``, in this machine's byte order."""
        with self._file.open(f"{name}.npy") as member:
            return np.ascontiguousarray(np.lib.format.read_array(member, allow_pickle=False), dtype)

    def has(self, member: str) -> bool:
        """Whether a member is there."""
        return member in self._file.namelist()

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Store a frame as ``name.parquet``, its index first, described by ``name.json``.

        Parquet needs one type to a column, so categories and Python objects are stored as codes.
        """
        columns = [table.index.get_level_values(k) for k in range(table.index.nlevels)]
        columns += [table.iloc[:, k] for k in range(table.shape[1])]
        stored, described = {}, []
        for k, column in enumerate(columns):
            entry, values = {"name": _tagged(column.name)}, column.array
            if isinstance(column.dtype, pd.CategoricalDtype):
                entry |= {
                    "categories": _tagged(list(values.categories)),
                    "ordered": bool(values.ordered),
                }
                values = values.codes
            elif column.dtype == object:
                try:
                    values, distinct = pd.factorize(column.to_numpy())
                except TypeError:
                    raise _unsavable(f"the column {column.name!r}") from None
                entry["objects"] = _tagged(list(distinct))
            stored[str(k)] = values
            described.append(entry)
        buffer = io.BytesIO()
        pd.DataFrame(stored).to_parquet(buffer, index=False)
        self._file.writestr(f"{name}.parquet", buffer.getvalue(), zipfile.ZIP_STORED)
        self.write_json(f"{name}.json", {"index_levels": table.index.nlevels, "columns": described})

    def read_table(self, name: str) -> pd.DataFrame:
        """A frame as `write_table` stored it."""
        layout = self.read_json(f"{name}.json")
        table = pd.read_parquet(io.BytesIO(self._file.read(f"{name}.parquet")))
        for key, entry in zip(list(table), layout["columns"], strict=True):
            if "categories" in entry:
                categories = pd.Index(_untagged(entry["categories"]), tupleize_cols=False)
                table[key] = pd.Categorical.from_codes(table[key], categories, entry["ordered"])
            elif "objects" in entry:
                objects = pd.Series([*_untagged(entry["objects"]), None], dtype=object)
                table[key] = objects.take(table[key]).set_axis(table.index)
        names, levels = (
            [_untagged(entry["name"]) for entry in layout["columns"]],
            layout["index_levels"],
        )
        table = table.set_index(list(table)[:levels]).rename_axis(names[:levels])
        return table.set_axis(names[levels:], axis=1)


def _tagged(value: Any) -> Any:
    """A value as JSON. Types that JSON lacks become one-key objects."""
    if isinstance(value, dt.datetime | np.datetime64):
        return {"datetime": pd.Timestamp(value).isoformat()}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if isinstance(value, list):
        return [_tagged(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _tagged(list(value))}
    if isinstance(value, pd.Interval):
        return {"interval": _tagged([value.left, value.right, value.closed])}
    if isinstance(value, dt.date):
        return {"date": value.isoformat()}
    if isinstance(value, str | int | float | None):
        return value
    raise _unsavable(f"{value!r}, a {type(value).__name__}")


def _untagged(value: Any) -> Any:
    if isinstance(value, list):
        return [_untagged(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    readers: dict[str, Any] = {
        "datetime": pd.Timestamp,
        "date": dt.date.fromisoformat,
        "float": float,
        "tuple": tuple,
        "interval": lambda sides: pd.Interval(*sides),
    }
    return readers[tag](_untagged(content))


def _unsavable(what: str) -> InputError:
    return InputError(
        f"Cannot save {what}: labels and columns must hold numbers, text, dates or tuples of them. "
        "Convert or drop it, and fit again."
    )
