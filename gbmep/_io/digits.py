"""Dates and times that are written as bare digits, given their separators."""

import pyarrow.compute as pc

from gbmep._io.cells import Cells

COMPACT_DAY = r"^((?:19|20)\d\d[01]\d[0-3]\d)"
_COMPACT = COMPACT_DAY + r"T?([0-2]\d)([0-5]\d)"


def with_colons(clock: Cells) -> Cells:
    """Times of day that are written as 8, 830 or 83000, as 08:30 and the like."""
    if clock.share(r"^\d{1,6}$") <= 0.5:
        return clock
    bare = pc.match_substring_regex(clock.values, r"^\d{1,6}$")
    digits = pc.max(pc.utf8_length(clock.values.filter(bare))).as_py()
    padded = pc.utf8_rpad(pc.utf8_lpad(clock.values, digits + digits % 2, "0"), 6, "0")
    text = pc.replace_substring_regex(padded, r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
    return Cells(clock.codes, pc.if_else(bare, text, clock.values))


def spaced(cells: Cells) -> Cells:
    """Times that are written as 20240813080005, as 20240813 08:00:05."""
    if cells.share(_COMPACT + r"(\d\d)?($|[Z+-])") <= 0.9:
        return cells
    text = pc.replace_substring_regex(cells.values, _COMPACT + r"(\d\d)", r"\1 \2:\3:\4")
    return Cells(cells.codes, pc.replace_substring_regex(text, _COMPACT, r"\1 \2:\3"))
