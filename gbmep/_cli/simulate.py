"""``gbmep simulate``: write a trip file and a station file that ``gbmep fit`` reads."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbmep import networks
from gbmep._cli.command import add_command
from gbmep._cli.fitting import check_outputs, read_table
from gbmep._cli.forecast import length
from gbmep._data.clock import SECONDS, unit_name
from gbmep._data.network import Network
from gbmep._errors import InputError, plural
from gbmep._formula.parser import parse, suggestion
from gbmep._formula.terms import PAPER_MODELS, Formula
from gbmep._io import read_stations
from gbmep._simulation.process import generator
from gbmep._simulation.simulated import SimulatedEvents
from gbmep._simulation.specified import simulate
from gbmep._simulation.trips import TripModel
from gbmep._storage.read import load
from gbmep._storage.spreadsheet import write_csv

EXAMPLES = """examples:
  gbmep simulate --out city --seed 1
  gbmep simulate "start ~ self + end" --nodes 50 --horizon 28day --set self.alpha=0.08 --out city
  gbmep simulate --fit fit.gbmep --out twin
  gbmep fit "start ~ self + spatial(eps=0.5) + end" city/trips.csv --stations city/stations.csv
"""
_FROM_THE_FIT = ("formula", "nodes", "stations", "params", "set", "unit")


def register(commands: argparse._SubParsersAction) -> None:
    """Add the subcommand."""
    parser = add_command(
        commands,
        "simulate",
        run,
        help="simulate a city and write its trips and stations",
        description="Simulate a formula or a saved fit, and write trips.csv and stations.csv.",
        epilog=EXAMPLES,
    )
    add = parser.add_argument
    add("formula", metavar="FORMULA", nargs="?", help="(default: the GB-MEP model)")
    add("--out", required=True, metavar="FOLDER", help="where to write; it is made if need be")
    add("--fit", metavar="FILE", help="simulate a fit from 'gbmep fit --save' instead")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--nodes", type=int, metavar="N", help="stations in a random city (default: 30)")
    where("--stations", metavar="FILE", help="a station table or feed to use instead")
    add("--params", metavar="CSV", help="parameters by node, as 'gbmep fit --csv' writes them")
    add("--set", action="append", metavar="NAME=VALUE", help="a parameter or log effect for all")
    add("--horizon", metavar="LENGTH", help="(default: 7day, or the fit's window)")
    add("--start", metavar="TIME", help="(default: 2024-06-03, or the fit's first time)")
    add("--unit", help="the unit of time for rates (default: min)")
    add("--covariates", metavar="CSV", help="columns time, optionally node, and the covariates")
    add("--unavailable", metavar="CSV", help="columns start, end, and optionally node and event")
    add("--capacity", metavar="N", help="docks at each station, or a column that holds them")
    add("--stock", metavar="N", help="bikes at each station at the start (default: half full)")
    add("--max-events", type=int, metavar="N", help="stop there; an explosive model needs it")
    add("--seed", type=int, metavar="N", help="(default: fresh draws)")


def run(args: argparse.Namespace) -> None:
    """Simulate, and write the files."""
    folder = Path(args.out).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder} is a file: name a folder.")
    if folder.is_dir():
        check_outputs(str(folder / "trips.csv"), str(folder / "stations.csv"))
    options = {
        "seed": generator(args.seed),
        "covariates": read_table(args.covariates) if args.covariates else None,
        "unavailable": read_table(args.unavailable) if args.unavailable else None,
        "capacity": length(args.capacity),
        "stock": length(args.stock),
        "max_events": args.max_events,
    }
    events = _from_fit(args, options) if args.fit else _from_formula(args, options)
    tables = {"trips.csv": events.frame, "stations.csv": events.nodes.reset_index()}
    if args.capacity or args.stock:
        tables |= {"stockouts.csv": events.stockouts, "lost.csv": events.lost}
    folder.mkdir(parents=True, exist_ok=True)
    print("\n".join(events.report.notes))
    for name, table in tables.items():
        write_csv(table, folder / name)
        print(f"Wrote {plural(len(table), 'row')} to {folder / name}")


def typical_parameters(
    formula: Formula, nodes: pd.DataFrame, unit: str = "min"
) -> dict[str, float]:
    """Values like those of real cities, with alphas that keep any network stable."""
    minutes, spatial = SECONDS[unit] / 60, formula.spatial
    theta = 1.5 / spatial.separation(np.array(0.3)) if spatial else 0.0
    reach = 1.0  # the most weight that any node gives its neighbourhood
    if spatial:
        near = Network.build(nodes).neighbourhoods(spatial.eps, spatial.min_nodes)
        weights = np.exp(-theta * spatial.separation(near.distance))
        reach = np.add.reduceat(weights, near.indptr[:-1]).max()
    values = {"baseline": 0.04 * minutes}
    for k, term in enumerate(formula.terms):
        beta = (0.3 if term.source == formula.response else 0.15) * minutes
        beta *= 5 if term.source in [other.source for other in formula.terms[:k]] else 1
        ratio = 0.8 / len(formula.terms) / (reach if term.spatial else 1)
        parts = {"alpha": ratio * beta, "beta": beta, "theta": theta, "power": 1.0}
        values |= {f"{term.name}.{part}": float(f"{parts[part]:.2g}") for part in term.parts}
    return values


def _from_fit(args: argparse.Namespace, options: dict[str, Any]) -> SimulatedEvents:
    if given := [name for name in _FROM_THE_FIT if getattr(args, name) is not None]:
        raise InputError(f"--fit holds the model and its stations: leave out {', '.join(given)}.")
    return load(args.fit).simulate(horizon=length(args.horizon), start=args.start, **options)


def _from_formula(args: argparse.Namespace, options: dict[str, Any]) -> SimulatedEvents:
    formula, unit = parse(args.formula or PAPER_MODELS["GB-MEP"]), unit_name(args.unit or "min")
    if args.stations:
        nodes = read_stations(args.stations)
    else:
        nodes = networks.random_city(30 if args.nodes is None else args.nodes, seed=options["seed"])
    settings = _settings(args.set or [], formula)
    chosen = {name: settings.pop(name) for name in formula.parameters if name in settings}
    params: Any = typical_parameters(formula, nodes, unit) | chosen
    if args.params:
        params = read_table(args.params).assign(**chosen)
    trips = TripModel.gravity("attraction" if "attraction" in nodes else None)
    events = simulate(
        formula.text,
        params,
        nodes,
        horizon=length(args.horizon or "7day"),
        start=args.start or "2024-06-03",
        unit=unit,
        trips=trips if formula.response == "start" else None,
        effects=settings or None,
        **options,
    )
    if not args.params:
        events.report.notes.append(", ".join(f"{name}={x:g}" for name, x in params.items()))
    return events


def _settings(items: list[str], formula: Formula) -> dict[str, float]:
    settings = {}
    for item in items:
        name, _, value = (part.strip() for part in item.rpartition("="))
        try:
            settings[name] = float(value)
        except ValueError:
            raise InputError(f"--set {item}: write NAME=NUMBER, as in baseline=0.05.") from None
        if name not in formula.parameters and not (formula.season or formula.covariates):
            raise InputError(
                f"--set {item}: the formula has {', '.join(formula.parameters)}."
                f"{suggestion(name, formula.parameters)}"
            )
    return settings
