"""Read the files of SPSS, Stata, SAS, R and Weka, each through its library."""

import importlib
import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cwfa_dask.data.tables.columns import find_name, text_positions
from cwfa_dask.data.tables.encoding import to_utf8
from cwfa_dask.data.tables.parquet import simplify
from cwfa_dask.data.tables.spelling import clean_name
from cwfa_dask.data.tables.table import Grid, Reading, quote
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing

_RATING_STEPS = 5
_READSTAT = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def read_statistical(data: bytes, kind: str, reading: Reading) -> Grid:
    """Make a grid from a file of the `kind` that `source` found."""
    module, package, read = {
        "R": ("rdata", "rdata", _read_r),
        "ARFF": ("arff", "liac-arff", _read_arff),
    }.get(kind, ("pyreadstat", "pyreadstat", _read_readstat))
    name = "R's RDS or RData" if kind == "R" else kind
    try:
        library = importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"The file is in {name} format, which needs {package}. Run "
            "pip install '.[formats]' in the clone of cwfa-dask, or export the table as CSV."
        ) from error
    try:
        frame = read(library, data, kind, reading)
        columns = [pa.chunked_array([pa.array(values)]) for _, values in frame.items()]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own, and lets others through
        raise InputError(
            f"The file is in {name} format, but is damaged or of a kind that is not read "
            f"({error}). Save it again, or as CSV."
        ) from error
    if frame.empty:
        raise InputError("The file has no rows of data.")
    names = [clean_name(str(name)) for name in frame.columns]
    index = None if frame.index.dtype.kind in "iu" else pd.Index(list(map(str, frame.index)))
    return Grid(names, list(map(_settled, columns)), np.arange(1, len(frame) + 1), ".", index)


def _settled(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """What the file declares to be text stays so, "007" and "NA" too: as large strings."""
    column = simplify(column)
    if column.type != pa.string():
        return column
    return pc.if_else(pc.equal(column, ""), None, column).cast(pa.large_string())


def _read_readstat(library: Any, data: bytes, kind: str, reading: Reading) -> pd.DataFrame:
    # The library reads the values that the file declares missing as NaN.
    options = {"encoding": reading.encoding} if reading.encoding else {}
    frame, about = getattr(library, _READSTAT[kind])(io.BytesIO(data), **options)
    return _labelled(frame, about.variable_value_labels, about.variable_measure, reading)


def _labelled(
    frame: pd.DataFrame, labels: dict[str, Any], measures: dict[str, str], reading: Reading
) -> pd.DataFrame:
    """Put labels in place of codes where every code has one, unless numbers are called for."""
    as_text = {frame.columns[i] for i in text_positions(list(frame.columns), reading)}
    kept = []
    for name, known in labels.items():
        codes = sorted(frame[name].dropna().unique())
        codes = [c for c in codes if {str(c), _spell(c)}.isdisjoint(reading.na_values)]
        labelled = [code for code in codes if code in known]
        is_rating = measures.get(name) in ("scale", "ordinal") and len(codes) >= _RATING_STEPS
        is_class = labelled == codes and not is_rating and reading.only is None
        if labelled and (is_class or name in as_text):
            spelled = {code: known.get(code, _spell(code)) for code in codes}
            levels, ordered = list(dict.fromkeys(spelled.values())), measures.get(name) == "ordinal"
            frame[name] = pd.Categorical(frame[name].map(spelled), levels, ordered)
        elif labelled and frame[name].dtype.kind in "iuf":
            kept.append(f"{quote(name)} ({labelled[-1]:g} is {quote(known[labelled[-1]])})")
    if kept:
        reading.caution(
            f"Read the codes, not the labels, of {listing(kept, 4)}. If a code means that the "
            "value is missing, give it with --na-values."
        )
    return frame


def _spell(code: object) -> str:
    return str(code).removesuffix(".0")


def _read_r(library: Any, data: bytes, kind: str, reading: Reading) -> pd.DataFrame:
    labels: dict[int, dict[Any, str]] = {}  # by the identity of the column

    def haven(values: Any, attributes: Any) -> Any:
        """A column that R's haven brought from SPSS or Stata, with its labels and missing codes."""
        column = pd.Series(values)
        gaps = column.isin(attributes.get("na_values", []))
        if "na_range" in attributes:
            gaps |= column.between(*attributes["na_range"])
        values, codes = column.mask(gaps).to_numpy(), attributes.get("labels")
        if hasattr(codes, "dims"):  # a vector with names
            labels[id(values)] = {code: str(name) for name, code in codes.to_series().items()}
        return values

    def data_frame(columns: Any, attributes: Any) -> pd.DataFrame:
        # scale() leaves a matrix of one column.
        flat = {n: np.ravel(c) if np.shape(c)[1:] == (1,) else c for n, c in columns.items()}
        frame = library.conversion.dataframe_constructor(flat, attributes)
        frame.attrs = {str(n): labels.pop(id(c)) for n, c in columns.items() if id(c) in labels}
        return frame

    classes = {
        **library.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: (
            pd.to_datetime(np.ma.filled(np.ma.asarray(days, float), np.nan), unit="D").array
        ),
        "POSIXct": lambda seconds, _: pd.to_datetime(seconds, unit="s").array,
        "haven_labelled": haven,
        "data.frame": data_frame,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes, such as a tibble's, that add nothing
        parsed = library.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
        content = library.conversion.convert(
            parsed, classes, default_encoding=reading.encoding or "utf-8"
        )
    objects = content if data[:2] == b"RD" else {"": content}
    tables = {str(n): t for n, t in objects.items() if getattr(t, "ndim", 0) == 2}
    if not tables:
        raise InputError("R's file holds no data frame or matrix. Save one with saveRDS.")
    chosen = find_name(str(reading.sheet), list(tables)) if reading.sheet else None
    if chosen is None and (reading.sheet or len(tables) > 1):
        raise InputError(
            f"The file's tables are {listing(map(quote, tables))}. Choose one with --sheet."
        )
    table = tables[chosen or next(iter(tables))]
    if isinstance(table, np.ndarray):
        return pd.DataFrame(table).rename(columns=lambda position: f"V{position + 1}")
    frame = table if isinstance(table, pd.DataFrame) else table.to_pandas()
    known, frame.attrs = frame.attrs, {}
    return _labelled(frame, known, {}, reading)


def _read_arff(library: Any, data: bytes, kind: str, reading: Reading) -> pd.DataFrame:
    text = "\n".join(to_utf8(data, reading).decode().splitlines())
    # The library refuses dates, cuts the fraction off an "integer", and wants spaces for tabs.
    declaration = r"""(?im)^[ \t]*(@attribute|@relation)\s+('.*?'|".*?"|[^\s{]+)[ \t]*"""
    text = re.sub(declaration, r"\1 \2 ", text)
    for declared, read_as in ((r"date\b.*", "string"), (r"(integer|real|numeric)\b.*", "real")):
        text = re.sub(declaration + "(?<= )" + declared, rf"\1 \2 {read_as}", text)
    content = library.loads(text)
    frame = pd.DataFrame(content["data"], columns=[name for name, _ in content["attributes"]])
    for name, levels in content["attributes"]:
        if isinstance(levels, list):
            frame[name] = pd.Categorical(frame[name], levels)
    return frame
