"""Finding a file's station ids in the station table, which may hold several schemes of id."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from gbmep._io.mentions import Mention
from gbmep._io.spelling import ALIASES, bare_id, name_key


class Directory:
    """The station table, by each of its columns of ids."""

    def __init__(self, table: pd.DataFrame) -> None:
        columns = [table.index.to_series(), *(table[c].dropna() for c in ALIASES if c in table)]
        self._schemes = [_Scheme(column) for column in columns]
        self._keys = {label: name_key(name) for label, name in table["name"].dropna().items()}
        self._named = {key: label for label, key in self._keys.items()}

    def find(self, mentions: Sequence[Mention]) -> list[str | None]:
        """The table's label for each mention in one file, or None.

        The file follows the scheme that fits most of its ids and names. Another scheme is tried
        for the rest only if the two have no id in common.
        """
        spellings = defaultdict(set)
        for mention in mentions:
            spellings[mention.side, bare_id(mention.id)].add(mention.id)
        best = max(self._schemes, key=lambda scheme: self._fit(scheme, mentions))
        usable = [best, *(s for s in self._schemes if not s.bare.keys() & best.bare.keys())]

        def find(mention: Mention) -> str | None:
            label = next(filter(None, (scheme.find(mention.id) for scheme in usable)), None)
            if label is None or any(mention.id in scheme.exact for scheme in usable):
                return label
            # 094 beside 94 in one column are two stations, unless the name says otherwise.
            rivalled = len(spellings[mention.side, bare_id(mention.id)]) > 1
            return label if self._agreement(mention, label) >= (1 if rivalled else 0) else None

        return [find(mention) for mention in mentions]

    def _agreement(self, mention: Mention, label: str) -> int:
        """1 if the name is this station's, -1 if it is another's, and 0 if it says nothing."""
        key = name_key(mention.name)
        return 1 if key == self._keys.get(label) else -(key in self._named)

    def _fit(self, scheme: "_Scheme", mentions: Sequence[Mention]) -> int:
        found = ((mention, scheme.find(mention.id)) for mention in mentions)
        return sum(1 + self._agreement(mention, label) for mention, label in found if label)


class _Scheme:
    """One column of ids. An id that two rows share finds neither."""

    def __init__(self, ids: pd.Series) -> None:
        self.exact, self.bare = _labels_by(ids), _labels_by(ids.map(bare_id))

    def find(self, text: str) -> str | None:
        return self.exact.get(text) or self.bare.get(bare_id(text))


def _labels_by(keys: pd.Series) -> dict[str, str]:
    return {key: label for label, key in keys.drop_duplicates(keep=False).items()}
