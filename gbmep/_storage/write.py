"""Save a fit."""

import os
import zipfile
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import pandas as pd

from gbmep._data.events import Events
from gbmep._storage.archive import FORMAT, MANIFEST, VERSION, Archive
from gbmep._storage.atomic import replacing
from gbmep._version import __version__

if TYPE_CHECKING:
    from gbmep._results.results import Results


def save(res: "Results", path: str | os.PathLike[str]) -> None:
    """Write `res` to `path` atomically."""
    spec, found = res._spec, res._estimates
    with (
        replacing(path) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file,
    ):
        archive = Archive(file)
        archive.write_arrays("neighbourhoods", **vars(spec.neighbourhoods))
        archive.write_arrays(
            "estimates",
            nodes=res.model._nodes,
            params=found.params,
            covariance=found.covariance,
            llf=found.llf,
            events=found.events,
            effects=found.effects.shared,
            deviations=found.effects.deviations,
            effects_covariance=found.effects_covariance,
        )
        if spec.design.covariates is not None:
            archive.write_table("covariates", spec.design.covariates)
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "written_by": f"gbmep {__version__}",
            "formula": res.formula,
            "parameters": res.model.param_names,
            "effects": res.model.effect_names,
            "estimates": {
                "status": found.status,
                "effects_status": found.effects_status,
                "effects_df": found.effects_df,
                "spread": found.spread,
                "blocks": found.blocks,
            },
            "events": _write_events(archive, res.data),
        }
        archive.write_json(MANIFEST, manifest)


def _write_events(archive: Archive, data: Events) -> dict[str, Any]:
    archive.write_table("events/rows", data._table)
    archive.write_table("events/nodes", data._network.table)
    archive.write_table("events/origin", pd.DataFrame({"origin": [data._clock.origin]}))
    archive.write_arrays("events", distance=data._network.matrix)
    archive.write_arrays(
        "events/unavailable",
        node=data._closures.node,
        periods=data._closures.periods,
        blocks=data._closures.blocks,
    )
    for kind, streams in data._streams.items():
        archive.write_arrays(f"events/{kind}", indptr=streams.indptr, times=streams.times)
    return {
        "unit": data.unit,
        "resolution": data.resolution,
        "jitter": data._jitter,
        "history": data._history,
        "window": data._window,
        "span": data._span,
        "since": data._since,
        "report": asdict(data.report),
    }
