"""``gbmep reproduce``: the paper's Table 1, beside the published figures."""

import argparse
import sys

import pandas as pd

import gbmep
from gbmep._cli.command import add_command
from gbmep.datasets._santander import SPLIT, STATIONS_URL, TRIPS_URL, fetch_santander

# Sanna Passino, Che and Perello, Stat 13(1) e660: pooled KS scores, and the sizes of the sets.
_PUBLISHED = pd.DataFrame(
    {
        "train": [0.2186, 0.1610, 0.0751, 0.0326, 0.0734, 0.0246],
        "test": [0.2217, 0.1584, 0.0752, 0.0350, 0.0738, 0.0264],
    },
    index=["Poisson", "MEP", "SEP", "SMEP", "SpMEP", "GB-MEP"],
)
_PUBLISHED_TRIPS = {"train": 4_098_756, "test": 3_995_591}
_PUBLISHED_STATIONS = 787

_DESCRIPTION = """\
Download London's journeys from 2 March to 9 October 2022 (about 1 GB, once), fit the paper's six
models to those before 22 June, and print their Kolmogorov-Smirnov scores beside its Table 1.
Powered by TfL Open Data."""
_EXAMPLES = """examples:
  gbmep reproduce
  gbmep reproduce --cache ~/data/santander --stations stations-2022.csv
"""
_CAVEAT = """\
Expect small differences: gbmep jitters rounded times, searches several likelihood peaks, joins
stations across TfL's change of ids, leaves out depots, and takes positions from today's feed.
Powered by TfL Open Data."""


def register(commands: argparse._SubParsersAction) -> None:
    parser = add_command(
        commands,
        "reproduce",
        run,
        help="rerun the paper's Table 1 on TfL's data",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    add = parser.add_argument
    add("--cache", metavar="FOLDER", help="where downloads are kept (default: the user's cache)")
    add("--stations", action="append", metavar="FILE", help="positions to use ahead of TfL's feed")
    add("--trips-url", default=TRIPS_URL, metavar="URL", help="a mirror of the weekly files")
    add("--stations-url", default=STATIONS_URL, metavar="URL", help="a mirror of TfL's feed")


def run(args: argparse.Namespace) -> None:
    print("Fetching and reading the journeys", file=sys.stderr)
    data = fetch_santander(
        args.cache, trips_url=args.trips_url, stations_url=args.stations_url, stations=args.stations
    )
    train, test = data.split(SPLIT)
    results = {}
    for name, formula in gbmep.PAPER_MODELS.items():
        print(f"Fitting {name}: {formula}", file=sys.stderr)
        results[name] = gbmep.fit(formula, train)
    scores = gbmep.compare(results, test=test)

    sizes = {"train": len(train), "test": len(test)}
    table = {}
    for part, title in (("train", "Training set"), ("test", "Test set")):
        print(f"{title}: {sizes[part]:,} trips (paper: {_PUBLISHED_TRIPS[part]:,})")
        table[title, "gbmep"] = scores[f"ks_{part}"]
        table[title, "paper"] = _PUBLISHED[part]
    print(f"Stations: {len(data.nodes):,} (paper: {_PUBLISHED_STATIONS})")
    print("\nKolmogorov-Smirnov scores, all stations pooled (lower is better)\n")
    print(pd.DataFrame(table, _PUBLISHED.index).to_string(float_format="%.4f", col_space=8))
    print(f"\n{_CAVEAT}")
