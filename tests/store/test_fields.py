"""Stored values go by the names of their fields."""

import datetime
import io
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.api.steps import cube_of
from cwfa_dask.data.observations import observe
from cwfa_dask.store import outcome, records
from cwfa_dask.store.rows import read_rows, write_rows
from cwfa_dask.store.store import Store
from cwfa_dask.support.arrays import Array
from tests.support import ROOT


class Earlier(NamedTuple):
    dropped: int
    values: Array


class Later(NamedTuple):
    values: Array
    added: Array | None = None
    inner: tuple[Earlier, ...] = ()


def through_a_line(value, kind):
    (named,) = records.intact(records.encode(value))
    return records.structure(named, kind)


def test_fields_may_come_and_go():
    values = np.array([[0.1, np.nan], [-np.inf, 5e-324]])
    later = through_a_line(Earlier(np.int64(3), values.T), Later)
    assert later.values.tobytes() == values.T.tobytes()
    assert later[1:] == (None, ())
    later = through_a_line(Later(np.zeros((2, 0, 3)), np.int32([1]), (Earlier(3, values),)), Later)
    assert (later.values.shape, later.added.dtype, later.inner[0].dropped) == ((2, 0, 3), "i4", 3)


def test_rows_with_gaps_categories_and_classes_of_any_type():
    day = datetime.date(2020, 1, 2)
    table = pd.DataFrame(
        {
            "a": [1, np.nan, 3, 4],
            "b": [2.0, 1, 0, 7],
            "kind": [day, None, day, day.replace(year=2021)],
            "y": ["no", "yes", None, "no"],
        }
    )
    labels = pd.Series([(1, "x"), None, (2, "y"), None])
    data = observe(table, "y", labels, None, [0, 1, 0, 1], "model", ("kind",), "binomial")
    write_rows(file := io.BytesIO(), data)
    found = read_rows(io.BytesIO(file.getvalue()), None)
    assert found.digests() == data.digests()
    assert (found.classes, found.outcomes) == ([(1, "x"), (2, "y")], ("no", "yes"))
    assert found.categories[0].levels == (day, day.replace(year=2021))


def test_fits_keep_their_meaning_where_a_schedule_scales_otherwise():
    store = Store(ROOT / "tests/samples/format-1/store-finished")
    fits, options = store.fits(), store.options
    other = replace(fits.metadata, centres=[1.0, -2.0, 0.0, 30.0], scales=[3.0, 3.0, 3.0, 0.5])
    moved = outcome.best_of([fits], other, options)
    xr.testing.assert_allclose(cube_of(moved, options, None), cube_of(fits, options, None))
