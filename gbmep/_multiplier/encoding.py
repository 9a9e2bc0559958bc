"""Turn covariate terms into numeric columns with formulaic, and do the same again on new data."""

import ast
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbmep._errors import InputError, some
from gbmep._formula.parser import WORDS, suggestion
from gbmep._formula.terms import Token
from gbmep._typing import Floats

# formulaic runs a term as Python. Formulas also arrive in saved files, so a term may use these
# functions, columns and arithmetic, and nothing else.
_MATHS = "log log1p log2 log10 exp sqrt abs sin cos tanh minimum maximum clip where floor pi"
_FUNCTIONS = {
    *("C", "I", "Q", "center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc"),
    *("log", "log2", "log10", "exp", "abs", "Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"np.{name}" for name in _MATHS.split()),
    *(f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly")),
}
_SYNTAX = (
    *(ast.Constant, ast.Call, ast.keyword, ast.List, ast.Tuple, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


@dataclass(frozen=True)
class Encoding:
    """A frozen recipe from covariates to columns, each measured from its `reference` value.

    The reference is 0, or the nearest value seen if 0 is out of range. Otherwise a covariate such
    as air pressure would move the multiplier far from 1, and with it the limit alpha < beta.
    """

    variables: list[str]
    names: list[str]
    reference: Floats
    spec: Any

    @classmethod
    def learn(
        cls, tokens: tuple[Token, ...], values: pd.DataFrame, variables: list[str]
    ) -> "Encoding":
        """Fix the levels and transformations from the complete rows `values`."""
        import formulaic

        values = values[variables].apply(_for_formulaic)
        matrix = _evaluate(formulaic.Formula(" + ".join(["1", *(t.text for t in tokens)])), values)
        names = [str(name) for name in matrix.columns[1:]]
        columns = matrix.to_numpy(dtype=float)[:, 1:]
        reference = np.clip(0, columns.min(axis=0), columns.max(axis=0))
        return cls(variables, names, reference, matrix.model_spec)

    @property
    def state(self) -> str:
        """What centring, scaling and splines learnt, to tell one encoding from another."""
        return repr(self.spec.transform_state)

    def columns(self, values: pd.DataFrame) -> Floats:
        """The columns for complete rows."""
        if not len(values):
            return np.zeros((0, len(self.names)))
        values = values[self.variables].apply(_for_formulaic)
        return _evaluate(self.spec, values).to_numpy(dtype=float)[:, 1:] - self.reference


def check_varies(tokens: tuple[Token, ...], values: pd.DataFrame) -> None:
    """Refuse a term whose effect could not be estimated from the rows `values`."""
    for token in tokens:
        if (values[variables_of((token,), list(values))].nunique() == 1).all():
            raise token.error("This does not vary in the window, so its effect is unknown.")


def variables_of(tokens: tuple[Token, ...], columns: list[str] | None) -> list[str]:
    """The columns that the terms read. `columns` is None when no covariates were given."""
    found = []
    for token in tokens:
        for name in _names_in(token):
            if name not in (columns or []):
                if name != token.text.strip():
                    _refuse_a_word(name, token)
                where = "no covariates= were given"
                if columns is not None:
                    where = f"it is not a column of covariates ({some(columns)})"
                hint = suggestion(name, [*(w for w in WORDS if w != name), *(columns or [])])
                raise token.error(f"{name!r} is not a term, and {where}.{hint}")
            found.append(name)
    return list(dict.fromkeys(found))


def _refuse_a_word(name: str, token: Token) -> None:
    if name in WORDS:
        raise token.error(
            f"{name!r} cannot interact with a covariate or stand inside a function. Join terms "
            "with +, and for an effect that varies by hour, put the hour in a column of covariates."
        )


def _names_in(token: Token) -> list[str]:
    import formulaic

    try:
        factors = [factor for term in formulaic.Formula(token.text) for factor in term.factors]
    except Exception as error:  # formulaic passes on whatever its parser meets
        raise token.error(f"Cannot read this term: {str(error).splitlines()[0]}") from None
    names = []
    for factor in factors:
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            code = re.sub(r"`([^`]*)`", lambda quoted: f"Q({quoted[1]!r})", factor.expr)
            names += _read_names(ast.parse(code, mode="eval").body, token)
    return names


def _read_names(node: ast.AST, token: Token) -> list[str]:
    """The columns in an expression, refusing anything beyond `_FUNCTIONS` and `_SYNTAX`."""
    if isinstance(node, ast.Name | ast.Attribute):
        name = ast.unparse(node)
        if isinstance(node, ast.Name) or name in _FUNCTIONS:
            return [] if name in _FUNCTIONS and name not in ("I", "Q", "C") else [name]
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        name = ast.unparse(children.pop(0))
        if name not in _FUNCTIONS:
            _refuse_a_word(name, token)
            hint = suggestion(name, [*WORDS, *_FUNCTIONS])
            hint = hint or " Compute it as a column of covariates."
            raise token.error(f"{name!r} is not a term or a known function.{hint}")
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return [str(node.args[0].value)]
    if not isinstance(node, _SYNTAX):
        raise token.error(
            f"Cannot use {ast.unparse(node)!r}: compute it as a column of covariates."
        )
    return [name for child in children for name in _read_names(child, token)]


def _for_formulaic(column: pd.Series) -> pd.Series:
    """A column in which numbers are numbers, and categories are only those that occur."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    column = column.infer_objects()
    return column.astype(object) if pd.api.types.is_string_dtype(column) else column


def check_not_nearly_numeric(tokens: tuple[Token, ...], values: pd.DataFrame) -> None:
    """Refuse text that is mostly numbers, which would make a category of every value."""
    for token in tokens:
        for name in variables_of((token,), list(values)) if "C(" not in token.text else []:
            if values[name].dtype.kind != "O" or values[name].dtype == "category":
                continue
            distinct = pd.Series(values[name].infer_objects().unique())
            stray = pd.to_numeric(distinct, errors="coerce").isna()
            if distinct.dtype.kind == "O" and stray.mean() < 0.5:
                cause = f"holds {some(map(repr, distinct[stray]), 3)} among its numbers"
                raise token.error(
                    f"The column {name!r} {cause if stray.any() else 'holds numbers as text'}. "
                    f"Make it numeric, or write C({name}) to have an effect for each value."
                )


def _evaluate(recipe: Any, values: pd.DataFrame) -> Any:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = recipe.get_model_matrix(values, context={}, na_action="ignore")
    except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
        fix = "Check the columns' types, and that new data holds no category the fit never saw."
        if "bound" in str(error):
            fix = "To go beyond the values that were fitted, use bs(..., extrapolation='clip')."
        raise InputError(f"Cannot compute the covariate terms: {error} {fix}") from None
    for name in matrix.columns:
        if not np.isfinite(matrix[name].to_numpy(dtype=float)).all():
            raise InputError(
                f"The covariate term {name} is infinite or undefined in some rows: "
                "correct them, or change the transformation."
            )
    return matrix
