"""Write a report, and read it back as a browser would."""

import base64
import io
from html.parser import HTMLParser

import pandas as pd

import gbmep
from tests.plots.networks import GB_MEP, dated, stations, trips

AWKWARD = [
    "</script><img src=x onerror=\"document.title='ran'\">",
    "=SUM(1,2)",
    "@Tøyen & <b>Sons</b> {{ 7 * 7 }}",
    "$5 or $\\frac " + "long" * 30,
    "東京駅",
    "-no trips",
]


def awkward_fits():
    """Two fits and their test period. The last station has no trips, and one row is too late."""
    frame = dated(trips(5))
    frame.loc[0, ["start", "end"]] += pd.Timedelta(days=30)
    nodes = stations(6).assign(name=AWKWARD)
    train, test = gbmep.Events(frame, nodes, window=(None, "2024-06-12")).split("2024-06-09")
    return {"<i>Flat</i>": gbmep.fit("start ~ 1", train), "=GB": gbmep.fit(GB_MEP, train)}, test


class Page(HTMLParser):
    """A page's tags with their attributes, and the text of each section."""

    def __init__(self, path):
        super().__init__()
        self.tags, self._text, self._section = [], {}, "header"
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag in ("section", "script", "style"):
            self._section = dict(attributes).get("id", tag)
        elif tag == "header":
            self._section = tag

    def handle_data(self, text):
        self._text.setdefault(self._section, []).append(text)

    def __getitem__(self, section):
        return " ".join(" ".join(self._text.get(section, [])).split())

    def download(self, name):
        (address,) = [found["href"] for _, found in self.tags if found.get("download") == name]
        return pd.read_csv(io.BytesIO(base64.b64decode(address.partition(",")[2])))
