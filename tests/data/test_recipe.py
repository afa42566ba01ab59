"""One recipe encodes a frame, its partitions and new rows."""

import json
import subprocess
import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.local import get_sync

import cwfa_dask as cwfa
from cwfa_dask.api.auto import choose
from cwfa_dask.api.steps import begun
from cwfa_dask.data import blocks
from cwfa_dask.data.encoder import split_roles
from cwfa_dask.data.observations import observe_table
from cwfa_dask.data.shards.source import as_shards
from cwfa_dask.present.tables import intervals_table
from tests.support import mixture, table_of

ONE = {"G": 1, "q": 0, "models": "CCCC", "n_starts": 1, "progress": False}
NO_PILOTS = {"standardize": False, "tails": "normal"}


def plain(n, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    return frame.assign(y=frame.a + rng.normal(size=n))


def cut(frame, ends):
    spans = list(zip([0, *ends], [*ends, len(frame)], strict=True))
    return dd.from_map(lambda span: frame.iloc[slice(*span)], spans, meta=frame.head(0))


def awkward(seed):
    """A table whose rare features lie in few rows, its options, and the fees as numbers."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(33_000, 36_000)) if seed % 4 else 900
    frame, fees = plain(n, seed), rng.normal(2000, 400, n).round(2)
    frame["fee"] = [f"${fee:,.2f}" for fee in fees]
    frame["town"] = [f"t{i}" for i in rng.zipf(1.6, n) % 40]
    frame["kind"] = np.sort(rng.choice(["p", "q", "r"], n))  # so that a partition lacks levels
    frame["known"] = np.where(rng.random(n) < 0.05, rng.choice(["u", "v"], n), None)
    frame["w"] = rng.choice([0, 20, 30], n, p=[0.1, 0.5, 0.4])
    rows = rng.permutation(n)
    frame.loc[rows[:40], ["kind", "a"]] = "only where a is missing", np.nan
    frame.loc[rows[40:80], ["kind", "b"]] = "P", np.nan
    frame.loc[rows[79], ["b", "w"]] = 0.5, 20  # the one complete row of that level
    frame.loc[rows[80:83], ["kind", "w"]] = "only without weight", 0
    frame.loc[rows[83], ["fee", "w"]], fees[rows[83]] = ("n/a", 20), np.nan
    frame.loc[rows[84:90], ["a", "b", "y", "fee", "town", "kind"]] = np.nan
    fees[rows[84:90]] = np.nan
    options = {"labels": "known", "sample_weight": "w", "categorical": ["town", "kind"], "G": 2}
    options |= {"numeric": "fee", "max_levels": 8, "missing": ["drop", "model"][seed % 2]}
    return frame, options | {"q": 0, "ridge": 1.0, "y": "y"}, fees


def encoded(X, options):
    """What the kernels get: the outline, the used rows in the data's units, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with begun({"X": X, **options}, None) as task:
            tables = [task.problem.full.table]
            if task.rows:
                passes = task.rows.passes
                pieces = get_sync(passes._graph, passes._keys)
                tables = [piece.table for piece in pieces if piece.table]
    rows = np.vstack([np.c_[blocks.by_row(t.rows.values), t.rows.weights.ravel()] for t in tables])
    return task.metadata, rows[rows[:, -1] > 0], [str(note.message) for note in caught]


def in_data_units(metadata, rows):
    """Sorted, with NaN for the missing values, which the kernels hold as exact zeros."""
    places, rows = [*range(metadata.p), -2], rows.copy()
    values = rows[:, places]
    rows[:, places] = np.where(values == 0, np.nan, values * metadata.scales + metadata.centres)
    return rows[np.argsort(rows[:, -2])]


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2))])
def test_any_partitions_give_the_encoded_table_and_the_warnings_of_one_frame(seed):
    frame, options, fees = awkward(seed)
    metadata, rows, notes = encoded(frame, options)
    rows, rng = in_data_units(metadata, rows), np.random.default_rng(seed)
    used = (frame.w > 0) & frame.y.notna()
    if options["missing"] == "drop":
        used &= frame[["a", "b"]].notna().all(axis=1) & ~np.isnan(fees)
    np.testing.assert_allclose(rows[:, 2], fees[used][np.argsort(frame.y[used].to_numpy())])
    assert metadata.categories[1]["levels"] == sorted(set(frame.kind[used]))
    commonest = frame[used].groupby("town").w.sum().nlargest(7, keep="all").index
    assert set(metadata.categories[0]["levels"]) <= {*commonest, "(other)"}
    assert len(notes) >= 3  # dropped rows, two spellings, and large weights

    for count in (1, 9):
        ends = sorted(rng.integers(len(frame), size=count).tolist())
        ends += ends[-1:] * (count > 1)  # an empty partition
        other, its_rows, its_notes = encoded(cut(frame, ends), options)
        for name in ("names", "categories", "classes", "labelled", "n", "recipe", "named"):
            assert getattr(other, name) == getattr(metadata, name)
        np.testing.assert_allclose(in_data_units(other, its_rows), rows, atol=1e-9)
        assert its_notes == notes


@pytest.mark.slow
@pytest.mark.parametrize("hidden_by", ["blank rows", "rows of no weight"])
def test_one_missing_value_that_the_sample_would_miss(hidden_by):
    frame, options = plain(200_000), {"missing": "model"}
    if hidden_by == "blank rows":
        frame.loc[:4] = np.nan
    else:
        frame["w"], options["sample_weight"] = 1.0, "w"
        frame.loc[:4, ["a", "w"]] = np.nan, 0
    frame.loc[1000, "a"] = np.nan
    with warnings.catch_warnings(action="ignore", category=cwfa.DataWarning):
        whole = cwfa.search(frame, "y", **ONE | options)
        shards = cwfa.search(dd.from_pandas(frame, 8), "y", **ONE | options)
    assert shards.loglik.item() == pytest.approx(whole.loglik.item(), abs=0.05)


def rows_of(X, **roles):
    shards = as_shards({"X": X, **roles})
    return pd.concat(get_sync(shards.graph, shards.keys), ignore_index=True)


def test_roles_are_matched_to_rows_however_they_are_partitioned(tmp_path):
    frame = plain(1200).rename(columns={"b": "chunks"})
    dd.from_pandas(frame, 12).to_parquet(tmp_path)
    read = dd.read_parquet(tmp_path)
    for y in (
        read["y"],
        read[["y"]],
        frame.y,
        cut(frame, [0, 7, 7, 1100]).y,
        dd.read_parquet(tmp_path, columns=["y"]).y,
        da.from_array(frame.y.to_numpy(), 500),
    ):
        pd.testing.assert_frame_equal(rows_of(read.drop(columns="y"), y=y), frame)
    with pytest.raises(cwfa.InputError, match="y has 1,199 values but X has 1,200 rows"):
        rows_of(read, y=cut(frame[1:], [5]).y)


@pytest.mark.slow
def test_a_merged_frame_is_one_table():
    frame = plain(9000).assign(key=np.arange(9000))
    left, right = (dd.from_pandas(frame[names], 5) for names in (["key", "a"], ["key", "b", "y"]))
    merged = left.merge(right, on="key").drop(columns="key")
    cube = cwfa.search(merged.drop(columns="y"), merged.y, n_threads=2, **ONE)
    whole = cwfa.search(frame.drop(columns="key"), "y", **ONE)
    assert cube.loglik.item() == pytest.approx(whole.loglik.item(), abs=1e-3)
    xr.testing.assert_identical(cube, cwfa.search(merged, "y", n_threads=1, **ONE))


@pytest.mark.slow
def test_the_estimator_takes_a_dask_frame():
    X, y, groups = mixture(n=9000, p=3, G=2, q=1, gap=2.0)
    frame, known = table_of(X, y), np.where(np.arange(9000) < 200, groups, -1)
    known[0] = 1 - known[0]
    lazy = dd.from_pandas(frame, 3)
    model = cwfa.CWFA(G=2, q=1, models="CCCC", n_starts=2)
    model.fit(lazy.drop(columns="out"), lazy.out, labels=known)
    assert (model.labels_[:200] == known[:200]).all()
    assert (model.labels_ == groups).mean() > 0.95
    assert model.score(lazy.drop(columns="out"), lazy.out) == pytest.approx(
        model.score(frame.drop(columns="out"), frame.out)
    )


@pytest.mark.slow
def test_auto_in_shards_chooses_as_for_one_frame_and_its_call_runs():
    frame = plain(40_000).assign(n=np.arange(40_000), kind=["p", "q"] * 20_000)
    frame.loc[[3, 30_000], "a"] = np.nan
    X, given = dd.from_pandas(frame, 3), ONE | NO_PILOTS
    cube = cwfa.search(X, "y", auto=True, **given)
    record, whole = json.loads(cube.attrs["auto"]), choose({"X": frame, "y": "y", **given})[2]
    assert (record["left_out"], record["choices"]) == (whole["left_out"], whole["choices"])
    again = eval(record["call"], {"cwfa": cwfa, "X": X})
    assert again.loglik.item() == pytest.approx(cube.loglik.item(), abs=0.05)


def test_too_many_levels_for_shards_are_refused_before_any_fit():
    frame = plain(9000).assign(k=[f"L{i % 2100}" for i in range(9000)])
    with pytest.raises(cwfa.InputError, match=r"'k' has over 2,000 levels.*max_levels"):
        cwfa.search(dd.from_pandas(frame, 3), "y", categorical=True, **ONE)


def numbers(texts):
    table = split_roles({"X": pd.DataFrame({"x": texts}), "y": range(len(texts))})
    return observe_table(table, "model", numeric=("x",)).columns[0]


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["12.3%", "-4 %", "0", "n/a", None], [12.3, -4, 0, np.nan, np.nan]),
        (["$1,234.50", "($5)", "-$7.25", "$-1"], [1234.5, -5, -7.25, -1]),
        (["1.234,50 €", "12,5 €"], [1234.5, 12.5]),
        (["950 €", "1.200 €"], [950, 1200]),
        (["70 kg", "81.5KG", "64"], [70, 81.5, 64]),
        (["1 year", "12 years"], [1, 12]),
        (["21.5°C", "−3°C"], [21.5, -3]),
        (["CHF 1'250.00", "CHF 3"], [1250, 3]),
        (["85 m2", "120 m2"], [85, 120]),
    ],
)
def test_numbers_with_units(texts, expected):
    np.testing.assert_array_equal(numbers(texts), expected)


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["70 kg", "150 lb"], "several units"),
        (["950", "1.2k"], "several units"),
        (["12%", "0.3"], "several units"),
        (["1", "3+"], "no number"),
        (["1,5 m", "2.25 m"], "no one decimal mark"),
    ],
)
def test_text_that_is_not_one_quantity_is_refused(texts, words):
    with pytest.raises(cwfa.InputError, match=words):
        numbers(texts)


N = 600
STEPS = np.random.default_rng(1).integers(0, 90, N)
DAYS = pd.Timestamp("2024-01-01 09:30") + pd.to_timedelta(STEPS, "D")
SKEWED = np.random.default_rng(2).zipf(1.4, N) % 150
DATES = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y %H:%M", "%b %d, %Y", "%d-%b-%y", "%a, %d %B %Y", "%Y-%m")


@pytest.mark.parametrize(
    ("name", "values", "verdict"),
    [
        *(("x", DAYS.strftime(form), "left out") for form in DATES),
        ("x", [f"{i / 7:.1f}%" for i in STEPS], "numeric"),
        ("x", pd.Categorical([f"{i} kg" for i in STEPS]), "numeric"),
        ("x", [f"{i * 100:,}" for i in STEPS], "numeric"),
        ("x", [f"{i} {'kg' if i % 3 else 'lb'}" for i in STEPS], "left out"),
        ("x", [str(i) if i < 85 else "85+" for i in STEPS], "left out"),
        ("x", np.array(["0", "1", "2", "3+"])[STEPS % 4], "categorical"),
        ("x", np.array([*"1234567", "6a"])[STEPS % 8], "categorical"),
        ("x", np.array(["18-24", "25-34", "35-44"])[STEPS % 3], "categorical"),
        ("x", np.array(["May", "June", "July"])[STEPS % 3], "categorical"),
        ("x", [f"Q{i % 9}" for i in STEPS], "categorical"),
        ("x", [f"town {i}" for i in SKEWED], "categorical max_levels"),
        ("x", [f"town {i % 120}" for i in range(N)], "left out"),
        ("zipcode", 10_001 + 911 * (STEPS % 8), "categorical"),
        ("Postal Code", 10_001.0 + SKEWED, "categorical max_levels"),
        ("homeZIP", 10_001 + np.arange(N) % 200, "left out"),
        ("lines_of_code", STEPS, ""),
        ("zip_income", 1000 * STEPS, ""),
    ],
)
def test_auto_understands_exported_columns(name, values, verdict):
    given = {"X": plain(N).assign(**{name: values}), "y": "y", **ONE | NO_PILOTS}
    arguments, left_out, _ = choose(given)
    found = [option for option in ("numeric", "categorical", "max_levels") if arguments.get(option)]
    assert " ".join(["left out"] * len(left_out) + found) == verdict


def test_new_rows_are_encoded_as_the_search_encoded_its_own(tmp_path):
    numeric = plain(N).round(2).assign(town=[f"town {i}" for i in SKEWED])
    frame = numeric.assign(a=[f"{a}%" for a in numeric.a], y=[f"${y}" for y in numeric.y])
    frame.insert(0, "id", range(N))
    cube = cwfa.search(frame, "y", auto=True, **ONE | NO_PILOTS)
    call = json.loads(cube.attrs["auto"])["call"]
    xr.testing.assert_equal(eval(call, {"cwfa": cwfa, "X": frame}), cube)
    np.testing.assert_array_equal(np.c_[cube.X, cube.y], numeric[["a", "b", "y"]])

    cwfa.save(cube, tmp_path / "cube.nc")
    fit = cwfa.load(tmp_path / "cube.nc").cwfa.best()
    assert len(fit.levels["town"]) == 30
    np.testing.assert_array_equal(fit.score_samples(frame, "y"), fit.score_samples(numeric, "y"))
    np.testing.assert_allclose(fit.predict(frame.iloc[3]), fit.predict(frame)[3:4])
    new, other = (fit.predict(frame.assign(town=name)) for name in ("new", "(other)"))
    np.testing.assert_array_equal(new, other)
    assert list(fit.sample(3).columns[:4]) == ["a", "b", "town", "y"]
    with pytest.raises(cwfa.InputError, match="holds '3 kg', but its numbers have the unit '%'"):
        fit.predict(frame.assign(a="3 kg"))


def test_the_printed_flags_reach_the_command_as_they_are(tmp_path):
    names = ["c\x1b[31m", "it's $(touch x)", "line\nbreak\\'é", "-o"]
    frame = plain(N).assign(**dict.fromkeys(names, 1), **{"-ostray.nc": ["p", "q"] * (N // 2)})
    record = choose({"X": frame, "y": "y", "progress": False, **NO_PILOTS})[2]
    assert (record["flags"] + record["call"]).isprintable()
    command = ["bash", "-c", f"printf '%s\\0' {record['flags']}"]
    words = subprocess.check_output(command, cwd=tmp_path).decode().split("\0")
    assert words[:4] == [f"--ignore={name}" for name in names]
    assert "--categorical= -ostray.nc" in words


def test_the_outcome_and_the_baselines_are_named():
    frame = plain(N)
    frame["y"] = pd.Categorical(np.where(frame.y > 0, "died", "survived"), ["survived", "died"])
    frame["dose"] = pd.Categorical.from_codes(STEPS % 3, ["placebo", "low", "high"])
    frame["site"] = pd.Categorical.from_codes(1 + STEPS % 2, ["unused", "east", "west"])
    with pytest.warns(cwfa.DataWarning) as caught:
        fit = cwfa.search(frame, "y", family="binomial", categorical=True, **ONE).cwfa.best()
    outcome, baselines = (str(note.message) for note in caught)
    assert "are those of 'survived'" in outcome
    assert "is 'high' and not 'placebo' in column 'dose'." in baselines
    title, table = intervals_table(fit, cwfa.bootstrap(fit, 5))
    for text in (fit.summary(), title + table.to_string()):
        assert "log-odds of y=survived" in text
        assert "dose=placebo vs high" in text


def test_a_class_that_is_too_small_is_named():
    labels = ["rare"] * 3 + ["common"] * (N - 3)
    words = "at least 4 rows, but of the labelled classes 'rare' has 3"
    with pytest.warns(cwfa.DataWarning, match=words):
        cube = cwfa.search(plain(N), "y", labels=labels, **ONE | {"G": 2})
    with pytest.raises(cwfa.InputError, match=words):
        cube.cwfa.best()
