"""A column of text, held so that a repeated value is cleaned and parsed only once."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gbmep._typing import Bools, Floats

_MISSING_WORDS = ["null", "\\n", "na", "n/a", "#n/a", "nan", "nat", "none", "<na>", "(null)", "-"]
_MISSING = pa.array(
    [""]
    + [case(word) for word in _MISSING_WORDS for case in (str.lower, str.upper, str.title)]
    + ["NaN", "NaT"]
)
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


@dataclass(frozen=True)
class Cells:
    """Row ``k`` holds ``values[codes[k]]``. Values are trimmed, and null where missing."""

    codes: NDArray[np.int32]
    values: pa.Array

    @classmethod
    def from_chunks(cls, chunks: Iterable[pa.Array]) -> "Cells":
        """Join arrays of text, plain or dictionary-encoded, that hold no nulls."""
        codes, values, offset = [np.empty(0, np.int32)], [pa.array([], pa.string())], 0
        for chunk in chunks:
            if pa.types.is_dictionary(chunk.type):
                codes.append(chunk.indices.to_numpy() + np.int32(offset))
                chunk = chunk.dictionary
            else:
                codes.append(np.arange(offset, offset + len(chunk), dtype=np.int32))
            values.append(pc.utf8_trim_whitespace(chunk))
            offset += len(chunk)
        text = pa.concat_arrays(values)
        missing = pc.is_in(text, _MISSING)
        if pc.any(missing).as_py():
            text = pc.if_else(missing, None, text)
        return cls(np.concatenate(codes), text)

    @classmethod
    def from_text(cls, text: pa.Array) -> "Cells":
        return cls.from_chunks([text.fill_null("").dictionary_encode()])

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Cells":
        """Some of the rows, without the values that only the others held."""
        codes = self.codes[rows]
        used = np.zeros(len(self.values), bool)
        used[codes] = True
        return Cells((np.cumsum(used, dtype=np.int32) - 1)[codes], self.values.filter(used))

    def distinct(self) -> "Cells":
        """The same rows, with each value held once."""
        encoded = self.values.dictionary_encode(null_encoding="encode")
        return Cells(encoded.indices.to_numpy()[self.codes], encoded.dictionary)

    def text(self) -> pa.Array:
        return self.values.take(self.codes)

    def where(self, test: pa.Array) -> Bools:
        """The rows whose value passes a test made on `values`."""
        return test.fill_null(False).to_numpy(zero_copy_only=False)[self.codes]

    def present(self) -> Bools:
        return self.where(self.values.is_valid())

    def first(self, rows: Bools) -> str:
        """The value in the first of these rows, to show in a message."""
        return str(self.values[self.codes[rows.argmax()]].as_py())[:60]

    def share(self, pattern: str) -> float:
        """The share of a sample of the values that match a regular expression."""
        sample = self.values.drop_null()
        sample = sample.take(np.arange(0, len(sample), len(sample) // 500 + 1))
        return pc.mean(pc.match_substring_regex(sample, pattern)).as_py() or 0.0

    def numbers(self, grouped: bool = True) -> Floats:
        """The rows as numbers, NaN where they are not. See `to_numbers`."""
        return to_numbers(self.values, grouped)[self.codes]


def to_numbers(text: pa.Array, grouped: bool = True) -> Floats:
    """Numbers with a decimal point or comma and, if ``grouped``, marks between thousands."""
    if not (grouped and _groups_thousands(text, ".")):
        try:
            return _finite(text)
        except pa.ArrowInvalid:
            pass
    text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "\u2212", "-")
    text = pc.replace_substring_regex(text, r"(\d)[ '](\d{3})", r"\1\2")
    for mark in ",.":
        if grouped and _groups_thousands(text, mark):
            text = pc.replace_substring(text, mark, "")
            break
    text = pc.replace_substring(text, ",", ".")
    return _finite(pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None))


def _finite(text: pa.Array) -> Floats:
    numbers = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _groups_thousands(text: pa.Array, mark: str) -> bool:
    """Whether the whole column shows that ``mark`` parts thousands and not decimals."""

    def count(pattern: str) -> int:
        return pc.sum(pc.match_substring_regex(text, pattern)).as_py() or 0

    marked = pc.sum(pc.match_substring(text, mark)).as_py()
    if not marked:
        return False
    other = "," if mark == "." else "."
    groups = rf"^-?[1-9]\d{{0,2}}([{mark}]\d{{3}})"
    if count(rf"{groups}+([{other}]\d+)?$") < marked or count(r"^-?\d{4}"):
        return False
    if count(rf"{groups}([{mark}]\d{{3}}|[{other}]\d)"):
        return True
    # 1.006 beside 840: the unmarked values are the smaller ones, so they run into the hundreds.
    return count(r"^-?\d{3}$") > count(r"^-?\d{1,2}$")


def tidy(text: str) -> str:
    """A name or id in composed form, with single plain spaces."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def fold(text: str) -> str:
    """Text without letter case, accents, spacing or punctuation, except between digits."""
    text = unicodedata.normalize("NFKD", text.casefold().replace("&", "and"))
    text = re.sub(r"(?<=\d)[\W_]+(?=\d)", "\0", re.sub("[\u0300-\u036f]", "", text))
    kept = (c for c in text if c == "\0" or unicodedata.category(c)[0] in "LNM")
    return unicodedata.normalize("NFC", "".join(kept)).replace("\0", ".")


def as_text(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """A typed column as the text that a CSV file would hold, with zoned times in UTC."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_timestamp(column.type):
        text = column.cast(pa.timestamp("us"), safe=False).cast(pa.string())
        return pc.binary_join_element_wise(text, "Z", "") if column.type.tz else text
    if pa.types.is_duration(column.type):
        seconds = pa.array(pd.Series(column.to_pandas()).dt.total_seconds())
        return pc.binary_join_element_wise(seconds.cast(pa.string()), "s", "")
    if pa.types.is_floating(column.type):
        try:
            column = column.cast(pa.int64())
        except pa.ArrowInvalid:
            return column.cast(pa.string())
    try:
        return column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.nulls(len(column), pa.string())
