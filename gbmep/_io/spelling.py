"""Keys under which different spellings of a station's id or name meet."""

import re
from functools import lru_cache

from gbmep._io.cells import fold

ALIASES = ("short_name", "terminal", "legacy_id")
"""Columns of the station table that hold other ids for the same station."""

_RETIRED = re.compile(r"(_old\d*|\(old\)|_)\s*$", re.IGNORECASE)


def bare_id(text: str) -> str:
    """A whole number without the zeros that padding or a spreadsheet adds, or the id as it is."""
    whole = re.fullmatch(r"0*(\d+)(?:[.,]0)?", text)
    return whole[1] if whole else text


@lru_cache(maxsize=2**16)
def name_key(name: str) -> str:
    """A name without case, accents, spacing, punctuation or a mark of retirement."""
    return fold(_RETIRED.sub("", name)) or name


def is_retired(name: str) -> bool:
    """Whether a name is marked as a station's earlier self, like ``Strand_OLD``."""
    return bool(_RETIRED.search(name))
