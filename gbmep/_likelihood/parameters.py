"""Check parameters given by a user."""

from typing import Any

import numpy as np
import pandas as pd

from gbmep._data.labels import check_unique, locate
from gbmep._errors import InputError, some
from gbmep._formula.parser import suggestion
from gbmep._formula.terms import Formula
from gbmep._typing import Bools, Floats

#: The range of a power law's exponent in which its sum of exponentials is accurate.
POWER_RANGE = (0.05, 5.0)


def checked_parameters(params: Any, formula: Formula, labels: pd.Index) -> Floats:
    """An array of `labels` by ``formula.parameters``.

    `params` is a frame like ``res.params``, or a dict or Series of values for all nodes. Further
    rows and columns are allowed, so that one table can serve nested formulas.
    """
    names = formula.parameters
    if isinstance(params, pd.Series):
        params = params.to_dict()
    if isinstance(params, dict):
        params = _frame_of(params, labels)
    if not isinstance(params, pd.DataFrame):
        raise InputError(
            f"params is a {type(params).__name__}: give a frame of nodes by parameters, or a dict "
            f"with the keys {', '.join(names)}."
        )
    if "node" in params:
        params = params.set_index("node")
    for name in names:
        if list(params.columns).count(name) != 1:
            others = [str(column) for column in params if column not in names]
            hint = suggestion(name, others).replace("Did you mean", "Is it misspelt as")
            raise InputError(
                f"params needs one {name!r}: the formula has {', '.join(names)}.{hint}"
            )
    check_unique(params.index, "params")
    rows = locate(params.index, labels)
    if (rows < 0).any():
        raise InputError(f"params has no row for node {some(labels[rows < 0])}: index it by label.")
    given = {name: params[name].to_numpy(dtype=object)[rows] for name in names}
    values = {name: pd.to_numeric(given[name], errors="coerce").astype(float) for name in names}

    def within(name: str, low: float, high: float) -> Bools:
        return (values[name] >= low) & (values[name] <= high)

    def insist(name: str, valid: Bools, rule: str) -> None:
        if not valid.all():
            raise InputError(
                f"{name} is {given[name][~valid][0]} at node {some(labels[~valid], 3)}: "
                f"it must be {rule}."
            )

    insist("baseline", within("baseline", 0, 1e100), "a finite number, 0 or more")
    for term in formula.terms:
        alpha, beta, theta, power = (
            f"{term.name}.{p}" for p in ("alpha", "beta", "theta", "power")
        )
        insist(alpha, within(alpha, 0, 1e100), "a finite number, 0 or more")
        for part in term.parts[1:]:  # where alpha is 0 the others mean nothing, and may be missing
            name = f"{term.name}.{part}"
            values[name][pd.isna(given[name]) & (values[alpha] == 0)] = 1.0
        insist(beta, within(beta, 1e-60, 1e60), "a positive, finite number")
        insist(alpha, values[alpha] < values[beta], f"less than {beta}")
        if term.spatial:
            insist(theta, values[theta] >= 0, "0 or more")
        if term.kernel == "power":
            insist(power, within(power, *POWER_RANGE), "from {} to {}".format(*POWER_RANGE))
    return np.column_stack(list(values.values()))


def check_unit(params: Any, unit: str) -> None:
    """Refuse a table that says, as ``gbmep fit --csv`` does, that its rates are in another unit."""
    if isinstance(params, pd.DataFrame) and "unit" in params and {*params["unit"]} != {unit}:
        stated = params["unit"].iloc[0]
        raise InputError(
            f"params holds rates per {stated}, not {unit}: pass unit={stated!r} where the events "
            "are read or simulated."
        )


def _frame_of(params: dict[Any, Any], labels: pd.Index) -> pd.DataFrame:
    columns = {}
    for name, value in params.items():
        if isinstance(value, dict | pd.Series):
            by_node = pd.Series(value)
            value = by_node.reset_index(drop=True).reindex(locate(by_node.index, labels)).to_numpy()
        elif np.ndim(value):
            raise InputError(
                f"params[{name!r}] is a sequence, which could only be matched to nodes by "
                "position: give one number, or a Series indexed by label."
            )
        columns[name] = value
    return pd.DataFrame(columns, index=labels)
