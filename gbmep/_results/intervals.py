"""Intervals for parameters and for functions of them. All are built on the log scale."""

from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from gbmep._errors import InputError
from gbmep._formula.terms import Term
from gbmep._typing import Floats

if TYPE_CHECKING:
    from gbmep._results.results import Results

#: From a term's parameters by node: a quantity, and the derivatives of its log by parameter.
Derived = Callable[[Term, dict[str, Floats]], tuple[Floats, dict[str, Floats]]]


def check_alpha(alpha: float) -> None:
    """Refuse a significance level outside (0, 1)."""
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise InputError(f"alpha={alpha!r}: give a number between 0 and 1, such as 0.05 for 95%.")


def critical_value(res: "Results", alpha: float) -> float:
    """The normal quantile, or Student's for a sandwich from a limited number of blocks."""
    check_alpha(alpha)
    blocks, level = res._estimates.blocks, 1 - alpha / 2
    return float(special.stdtrit(blocks - 1, level) if blocks else special.ndtri(level))


def parameter_intervals(res: "Results", alpha: float) -> pd.DataFrame:
    """(node, parameter) by lower and upper."""
    params = res.params
    table = _table(res, params.to_numpy(), res.bse.to_numpy(), list(params), "parameter", alpha)
    return table[["lower", "upper"]]


def effects_table(res: "Results", alpha: float = 0.05) -> pd.DataFrame:
    """The shared effects, as log rate ratios and as rate ratios."""
    found, design = res._estimates, res._spec.design
    estimate, se = found.effects.shared, np.sqrt(np.diag(found.effects_covariance))
    margin = critical_value(res, alpha) * se
    reference = design.encoding.reference if design.encoding else np.zeros(0)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        columns = {
            "estimate": estimate,
            "se": se,
            "rate_ratio": np.exp(estimate),
            "lower": np.exp(estimate - margin),
            "upper": np.exp(estimate + margin),
            "pvalue": _two_sided(res, estimate / se),
            "reference": np.concatenate([np.full(len(design.season_names), np.nan), reference]),
            "status": found.effects_status,
        }
    table = pd.DataFrame(columns, index=pd.Index(design.names, name="effect"), copy=True)
    table.attrs["estimate"] = table["estimate"].to_dict()  # for `Design.effects` to check
    if design.encoding:
        table.attrs["encoding"] = design.encoding.state
    return table


def branching_ratios(res: "Results", alpha: float, neighbours: bool) -> pd.DataFrame:
    """alpha / beta, times the sum of the neighbours' weights if `neighbours`."""
    spatial = res._spec.formula.spatial

    def ratio(term: Term, p: dict[str, Floats]) -> tuple[Floats, dict[str, Floats]]:
        value, slopes = p["alpha"] / p["beta"], {"alpha": 1 / p["alpha"], "beta": -1 / p["beta"]}
        if neighbours and spatial and term.spatial:
            slopes["theta"] = np.zeros(len(value))
            for k, node in enumerate(res.model._nodes):
                separation = spatial.separation(res._spec.neighbourhoods.of(node)[1])
                weights = np.exp(-p["theta"][k] * separation)
                value[k] *= weights.sum()
                slopes["theta"][k] = -np.average(separation, weights=weights)
        return value, slopes

    return _delta_method(res, ratio, alpha)


def half_lives(res: "Results", alpha: float) -> pd.DataFrame:
    """log(2) / beta, or its counterpart for a power law. NaN where alpha is 0."""

    def half_life(term: Term, p: dict[str, Floats]) -> tuple[Floats, dict[str, Floats]]:
        per_beta, slopes = np.where(p["alpha"] > 0, 1 / p["beta"], np.nan), {"beta": -1 / p["beta"]}
        if term.kernel != "power":
            return np.log(2) * per_beta, slopes
        power = p["power"]
        root = 2 ** (1 / (1 + power))
        slopes["power"] = 1 / power - root / (root - 1) * np.log(2) / (1 + power) ** 2
        return power * (root - 1) * per_beta, slopes

    return _delta_method(res, half_life, alpha)


def _delta_method(res: "Results", derive: Derived, alpha: float) -> pd.DataFrame:
    found, formula = res._estimates, res._spec.formula
    values, errors = np.zeros((2, len(found.params), len(formula.terms)))
    for t, term in enumerate(formula.terms):
        column = {part: formula.parameters.index(f"{term.name}.{part}") for part in term.parts}
        with np.errstate(divide="ignore", invalid="ignore"):
            values[:, t], slopes = derive(term, {p: found.params[:, c] for p, c in column.items()})
            used = [column[part] for part in slopes]
            covariance = found.covariance[:, used][:, :, used]
            # A theta or power on its boundary is held there; alpha or beta on one leaves NaN.
            shape = np.isin(list(slopes), ["theta", "power"])
            covariance = np.where(shape | shape[:, None], np.nan_to_num(covariance), covariance)
            gradient = np.column_stack(list(slopes.values()))
            errors[:, t] = values[:, t] * np.sqrt(
                np.einsum("ni,nij,nj->n", gradient, covariance, gradient)
            )
    return _table(res, values, errors, [term.name for term in formula.terms], "term", alpha)


def _table(
    res: "Results", values: Floats, errors: Floats, names: list[str], level: str, alpha: float
) -> pd.DataFrame:
    estimate, se = values.ravel(), errors.ravel()
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        factor = np.exp(critical_value(res, alpha) * se / estimate)
    labels = res.model._labels
    index = pd.MultiIndex.from_arrays(
        [labels.repeat(len(names)), names * len(labels)], names=["node", level]
    )
    columns = {
        "estimate": estimate,
        "se": se,
        "lower": estimate / factor,
        "upper": estimate * factor,
    }
    return pd.DataFrame(columns, index=index)


def _two_sided(res: "Results", statistic: Floats) -> Floats:
    blocks, lower = res._estimates.blocks, -np.abs(statistic)
    return np.asarray(2 * (special.stdtr(blocks - 1, lower) if blocks else special.ndtr(lower)))
