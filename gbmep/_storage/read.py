"""Load a fit."""

import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gbmep._data.clock import Clock, unit_name
from gbmep._data.closures import Closures
from gbmep._data.events import Events
from gbmep._data.labels import as_index
from gbmep._data.network import Neighbourhoods, Network
from gbmep._data.report import DataReport
from gbmep._data.streams import Streams
from gbmep._errors import InputError
from gbmep._estimation.estimate import Estimates
from gbmep._formula.parser import parse
from gbmep._likelihood.sample import Specification
from gbmep._model import Model
from gbmep._multiplier.design import Design, Effects
from gbmep._results.results import Results
from gbmep._storage.archive import FORMAT, MANIFEST, VERSION, Archive

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    NotImplementedError,
)


def load(path: str | os.PathLike[str]) -> Results:
    """Read a fit written by `Results.save`, in this release or any earlier one."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes a file's path, not {path!r}.")
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"There is no file {source}: give the path that res.save wrote.")
    try:
        with zipfile.ZipFile(source) as file:
            archive = Archive(file)
            manifest = archive.read_json(MANIFEST)
            _insist(manifest["format"] == FORMAT, "it is of another format")
            if manifest["version"] <= VERSION:
                return _read_results(archive, manifest)
    except _DAMAGE as error:
        raise InputError(
            f"{source} is damaged, or is not a fit saved by gbmep ({error}). "
            "Restore it from a copy, or fit and save again."
        ) from error
    raise InputError(
        f"{source} has format version {manifest['version']}, from {manifest.get('written_by')}; "
        f"this release reads up to version {VERSION}. Upgrade gbmep to open it."
    )


def _read_results(archive: Archive, manifest: dict[str, Any]) -> Results:
    data = _read_events(archive, manifest["events"])
    labels, formula = data._network.labels, parse(manifest["formula"])
    near = Neighbourhoods(
        *(archive.read_array(f"neighbourhoods/{name}", np.int64) for name in ("indptr", "indices")),
        *(archive.read_array(f"neighbourhoods/{name}") for name in ("distance", "eps")),
    )
    _insist(
        _is_indptr(near.indptr, len(labels), len(near.indices)), "its neighbourhoods do not fit"
    )
    inside = (near.indices >= 0) & (near.indices < len(labels))
    _insist(
        (inside & (near.distance >= 0) & np.isfinite(near.distance)).all(),
        "a neighbour is impossible",
    )
    covariates = archive.read_table("covariates") if formula.covariates else None
    design = Design.build(formula, covariates, labels, data._clock, data._span)
    _insist(design.names == manifest["effects"], "its effects are not those of its formula")
    _insist(
        formula.parameters == manifest["parameters"], "its parameters are not those of its formula"
    )

    deviations = None
    if archive.has("estimates/deviations.npy"):
        deviations = archive.read_array("estimates/deviations")
    effects = Effects(archive.read_array("estimates/effects"), deviations)
    arrays = ("params", "covariance", "llf", "effects_covariance")
    estimates = Estimates(
        **{name: archive.read_array(f"estimates/{name}") for name in arrays},
        events=archive.read_array("estimates/events", np.int64),
        effects=effects,
        **manifest["estimates"],
    )
    nodes = archive.read_array("estimates/nodes", np.int64)
    model = Model._from_parts(
        Specification(formula, labels, near, design, data.unit), data, nodes, effects
    )
    results = Results(model, estimates)
    model._checked(results.params, nodes)
    return results


def _read_events(archive: Archive, saved: dict[str, Any]) -> Events:
    data = Events.__new__(Events)
    table = archive.read_table("events/nodes")
    matrix = archive.read_array("events/distance") if archive.has("events/distance.npy") else None
    data._network = Network(table.set_axis(as_index(table.index)), matrix)
    data._table = archive.read_table("events/rows")
    data._clock = Clock(
        archive.read_table("events/origin")["origin"].tolist()[0], unit_name(saved["unit"])
    )
    data._closures = Closures(
        archive.read_array("events/unavailable/node", np.int64),
        archive.read_array("events/unavailable/periods"),
        archive.read_array("events/unavailable/blocks", np.int64),
    )
    data._streams = {kind: _read_streams(archive, kind, len(table)) for kind in ("start", "end")}
    data.report = DataReport(**saved["report"])
    data.resolution, data._jitter = saved["resolution"], saved["jitter"]
    data._history, data._since = saved["history"], saved["since"]
    data._window, data._span = tuple(saved["window"]), tuple(saved["span"])
    _insist(-np.inf < data._since <= data._span[0] < data._span[1] < np.inf, "its window is empty")
    return data


def _read_streams(archive: Archive, kind: str, size: int) -> Streams:
    streams = Streams(
        archive.read_array(f"events/{kind}/indptr", np.int64),
        archive.read_array(f"events/{kind}/times"),
    )
    _insist(_is_indptr(streams.indptr, size, len(streams.times)), "its events do not fit its nodes")
    falls = np.flatnonzero(np.diff(streams.times) < 0) + 1
    ordered = np.isin(falls, streams.indptr).all() and np.isfinite(streams.times).all()
    _insist(ordered, "its times are not in order")
    return streams


def _is_indptr(indptr: Any, rows: int, entries: int) -> bool:
    return (
        len(indptr) == rows + 1
        and (indptr[0], indptr[-1]) == (0, entries)
        and (np.diff(indptr) >= 0).all()
    )


def _insist(holds: Any, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
