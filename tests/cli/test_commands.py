"""The commands, run in this process but through the real entry point."""

import io
import json
import signal
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import cwfa_dask as cwfa
from benchmarks.common import COLUMNS
from cwfa_dask.cli import main
from cwfa_dask.cli.agreement import adjusted_rand
from tests.support import run_command, run_python, shared

SMALL = ["--response", "out", "-G", "3", "-q", "1", "--models", "ccuu,UUUU"]


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path, table, cube):
    monkeypatch.chdir(tmp_path)
    table.to_csv("data.csv", index=False)

    def call(*args):
        monkeypatch.setattr(sys, "argv", ["cwfa", *map(str, args)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ending:
            main()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        printed = capsys.readouterr()
        return SimpleNamespace(code=ending.value.code, out=printed.out, err=printed.err)

    return call


@pytest.mark.slow
def test_the_voles():
    done = run_command(
        "search", shared("data/f_voles.csv"), "--response", "Age", "--truth", "Species"
    )
    assert done.returncode == 0
    for text in (
        "Best: CCUU, G=2, q=1",
        "-3849.2",
        "ARI 0.95",
        "californicus",
        "models have no usable fit",
        "Regression of Age",
    ):
        assert text in done.stdout
    assert "Rows: 86" in done.stderr


@pytest.mark.parametrize("name", sorted(set(COLUMNS) - {"wine"}))
def test_every_real_file_gives_an_answer(cli, name):
    response, *others = COLUMNS[name]
    ignored = [flag for column in others for flag in ("--ignore", column)]
    done = cli(
        "search",
        shared(f"data/{name}.csv"),
        "--response",
        response,
        *ignored,
        "--n-starts",
        1,
        "--no-refine",
        "--json",
    )
    answer = json.loads(done.out)
    assert answer["best"]["bic"] == answer["ranking"][0]["bic"]
    assert len(answer["ranking"]) + sum(kind["cells"] for kind in answer["unusable"]) == 240


def test_flags_reach_the_search(cli, table):
    rows = np.arange(len(table))
    labels = np.where(
        rows < 30, np.array(["a", "b", "c"])[rows % 3], np.where(rows % 2, "", "dunno")
    )
    messy = table.assign(kind=labels, w=rows % 2 + 1, start=rows % 3, note="text", junk=0)
    messy.loc[50, "v1"] = np.nan
    messy.to_csv("messy.csv", sep=";", decimal=",")
    done = cli(
        *(
            "search",
            "messy.csv",
            *SMALL[2:],
            "--response",
            " OUT",
            "--labels",
            "kind",
            "--unknown",
            "dunno",
        ),
        *(
            "--sample-weight",
            "w",
            "--init",
            "start",
            "--ignore",
            "junk",
            "--missing",
            "drop",
            "--standardize",
        ),
        *(
            "--seed",
            3,
            "--tol",
            0.1,
            "--max-iter",
            50,
            "--n-starts",
            2,
            "--truth",
            "start",
            "-o",
            "cube.zarr",
        ),
    )
    assert "Dropped 1 of 240 rows" in done.err
    assert "note" in done.err
    assert "ARI" in done.out
    options = {
        "G": 3,
        "q": 1,
        "models": ["CCUU", "UUUU"],
        "seed": 3,
        "tol": 0.1,
        "max_iter": 50,
        "n_starts": 2,
    }
    with pytest.warns(cwfa.DataWarning):
        expected = cwfa.search(
            messy[table.columns],
            "out",
            labels=messy.kind.where(rows < 30),
            sample_weight=messy.w,
            init=messy.start,
            missing="drop",
            standardize=True,
            **options,
        )
    found = cwfa.load("cube.zarr")
    about = json.loads(found.attrs["data"])
    assert about.pop("recipe")["reading"]["decimal"] is not None  # a frame was never read
    assert about == json.loads(expected.attrs["data"])
    xr.testing.assert_identical(found.assign_attrs(data=expected.attrs["data"]), expected)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["search", "absent.csv", *SMALL], "absent.csv"),
        (["search", "data.csv", "--response", "outt"], "'out'"),
        (["search", "holed.csv", *SMALL], "column 'v1', line 5"),
        (["search", "data.csv", *SMALL, "-G", "1-1000000000"], "limit of 1,000"),
        (["search", "data.csv", *SMALL, "-q", "two"], "'two' is not a number"),
        (["search", "data.csv", *SMALL, "-G", "100"], "too few rows"),
        (["search", "data.csv", *SMALL, "--models", "VVV"], "unknown name"),
        (["search", "data.csv", *SMALL, "--ignore", "out"], "is the response"),
        (["search", "data.csv", *SMALL, "--unknown", "x"], "Give --labels"),
        (["search", "data.csv", *SMALL, "-o", "data.csv"], "is the input"),
        (["search", "data.csv", *SMALL, "-o", "no/cube.nc"], "Cannot write"),
        (["search", "data.csv", *SMALL, "-o", "cube.txt"], "must end in"),
        (["show", "data.csv"], "not a CWFA cube"),
        (["show", "cube.nc", "-G", "9"], "no G among [9]"),
        (["predict", "cube.nc", "data.csv", "-o", "./data.csv"], "is the input"),
        (["predict", "cube.nc", "holed.csv"], "column 'v1', line 5"),
        (["predict", "cube.nc", "narrow.csv"], "'v5'"),
        (["report", "cube.nc", "-o", "cube.nc"], "is the input"),
        (["status", "."], "no search stored"),
    ],
)
def test_bad_input_exits_with_two_and_a_reason(cli, table, cube, args, message):
    cwfa.save(cube, "cube.nc")
    table.assign(v1=table.v1.mask(table.index == 3)).to_csv("holed.csv", index=False)
    table.drop(columns="v5").to_csv("narrow.csv", index=False)
    done = cli(*args)
    assert (done.code, done.out) == (2, "")
    assert message in done.err


@pytest.mark.slow
def test_show_and_report(cli, cube, tmp_path):
    cwfa.save(cube, "cube.nc")
    fit = cube.sel(G=[2], q=[2]).cwfa.best("aic")
    answer = json.loads(
        cli("show", "cube.nc", "-G", 2, "-q", 2, "--criterion", "aic", "--varimax", "--json").out
    )
    assert (answer["best"]["model"], answer["best"]["loadings"]) == (
        fit.model,
        fit.varimax().tolist(),
    )
    assert answer["best"]["covariances"] == fit.covariances.tolist()
    text = cli("show", "cube.nc").out
    assert "24 skipped: too many factors" in text
    assert "Loadings" in text
    assert cli("report", "cube.nc", "-o", "page.html").code == 0
    assert f"model {cube.cwfa.best().model} with G = 3" in (tmp_path / "page.html").read_text()


def test_show_simulates(cli, cube):
    cwfa.save(cube, "cube.nc")
    rows = pd.read_csv(io.StringIO(cli("show", "cube.nc", "-G", 2, "--sample", 9, "--seed", 4).out))
    pd.testing.assert_frame_equal(rows, cube.sel(G=2).cwfa.best().sample(9, seed=4))
    assert cli("show", "cube.nc", "--sample", 0).code == 2
    assert cli("show", "cube.nc", "--sample", 9, "--json").code == 2


def test_predictions_keep_the_rows_and_write_no_formulas(cli, cube, table):
    cwfa.save(cube, "cube.nc")
    fit, rows = cube.cwfa.best(), table.iloc[::-40, ::-1].assign(group="=1+1", code="007")
    rows.iloc[1, 0] = rows.iloc[2, 1] = np.nan
    rows.to_csv("new.csv")
    assert cli("predict", "cube.nc", "new.csv", "--missing", "drop", "-o", "out.csv").code == 0
    written = pd.read_csv("out.csv", index_col=0, dtype={"code": str})
    assert written.index.tolist() == rows.index.tolist()
    assert (set(written.group), set(written.code)) == ({"'=1+1"}, {"007"})
    assert written.predicted_out.isna().tolist() == [False, False, True, False, False, False]
    np.testing.assert_allclose(written.predicted_out[:2], fit.predict(rows[:2]))
    densities = [*fit.score_samples(rows[:1], "out"), *fit.score_samples(rows[1:2])]
    np.testing.assert_allclose(written.log_density[:2], densities)
    assert written.group_[3:].tolist() == fit.classify(rows[3:], "out").tolist()


@pytest.mark.parametrize(
    ("name", "shape"),
    [("homes", (400, 9)), ("wine", (178, 14)), ("example1", (175, 7)), ("example2", (235, 7))],
)
def test_examples(cli, name, shape):
    assert cli("example", name, "-o", "example.csv").code == 0
    assert pd.read_csv("example.csv").shape == shape


def test_help_imports_nothing_heavy():
    code = (
        "import sys, cwfa_dask.cli; print({'numpy', 'pandas', 'numba', 'dask'} & set(sys.modules))"
    )
    assert run_python(code) == "set()\n"


@pytest.mark.parametrize("sizes", [(1, 1), (1, 3), (2, 2), (5, 3)])
def test_the_rand_index_is_scikit_learns(sizes):
    a, b = np.random.default_rng(0).integers(sizes, size=(60, 2)).T
    b[:30] = a[:30] % sizes[1]
    assert adjusted_rand(pd.crosstab(a, b)) == pytest.approx(adjusted_rand_score(a, b))


def test_reading_flags_reach_search_and_predict(cli, table):
    turned = table.assign(out=table["out"].mask(table.index == 3, -999)).T
    turned.to_csv("turned.csv", header=False, index=False)
    flags = ["--transpose", "--names", ",".join(table), "--na-values", "-999,refused"]
    done = cli("search", "turned.csv", *SMALL, *flags, "--missing", "drop", "-o", "cube.nc")
    assert done.code == 0
    assert np.flatnonzero(cwfa.load("cube.nc").cwfa.best().labels < 0).tolist() == [3]
    done = cli("predict", "cube.nc", "turned.csv", *flags)
    assert f"{len(table) - 1} rows with out and 1 without" in done.err


def test_a_repeated_name_may_be_ignored_but_is_no_response(cli, table):
    notes = pd.DataFrame({"a": table.index, "b": table.index**2}).set_axis(["note"] * 2, axis=1)
    pd.concat([table, notes], axis=1).to_csv("twice.csv", index=False)
    done = cli("search", "twice.csv", *SMALL, "--ignore", "note")
    assert f"Covariates ({table.shape[1] - 1})" in done.err
    assert "several columns" in cli("search", "twice.csv", "--response", "note").err


def test_predict_copies_cells_as_they_are(cli, table):
    cli("search", "data.csv", *SMALL, "-o", "cube.nc")
    copied = {"change": ["-3,6", "+1,5", "007"], "region": ["NA", "EU", "?"], "f": ["=1+1"] * 3}
    table[:3].assign(**copied).to_csv("new.csv", sep=";", decimal=",", index=False)
    out = cli("predict", "cube.nc", "new.csv").out
    written = pd.read_csv(io.StringIO(out), dtype=str, keep_default_na=False)
    assert written[list(copied)].to_dict("list") == copied | {"f": ["'=1+1"] * 3}


def test_predict_reads_a_sample_whose_names_look_like_formulas(cli, table):
    table.rename(columns={"v1": "-log10p", "v2": "=b"}).to_csv("data.csv", index=False)
    cli("search", "data.csv", *SMALL, "-o", "cube.nc")
    with open("sample.csv", "w") as stream:
        stream.write(cli("show", "cube.nc", "--sample", "20").out)
    done = cli("predict", "cube.nc", "sample.csv")
    assert "20 rows with out" in done.err
    assert ",'-log10p," in done.out


def test_predict_takes_no_covariate_for_an_unnamed_response(cli, table):
    X = table[["v1", "v2", "v3"]].set_axis(["x", "y", "z"], axis=1)
    cube = cwfa.search(X, table["out"].to_numpy(), G=2, q=1, models="UUUU")
    cwfa.save(cube, "cube.nc")
    X.to_csv("new.csv", index=False)
    written = pd.read_csv(io.StringIO(cli("predict", "cube.nc", "new.csv").out))
    np.testing.assert_allclose(written["log_density"], cube.cwfa.best().score_samples(X))
