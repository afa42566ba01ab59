"""`cwfa predict` reads a file as the search read it."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from click.testing import CliRunner

import cwfa_dask as cwfa
from cwfa_dask.cli.predict_command import predict
from cwfa_dask.cli.table_commands import search

pytestmark = pytest.mark.filterwarnings("ignore::cwfa_dask.DataWarning")

SMALL = ["-G", "1", "-q", "0", "--models", "CCCC", "--n-starts", "1", "--missing", "model"]
LEVELS = "dose,children,town,arm"
R_TYPES = {"children": object, "town": "category", "arm": object}
ARMS = {1: "placebo", 2: "drug"}


def run(command, *words):
    done = CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def truth(seed, n=120):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {
            "x": rng.normal(size=n).round(2),
            "count": rng.integers(1001, 9999, n).astype(float),
            "dose": rng.choice([0.5, 1.5], n),
            "children": rng.choice(["0", "01", "2", "3+"], n),
            "town": rng.choice(["Łódź", "Plzeň", "none"], n),
            "arm": rng.choice(list(ARMS.values()), n),
        }
    )
    effects = rows[LEVELS.split(",")].apply(lambda column: pd.factorize(column)[0]).sum(axis=1)
    rows["y"] = (rows.x + rows["count"] / 3000 + effects + rng.normal(size=n)).round(2)
    rows.loc[::17, "x"] = np.nan
    return rows


def coded(rows):
    return rows.assign(arm=rows.arm.map({label: float(code) for code, label in ARMS.items()}))


def european(rows, path):
    grouped = rows["count"].map(lambda count: f"{count:,.0f}".replace(",", "."))
    rows.assign(count=grouped).to_csv(path, sep="\t", decimal=",", index=False, encoding="cp1250")


def second_sheet(rows, path):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        rows[::-1].to_excel(book, sheet_name="old", index=False)
        rows.to_excel(book, sheet_name="new", index=False)


def labelled(write):
    return lambda rows, path: write(coded(rows), path, variable_value_labels={"arm": ARMS})


def arff(rows, path):
    kinds = {name: "numeric" if own.dtype == float else "string" for name, own in rows.items()}
    head = "".join(f"@attribute {name} {kind}\n" for name, kind in kinds.items())
    body = rows.to_csv(header=False, index=False)
    path.write_text(f"@relation r\n{head}@data\n{body}", encoding="utf-8")


FORMATS = {
    "csv": (lambda rows, path: rows.to_csv(path), []),
    "european": (european, ["--encoding", "cp1250"]),
    "no header": (
        lambda rows, path: rows.to_csv(path, header=False, index=False),
        ["--names", f"x,count,{LEVELS},y"],
    ),
    "transposed": (lambda rows, path: rows.T.to_csv(path), ["--transpose"]),
    "workbook": (second_sheet, ["--sheet", "new"]),
    "parquet": (lambda rows, path: rows.astype({"arm": "category"}).to_parquet(path), []),
    "spss": (labelled(pyreadstat.write_sav), []),
    "stata": (labelled(pyreadstat.write_dta), []),
    "sas": (pyreadstat.write_xport, []),
    "r": (lambda rows, path: rdata.write_rds(path, rows.astype(R_TYPES)), []),
    "arff": (arff, []),
}


@pytest.mark.parametrize("name", FORMATS)
def test_predictions_are_those_of_the_true_frame(name, tmp_path):
    rows, (write, flags) = truth(list(FORMATS).index(name)), FORMATS[name]
    file, cube = tmp_path / "rows", tmp_path / "cube.nc"
    write(rows.fillna({"x": -999}), file)
    roles = ["--response", "y", "--categorical", LEVELS, "--na-values=-999"]
    run(search, file, *roles, *flags, *SMALL, "-o", cube)
    fit = cwfa.load(cube).cwfa.best()
    assert set(fit._source.levels["children"]) == {"0", "01", "2", "3+"}
    expected = fit.predict(rows.drop(columns="y"))
    assert np.corrcoef(expected, rows.y)[0, 1] > 0.7

    def predicted():
        return pd.read_csv(io.StringIO(run(predict, cube, file))).predicted_y

    np.testing.assert_allclose(predicted(), expected)
    # A few rows, which show less of each column's kind, and then a plain file in another order.
    few = np.flatnonzero(rows.children == "01")[:3]
    write(rows.fillna({"x": -999}).iloc[few].reset_index(drop=True), file)
    np.testing.assert_allclose(predicted(), expected[few])
    plain = coded(rows) if name in ("spss", "stata") else rows
    plain.iloc[:, ::-1].to_csv(file, index=False)
    np.testing.assert_allclose(predicted(), expected)


def test_a_labelled_response_and_a_search_from_python(tmp_path):
    rows, file, cube = truth(0)[["count", "y", "arm"]], tmp_path / "rows", tmp_path / "cube.nc"
    labelled(pyreadstat.write_dta)(rows.assign(y=rows.y.mask(rows.index < 3, -9)), file)
    frame = cwfa.read_table(file, na_values=[-9])
    options = {"G": 1, "q": 0, "models": "CCCC", "family": "binomial", "missing": "model"}
    cwfa.save(found := cwfa.search(frame, "arm", **options), cube)
    answers = pd.read_csv(io.StringIO(run(predict, cube, file)))
    np.testing.assert_allclose(answers.predicted_arm, found.cwfa.best().predict(frame))


def test_a_partitioned_folder_with_an_empty_part(tmp_path):
    rows, cube = truth(1), tmp_path / "cube.nc"
    rows.to_parquet(tmp_path / "in", partition_cols=["children"], index=False)
    rows[:0].to_parquet(tmp_path / "in/empty.parquet")
    run(search, tmp_path / "in", "--response", "y", "--categorical", LEVELS, *SMALL, "-o", cube)
    run(predict, cube, tmp_path / "in", "-o", tmp_path / "out")
    answers = pd.read_parquet(tmp_path / "out").sort_values("children", kind="stable")
    expected = cwfa.load(cube).cwfa.best().predict(rows.sort_values("children", kind="stable"))
    np.testing.assert_allclose(answers.predicted_y, expected)
