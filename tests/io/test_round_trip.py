"""Random trips, written in a random layout, read back the same."""

import csv
import datetime as dt
import gzip
import io

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.io.samples import read

SIDES = [("start", "end"), ("departure", "return"), ("from", "to"), ("checkout", "checkin")]
STYLES = [
    "_".join,
    lambda words: " ".join(words).title(),
    lambda words: "".join(words).upper(),
    lambda words: ".".join(words) + " ",
]
IDS = ["1", "02", "5379.10", "5379.1", "HB102", "001059", "a-7"]
NAMES = ["Mill Street", "Café, North", 'The "Old" Pier', "St; Paul's", "Töölö", "駅前", "Pier 40"]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y"]
CLOCKS = ["%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.%f"]
UNITS = {"sec": 1, "ms": 1000, "minutes": 1 / 60}
ANCHOR = (0, 1, dt.datetime(2024, 8, 21, 9, 0, 1), 600)  # a day that can be no month

station = st.integers(0, len(IDS) - 1)
moment = st.datetimes(dt.datetime(2023, 1, 1), dt.datetime(2024, 8, 20)).map(
    lambda time: time.replace(microsecond=0, fold=0)
)
some_trips = st.lists(
    st.tuples(station, station, moment, st.integers(1, 90_000)), min_size=1, max_size=12
)


@st.composite
def written(draw):
    """The bytes of a file, and the rows that it should give."""

    def pick(*options):
        return draw(st.sampled_from(options))

    rows = draw(st.permutations([ANCHOR, *draw(some_trips)]))
    origins, destinations, starts, seconds = zip(*rows, strict=True)
    ends = [start + dt.timedelta(seconds=n) for start, n in zip(starts, seconds, strict=True)]
    sides, delimiter = pick(*SIDES), pick(*",;\t|")
    date, clock = pick(*DATES), pick(*CLOCKS)
    form = pick("joined", "split", "offset", "unix s", "unix ms")
    naming, ending = pick(["id"], ["name"], ["id", "name"]), pick("end", "duration", "both")
    offset = {"offset": pick("+02:00", "-0430", "Z"), "unix s": "Z", "unix ms": "Z"}.get(form, "")

    columns = {("bike", "model"): ["classic"] * len(rows), ("trip", "id"): range(len(rows))}
    for side, places, times in zip(sides, (origins, destinations), (starts, ends), strict=True):
        for part in naming:
            columns[side, "station", part] = [(IDS if part == "id" else NAMES)[k] for k in places]
        if times is ends and ending == "duration":
            continue
        if form == "split":
            columns[side, "date"] = [time.strftime(date) for time in times]
            columns[side, "time"] = [time.strftime(clock) for time in times]
        elif form.startswith("unix"):
            scale = 1000 if form == "unix ms" else 1
            unix = (time.replace(tzinfo=dt.timezone.utc).timestamp() for time in times)
            columns[side, "time"] = [int(time) * scale for time in unix]
        else:
            columns[side, "time"] = [time.strftime(f"{date} {clock}{offset}") for time in times]
    if ending != "end":
        unit, point = pick(*UNITS), pick(".", ",") if delimiter == ";" else "."
        columns["duration", unit] = [f"{n * UNITS[unit]:.10f}".replace(".", point) for n in seconds]

    order, style, spare = draw(st.permutations(list(columns))), pick(*STYLES), pick([], [""])
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=delimiter,
        lineterminator=pick("\n", "\r\n", "\r"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )
    writer.writerows(pick([], [["Trip report"], []]))
    writer.writerow([*map(style, order), *spare])
    writer.writerows([*row, *spare] for row in zip(*(columns[key] for key in order), strict=True))
    content = pick(bytes, gzip.compress)(
        text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16"))
    )

    labels = IDS if "id" in naming else NAMES
    return content, [
        (labels[i], labels[j], pd.Timestamp(f"{start}{offset}"), pd.Timestamp(f"{end}{offset}"))
        for i, j, start, end in zip(origins, destinations, starts, ends, strict=True)
    ]


@settings(max_examples=100)
@given(written())
def test_round_trip(case):
    content, expected = case
    data = read(io.BytesIO(content), warns=[...])
    assert list(data.frame.itertuples(index=False, name=None)) == expected
