"""One look at every piece, which leaves a sample of the rows.

Beside random rows the sample holds rows that are forced in: each column's extremes and a missing
value, and some rows of every level and class. So the checks of a table in memory find in it what
they would in the whole.
"""

import hashlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.data.categories import distinct
from cwfa_dask.support.arrays import Array

OF_EACH_LEVEL = 5
_OF_EACH_CLASS = 300
MOST_LEVELS = 2000
_MOST_CODES = 50  # distinct numbers among a column's first, if it may be a category


class Request(NamedTuple):
    size: int
    roles: dict[str, str]
    categorical: tuple[str, ...]  # columns that are named as such
    seed: int


class Survey(NamedTuple):
    rows: int
    digests: list[str]  # of each piece
    sample: pd.DataFrame  # in the table's order, with its index
    draws: Array  # for each row of the sample; the smallest make the random part
    pieces: Array  # the piece that each comes from


def digest(frame: pd.DataFrame) -> str:
    """Quick enough to repeat whenever a piece is read."""
    state, odd = hashlib.blake2b(digest_size=8), 2 * np.arange(len(frame), dtype=np.uint64) + 1
    mixed = np.empty_like(odd)  # one for all columns, since fresh memory is slow
    for name, column in frame.items():
        if column.dtype == np.float64:
            bits = column.to_numpy().view(np.uint64)
        else:
            bits = pd.util.hash_pandas_object(column, index=False).to_numpy()
        np.bitwise_xor(bits, np.right_shift(bits, np.uint64(29), out=mixed), out=mixed)
        state.update(f"{name} {len(bits)} {mixed @ odd}".encode())
    return state.hexdigest()


def hashed(column: pd.Series, seed: int = 0) -> Array:
    """A number for each value, which is the same in every piece, whether it is read as 1 or 1.0."""
    codes, values = distinct(f"Column {column.name!r}", column)
    texts = np.array([f"{seed} {value}".removesuffix(".0") for value in (*values, None)], object)
    return np.asarray(pd.util.hash_array(texts)[codes])


def _of_each_value(name: str, column: pd.Series, order: Array, count: int) -> Array:
    codes = pd.Series(distinct(f"Column {name!r}", column)[0][order])
    return order[(codes.groupby(codes).cumcount() < count) & (pd.factorize(codes)[0] < MOST_LEVELS)]


def _forced_rows(frame: pd.DataFrame, order: Array, request: Request) -> list[Array]:
    found = []
    for name, column in frame.items():
        if name == request.roles.get("subject"):
            continue
        numeric, is_class = column.dtype.kind in "iuf", name == request.roles.get("labels")
        if numeric and not (missing := column.isna().to_numpy()).all():
            values = column.to_numpy(np.float64, na_value=np.nan)
            least, most = (np.nanargmin, np.nanargmax) if missing.any() else (np.argmin, np.argmax)
            found.append(np.array([least(values), most(values), *np.flatnonzero(missing)[:5]]))
        coded = name in request.categorical or column.head(1000).nunique() <= _MOST_CODES
        if is_class or coded or not numeric:
            found.append(
                _of_each_value(
                    str(name), column, order, _OF_EACH_CLASS if is_class else OF_EACH_LEVEL
                )
            )
        if not numeric and column.nunique() > MOST_LEVELS:  # each way to write a number or a date
            forms = column.astype("string").str.replace("[0-9]", "9", regex=True)
            found.append(_of_each_value(str(name), forms, order, 1))
    return found


def _thinned(whole: Survey, request: Request) -> Survey:
    if len(whole.sample) <= request.size:
        return whole
    order = np.argsort(whole.draws)
    kept = np.unique(
        np.concatenate([order[: request.size], *_forced_rows(whole.sample, order, request)])
    )
    return whole._replace(
        sample=whole.sample.iloc[kept], draws=whole.draws[kept], pieces=whole.pieces[kept]
    )


def survey(frame: pd.DataFrame, piece: int, request: Request) -> Survey:
    draws = np.random.default_rng([request.seed, piece]).random(len(frame))
    if name := request.roles.get("subject"):  # whole subjects are drawn
        draws = hashed(frame[name], request.seed) / 2.0**64
    whole = Survey(len(frame), [digest(frame)], frame, draws, np.full(len(frame), piece))
    if "sample_weight" in request.roles and len(frame) > request.size:
        used = (frame[request.roles["sample_weight"]] != 0).to_numpy(bool, na_value=True)
        whole = whole._replace(sample=frame[used], draws=draws[used], pieces=whole.pieces[used])
    return _thinned(whole, request)


def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """One below the other. A pandas category stays one, though its pieces list other levels."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    whole = pd.concat(frames)
    kinds = [set(frame.select_dtypes("category")) for frame in frames]
    return whole.astype(dict.fromkeys(set.intersection(*kinds), "category"))


def merged(request: Request, *parts: Survey) -> Survey:
    whole = Survey(
        sum(part.rows for part in parts),
        [text for part in parts for text in part.digests],
        stacked([part.sample for part in parts]),
        np.concatenate([part.draws for part in parts]),
        np.concatenate([part.pieces for part in parts]),
    )
    return _thinned(whole, request)


def located(rows: pd.DataFrame, pieces: Iterable[str]) -> pd.DataFrame:
    """The rows with an index that names the piece of each."""
    places = [f"{label} of {piece}" for label, piece in zip(rows.index, pieces, strict=True)]
    return rows.set_axis(pd.Index(places, object, name=rows.index.name))


def weight_factors(found: Survey, request: Request) -> Array:
    """A forced row stands for itself alone, and a random row for many. Classes keep their rows."""
    if len(found.draws) <= request.size:
        return np.ones(len(found.draws))
    rate = np.partition(found.draws, request.size - 1)[request.size - 1]
    counted: Any = found.draws <= rate
    if "labels" in request.roles:
        name = request.roles["labels"]
        counted[
            _of_each_value(name, found.sample[name], np.argsort(found.draws), _OF_EACH_CLASS)
        ] = True
    return np.where(counted, 1.0, rate)
