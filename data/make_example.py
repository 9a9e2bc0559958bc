"""Make the city that `gbmep.datasets.load_example` returns: ``python data/make_example.py``."""

from pathlib import Path

import numpy as np
import pandas as pd

import gbmep

FORMULA = "start ~ self + spatial(eps=0.5) + end + season()"
NAMES = [
    *("Central Station", "Market Square", "Town Hall", "Old Bridge", "Library", "Cathedral"),
    *("University", "Harbour", "Museum", "Hospital", "Mill Lane", "Rose Garden", "Stadium"),
    *("Canal Basin", "Orchard Road", "Observatory"),
]
KERNELS = {
    "self.alpha": 0.05,
    "self.beta": 0.3,
    "self.theta": 7.0,
    "end.alpha": 0.02,
    "end.beta": 0.15,
    "end.theta": 6.0,
}


def stations() -> pd.DataFrame:
    """Stations numbered from 1, the most attractive first."""
    city = gbmep.networks.random_city(len(NAMES), density=8, seed=1)
    city = city.sort_values("attraction", ascending=False).assign(name=NAMES)
    return city.set_axis(pd.RangeIndex(1, len(NAMES) + 1, name="node")).round(5)


def rhythm() -> dict[str, float]:
    """Log rate ratios: two rush hours on weekdays, and one long afternoon at weekends."""
    hour = np.arange(24)

    def bump(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hour - centre) / width) ** 2)

    days = {
        "weekday": 0.1 + 1.1 * bump(8, 1.1) + 0.7 * bump(13, 3.5) + 0.9 * bump(17.5, 1.8),
        "weekend": 0.15 + 1.0 * bump(14, 3.8),
    }
    return {
        f"season[{day} {h:02}:00]": float(np.log(levels[h]))
        for day, levels in days.items()
        for h in hour
    }


def main(folder: Path = Path(gbmep.datasets.__file__).parent) -> None:
    """Write the two files."""
    city = stations()
    params = KERNELS | {"baseline": 0.035 * city["attraction"]}
    trips = gbmep.simulate(
        FORMULA,
        params,
        city,
        start="2024-06-03",
        horizon="14day",
        effects=rhythm(),
        trips=gbmep.TripModel.gravity("attraction"),
        seed=1,
    ).frame
    trips = trips.assign(start=trips["start"].dt.floor("s"), end=trips["end"].dt.floor("s"))
    packed = {"method": "gzip", "mtime": 0}
    trips.to_csv(folder / "example_trips.csv.gz", index=False, compression=packed)
    city.drop(columns="attraction").to_csv(folder / "example_stations.csv")


if __name__ == "__main__":
    main()
