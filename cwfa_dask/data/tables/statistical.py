"""Read the files of SPSS, Stata, SAS, R and Weka, each through its library."""

import importlib
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cwfa_dask.data.tables.columns import find_name
from cwfa_dask.data.tables.encoding import to_utf8
from cwfa_dask.data.tables.labels import ValueLabels
from cwfa_dask.data.tables.parquet import simplify
from cwfa_dask.data.tables.spelling import clean_name
from cwfa_dask.data.tables.table import Grid, NoRowsError, Reading, quote
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing

_FAR = 700_000  # no count of days or seconds below this leaves the years 1 to 9999
_READSTAT = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


class _Column(NamedTuple):
    name: str
    values: Any  # None if it is of a kind that is not read
    labels: ValueLabels | None = None


# The columns, and the row names if there are any.
_Content = tuple[list[_Column], pd.Index | None]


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
        found, index = read(library, data, kind, reading)
        kept = [column for column in found if column.values is not None]
        columns = [pa.chunked_array([pa.array(c.values, from_pandas=True)]) for c in kept]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own, and lets others through
        raise InputError(
            f"The file is in {name} format, but is damaged or of a kind that is not read "
            f"({error}). Save it again, or as CSV."
        ) from error
    if not columns or not len(columns[0]):
        raise NoRowsError("The file has no rows of data.")
    if unread := [quote(column.name) for column in found if column.values is None]:
        reading.caution(
            f"Left out {listing(unread)}. A column of lists, or of dates beyond the year 9999, is "
            "not read."
        )
    names = [clean_name(column.name) for column in kept]
    labels = {name: c.labels for name, c in zip(names, kept, strict=True) if c.labels}
    lines = np.arange(1, len(columns[0]) + 1)
    return Grid(names, list(map(_settled, columns)), lines, index, labels=labels)


def _settled(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """What the file declares to be text stays so, "007" and "NA" too: as large strings."""
    column = simplify(column)
    if column.type != pa.string():
        return column
    return pc.if_else(pc.equal(column, ""), None, column).cast(pa.large_string())


def _read_readstat(library: Any, data: bytes, kind: str, reading: Reading) -> _Content:
    def read(**options: Any) -> Any:
        # The library reads the values that the file declares missing as NaN.
        options |= {"encoding": reading.encoding} if reading.encoding else {}
        return getattr(library, _READSTAT[kind])(io.BytesIO(data), **options)

    far = []
    try:
        frame, about = read()
    except (OverflowError, ValueError):  # a date that Python cannot hold
        numbers = read(disable_datetime_conversion=True)[0]
        for name, values in numbers.items():
            try:
                if pd.to_numeric(values, errors="coerce").abs().max() > _FAR:
                    read(usecols=[name])
            except (OverflowError, ValueError):
                far.append(name)
        frame, about = read(usecols=[name for name in numbers if name not in far])
    labels = {
        name: ValueLabels(known, about.variable_measure.get(name, ""))
        for name, known in about.variable_value_labels.items()
    }
    columns = [_Column(name, values, labels.get(name)) for name, values in frame.items()]
    return columns + [_Column(name, None) for name in far], None


def _r_pairs(node: Any) -> dict[str, Any]:
    """A workspace's objects, or an object's attributes, by name and not yet converted."""
    found = {}
    while node is not None and node.tag is not None:
        symbol = node.tag.referenced_object or node.tag
        found[symbol.value.value.decode(errors="replace")], node = node.value
    return found


def _r_columns(name: str, node: Any, convert: Any) -> Iterator[_Column]:
    """A vector, or each column of a matrix or a data frame, named as R's write.csv names it."""
    attributes = _r_pairs(node.attributes)

    def attribute(key: str) -> Any:
        return convert(attributes[key]) if key in attributes else ()

    classes, prefix = list(attribute("class")), name and f"{name}."
    if "data.frame" in classes:
        for part, child in zip(attribute("names"), node.value, strict=True):
            yield from _r_columns(f"{prefix}{part or ''}", child, convert)
        return
    if node.info.type.name not in ("LGL", "INT", "REAL", "STR"):
        yield _Column(name, None)
        return
    values, labels = convert(replace(node, attributes=None)), None
    if "integer64" in classes:  # whose bits are stored as those of a double
        values = np.ma.masked_equal(np.asarray(values, float).view(np.int64), -(2**63))
    series = pd.Series(values)
    if values.dtype.kind in "ib":
        series = pd.Series(pd.array(np.ma.getdata(values))).mask(np.ma.getmaskarray(values))
    if "factor" in classes:
        levels = list(attribute("levels"))
        named = series.astype(float).map(dict(enumerate(levels, 1)))
        series = pd.Series(pd.Categorical(named, pd.Series(levels).dropna(), "ordered" in classes))
    elif {"Date", "POSIXct"}.intersection(classes):
        seconds = series.astype(float) * (86_400 if "Date" in classes else 1)
        series = (1e6 * seconds.where(seconds.abs() < 9e12)).round().astype("datetime64[us]")
    elif "haven_labelled" in classes:  # from SPSS or Stata, with labels and codes for missing
        series = series.mask(series.isin(attribute("na_values")))
        if "na_range" in attributes:
            series = series.mask(series.between(*attribute("na_range")).fillna(False))
        if "labels" in attributes:
            codes = attributes["labels"]
            words = map(str, convert(_r_pairs(codes.attributes)["names"]))
            known = convert(replace(codes, attributes=None)).tolist()
            labels = ValueLabels(dict(zip(known, words, strict=True)))
    rows, *others = list(attribute("dim")) or [len(series)]
    width = int(np.prod(others))
    parts = _r_dimnames(attributes, 1, convert) if len(others) == 1 else None
    for j in range(width):
        part = f"{'' if name else 'V'}{j + 1}" if parts is None else parts[j]
        own = name if width == 1 and name else f"{prefix}{part}"
        yield _Column(own, series[j * rows : (j + 1) * rows], labels)


def _r_dimnames(attributes: dict[str, Any], axis: int, convert: Any) -> Any:
    return convert(attributes["dimnames"].value[axis]) if "dimnames" in attributes else None


def _read_r(library: Any, data: bytes, kind: str, reading: Reading) -> _Content:
    def convert(node: Any) -> Any:
        return library.conversion.convert(node, default_encoding=reading.encoding or "utf-8")

    def is_table(node: Any) -> bool:
        known = _r_pairs(node.attributes)
        is_frame = "class" in known and "data.frame" in convert(known["class"])
        return is_frame or ("dim" in known and len(convert(known["dim"])) == 2)

    is_workspace = data[:2] == b"RD"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about attributes that add nothing
        top = library.parser.parse_data(data, extension=".rda" if is_workspace else ".rds").object
        # Only the table is converted, since a workspace may hold functions and fitted models.
        objects = _r_pairs(top) if is_workspace else {"": top}
        tables = [name for name, node in objects.items() if is_table(node)]
        if not tables:
            raise InputError("R's file holds no data frame or matrix. Save one with saveRDS.")
        chosen = find_name(str(reading.sheet), tables) if reading.sheet else None
        if chosen is None and (reading.sheet or len(tables) > 1):
            raise InputError(
                f"The file's tables are {listing(map(quote, tables))}. Choose one with --sheet."
            )
        table = objects[chosen or tables[0]]
        known = _r_pairs(table.attributes)
        rows = (
            convert(known["row.names"]) if "row.names" in known else _r_dimnames(known, 0, convert)
        )
        is_numbered = rows is None or rows.dtype.kind in "iuf"
        return list(_r_columns("", table, convert)), None if is_numbered else pd.Index(
            map(str, rows)
        )


def _read_arff(library: Any, data: bytes, kind: str, reading: Reading) -> _Content:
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
    return [_Column(str(name), values) for name, values in frame.items()], None
