"""Arrays, Series and DataFrames as named columns of floats. The caller's data is never changed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing, quoted

_MANY_COLUMNS = 200


def _as_array(name: str, values: Any) -> Array:
    if hasattr(type(values), "toarray"):
        raise InputError(
            f"{name} is sparse, and the models need dense data. Pass {name}.toarray()."
        )
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), None, values.data.astype(object))  # type: ignore[call-overload]
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(
            f"The rows of {name} differ in length. Pass a rectangular table."
        ) from error
    # NumPy would turn the numbers and NaN in a list with text into text.
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def is_named(X: Any) -> bool:
    """Whether X brings names for its columns."""
    if isinstance(X, pd.Series):
        return X.name is not None
    fields = getattr(getattr(X, "dtype", None), "names", None)
    return isinstance(X, Mapping) or hasattr(X, "columns") or bool(fields)


def is_indexed(X: Any) -> bool:
    """Whether X brings labels for its rows."""
    return isinstance(X, pd.DataFrame | pd.Series)


def _from_dataset(X: Any) -> pd.DataFrame:
    """The variables of an xarray Dataset, if they are the columns of one table."""
    if len({variable.dims for variable in X.values()}) != 1 or next(iter(X.values())).ndim != 1:
        shapes = listing(f"{name} {variable.dims}" for name, variable in X.items())
        raise InputError(
            f"The variables of X must lie along one and the same dimension, but it has "
            f"{shapes or 'none'}. Select some, or pass X.to_dataframe()."
        )
    return X.to_dataframe()[list(X)]


def _from_mapping(X: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {name: as_series(f"Column {name!r}", column) for name, column in X.items()}
    if len({len(v) for v in X.values() if not isinstance(v, pd.Series)}) > 1:
        lengths = listing(f"{name!r} has {len(column):,}" for name, column in columns.items())
        raise InputError(f"The columns of X differ in length: {lengths}. Give one value per row.")
    return pd.DataFrame(columns)


def _from_named(X: Any) -> pd.DataFrame:
    if isinstance(X, pd.Series):
        return X.to_frame()
    if hasattr(type(X), "data_vars"):
        return _from_dataset(X)
    if isinstance(X, Mapping):
        return _from_mapping(X)
    if not hasattr(X, "columns"):
        return _from_mapping({name: X[name] for name in X.dtype.names})
    for method in ("to_pandas", "compute"):  # Polars and Arrow; Dask
        if hasattr(type(X), method):
            return getattr(X, method)()
    return pd.DataFrame(_as_array("X", X), columns=list(X.columns))


def as_frame(X: Any) -> pd.DataFrame:
    """X as a DataFrame with distinct string names, without a copy where possible."""
    if isinstance(X, pd.Series) and X.name is None:
        X = X.to_frame("x1")
    elif not isinstance(X, pd.DataFrame) and is_named(X):
        X = _from_named(X)
    if not isinstance(X, pd.DataFrame):
        array = _as_array("X", X)
        if array.ndim == 1:
            array = array[:, None]
        if array.ndim != 2:
            raise InputError(
                f"X must be a table of rows and columns, but has {array.ndim} dimension(s). "
                "Pass a DataFrame or a two-dimensional array."
            )
        return pd.DataFrame(array, columns=[f"x{j + 1}" for j in range(array.shape[1])], copy=False)
    frame = X.copy(deep=False)
    frame.attrs = {}  # which pandas would copy for every column that is taken
    frame.columns = pd.Index([str(name) for name in X.columns])
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"X has more than one column named {quoted(repeated)}. Rename them.")
    return frame


def as_series(name: str, values: Any) -> pd.Series:
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    array = _as_array(name, values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(f"{name} must hold one value for each row, but has shape {array.shape}.")
    return pd.Series(array, copy=False)


def per_row(name: str, values: Any, frame: pd.DataFrame, indexed: bool) -> pd.Series:
    """One value for each row of the frame: its column of that name, or the values themselves.

    `indexed` says that the frame's index is the user's own, which a Series must then share.
    """
    if isinstance(values, str):
        if values not in frame.columns:
            raise InputError(
                f"{name}={values!r} is not a column of X, which has {quoted(frame.columns, 12)}."
            )
        return frame[values]
    series = as_series(name, values)
    if len(series) != len(frame):
        raise InputError(
            f"{name} has {len(series):,} values but X has {len(frame):,} rows. Give one per row."
        )
    if (
        indexed
        and isinstance(values, pd.Series | pd.DataFrame)
        and not series.index.equals(frame.index)
    ):
        raise InputError(
            f"X and {name} have different indexes, so it is unclear which rows belong together. "
            f"Pass {name}.loc[X.index] to match by index, or {name}.to_numpy() to match by "
            "position."
        )
    return series


def as_floats(name: str, series: pd.Series, remedy: str = "Correct those values.") -> Array:
    """The column as float64 with NaN for missing values; a view if it is float64 already.

    `remedy` is the advice if it holds text.
    """
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if series.dtype.kind in "biuf":
        return series.to_numpy(np.float64, na_value=np.nan)
    if series.dtype.kind in "cmM":
        what = "complex numbers" if series.dtype.kind == "c" else "dates or durations"
        raise InputError(
            f"Column {name!r} holds {what}. Convert it to real numbers or leave it out."
        )
    values = series.astype(object).where(series.notna(), np.nan)
    try:
        return values.to_numpy(np.float64)
    except (TypeError, ValueError):
        text = values[pd.to_numeric(values.map(str), errors="coerce").isna() & values.notna()]
        raise InputError(
            f"Column {name!r} holds text, such as {quoted(list(text.map(str).unique()), 3)}. "
            f"{remedy}"
        ) from None


def is_numeric(series: pd.Series) -> bool:
    try:
        as_floats("", series)
    except InputError:
        return False
    return True


def float_columns(frame: pd.DataFrame, names: list[str], remedy: str) -> list[Array]:
    """`as_floats` of these columns. Many are taken at once, since a Series each would be slow."""
    ready: dict[str, Array] = {}
    if len(names) > _MANY_COLUMNS:
        types = dict(zip(frame.columns.tolist(), frame.dtypes, strict=True))
        plain = [n for n in names if isinstance(types[n], np.dtype) and types[n].kind in "biuf"]
        block = np.ascontiguousarray(frame[plain].to_numpy(np.float64).T)
        ready = dict(zip(plain, block, strict=True))
    return [ready[n] if n in ready else as_floats(n, frame[n], remedy) for n in names]


def unused_name(name: str, taken: Any) -> str:
    while name in taken:
        name += "_"
    return name
