"""Plots, the report and the commands on every kind of component."""

import html
import io
import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cwfa_dask as cwfa
from cwfa_dask import cli
from cwfa_dask.present import row_plots
from cwfa_dask.present.opening import findings
from cwfa_dask.present.report import render
from cwfa_dask.present.style import colour
from tests.filled import COMBINATIONS, cube_of, drawn, holed, rivals

combinations = pytest.mark.parametrize("name", COMBINATIONS)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def output(*args):
    result = CliRunner().invoke(cli.cwfa, list(map(str, args)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.filterwarnings("error")
@combinations
def test_the_report(name):
    cube = rivals(**COMBINATIONS[name])
    page = render(cube, "bic", cube.cwfa.consensus(3))
    for words in ("fall into 3 groups", "How the fits vote", "Residuals", "The oddest rows"):
        assert words in page
    assert ("<h2>Loadings" in page) == bool(COMBINATIONS[name]["q"])
    assert ">nan<" not in page
    assert page.count("<tr") < 250


@combinations
def test_show_and_predict(name, tmp_path):
    cube, path = rivals(**COMBINATIONS[name]), tmp_path / "cube.nc"
    cwfa.save(cube, path)
    fit, answer = cube.cwfa.best(), cube.cwfa.consensus()
    text = output("show", path, "--consensus")
    shown = answer.summary()  # but for its tables, if they are the best fit's
    assert (shown.partition("\n\n")[0] if answer._defers else shown) in text
    assert len(text.splitlines()) < 250  # of 400 columns 25 are shown, each slope above its error
    found = json.loads(output("show", path, "--consensus", "--json"), parse_constant=pytest.fail)
    assert found["consensus"]["G"] == answer.G
    assert found["best"].get("level_slope", [[], []]) == fit.level_slope.tolist()
    assert ("covariances" in found["best"]) == (name != "wide")
    rows = holed(fit.sample(20).drop(columns="group"), 0.1).assign(note="x")
    rows.to_csv(tmp_path / "new.csv", index=False)
    for model, flags in [(fit, []), (answer, ["--consensus"])]:
        written = pd.read_csv(io.StringIO(output("predict", path, tmp_path / "new.csv", *flags)))
        np.testing.assert_allclose(written.predicted_out, model.predict(rows))
        np.testing.assert_array_equal(written.group, model.classify(rows, "out"))
    np.testing.assert_allclose(written[["lower_out", "upper_out"]], answer.predict_interval(rows))


def test_intervals_in_show_and_the_report(cube, tmp_path):
    cwfa.save(cube, path := tmp_path / "cube.nc")
    ends = cwfa.bootstrap(cube.cwfa.best(), 20).isel(component=1, covariate=2)
    words = f"{ends.slope_lower.item():.2f} to {ends.slope_upper.item():.2f}"
    assert words in output("show", path, "--bootstrap", 20)
    assert words in output("report", path, "--bootstrap", 20, "-o", "-")
    found = json.loads(output("show", path, "--bootstrap", 20, "--json"))["bootstrap"]
    assert found["slope_se"][1][2] == ends.slope_se


def test_one_covariate_shows_each_groups_line():
    fit = cube_of(drawn(2, 1, 0), 100).cwfa.best()
    ((ax,),) = cwfa.plots.scatter_matrix(fit)
    assert sum(len(points.get_offsets()) for points in ax.collections) == 100
    for g, line in zip(range(2), ax.lines, strict=True):
        x, y = line.get_data()
        np.testing.assert_allclose(y, fit.intercept[g] + fit.slope[g, 0] * x)
    assert len(cwfa.plots.scatter_matrix(fit, ["v0"])[0, 1].lines) == 2
    assert "no factors" in cwfa.plots.loadings(fit).texts[0].get_text()


def test_slopes_of_levels_are_shown_without_the_baselines():
    fit = cube_of(drawn(2, 1, 0, (3,))).cwfa.best()
    ax = cwfa.plots.coefficients(fit)
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "v0",
        "c0=L1 vs L0",
        "c0=L2 vs L0",
    ]
    np.testing.assert_allclose(ax.collections[1].get_offsets()[1:, 0], fit.level_slope[1, 1:])


def test_residuals_are_standardised():
    fit, axes = cube_of(drawn(1), 50).cwfa.best(), plt.subplots(1, 2)[1]
    row_plots.residuals(fit, axes)
    table = fit.sample(50)
    expected = (table.out - fit.predict(table)) / np.sqrt(fit.sigma2[0])
    shown = axes[0].collections[0].get_offsets()[:, 1]
    np.testing.assert_allclose(np.sort(shown), np.sort(expected), atol=1e-9)


def test_the_opening_names_what_differs_and_what_is_wild():
    theta = drawn(2, 3, 0) | {"mu": np.array([[0, 0, 0], [0, 9.0, 0]])}
    cube = cube_of(theta | {"slope": np.array([[1, 1, -2], [1, 1, 3.0]])}, 200).copy(deep=True)
    fit = cube.cwfa.best()
    count, apart, slopes = findings(fit, fit, cube.cwfa.ranking(), True)
    assert "200 rows fall into 2 groups" in count
    assert re.fullmatch(r".* most in 'v1', from 0.0+ in group 0 to 9.0+ in group 1.", apart)
    assert re.search(r"differ for 'v2', from -2.0+ in group 0 to 3.0+ in group 1.$", slopes)
    assert len(findings(fit, fit, cube.cwfa.ranking(), False)) == 1
    cube.y.values[3] += 50
    assert "chance does not explain 1 of them" in render(cube, "bic")


def test_the_opening_has_no_difference_that_rests_on_one_row():
    rng = np.random.default_rng(0)
    group, x = np.arange(300) % 2, rng.normal(size=300)
    table = pd.DataFrame({"x": x + 9 * group, "kind": "a", "y": x + rng.normal(size=300)})
    table.loc[[*range(0, 80, 2), 1], "kind"] = "b"
    table.loc[1, "y"] += 6
    cube = cwfa.search(table, "y", 2, labels=group, models="CCCC", categorical=True)
    page = render(cube, "bic")
    assert cube.cwfa.best().compare_slopes().p_value["kind"] < 1e-6
    assert "kind" not in re.search("In the regression of y.*", page)[0]
    assert "kind=b in group 1 rests on one or two rows" in page


COUNTS = {"family": "negative_binomial", "zero_inflated": True, "exposure": "days"}
ROLES = {
    "no clustered column": {"cluster_on": [], "shared_slopes": "b", "subject": "person"},
    "no regressor": {"regress_on": [], "sample_weight": "days", "weight_type": "survey"},
    "some of each": COUNTS | {"cluster_on": ["a", "b", "c"], "regress_on": ["d", "kind"], "q": 1},
    "a category alone": {"family": "gamma", "zero_inflated": True, "cluster_on": "kind"},
}


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::cwfa_dask.DataWarning")
@pytest.mark.parametrize("name", ROLES)
def test_roles_and_families_in_every_output(name, tmp_path):
    rng, group = np.random.default_rng(0), np.arange(400) % 2
    table = pd.DataFrame(rng.normal(size=(400, 4)) + 3 * group[:, None], columns=list("abcd"))
    table["kind"] = np.where(rng.random(400) < 0.2 + 0.6 * group, "u", "v")
    table["y"] = rng.poisson(np.exp(1 + 3 * group + 0.3 * (table.d - 3 * group)))
    options = {"q": 0, "models": "CCCC", "categorical": True, "n_starts": 2} | ROLES[name]
    extra = {"days": rng.uniform(1, 1.2, 400), "person": np.arange(400) % 100}
    table = table.assign(**{key: own for key, own in extra.items() if key in options.values()})
    cwfa.save(cube := cwfa.search(table, "y", [1, 2], **options), path := tmp_path / "cube.nc")
    table.assign(other=group + rng.normal(size=400)).to_csv(tmp_path / "more.csv", index=False)
    flags = ["--relate", tmp_path / "more.csv", "--bootstrap", 5, "--n-threads", 1]
    text, page = (
        output("show", path, *flags),
        output("report", path, *flags, "--n-boot", 2, "-o", "-"),
    )
    found = json.loads(output("show", path, *flags, "--json"), parse_constant=pytest.fail)
    assert [row["variable"] for row in found["outside"]][-2:] == ["other"] * 2
    assert not re.search(r"\bnan\b|\de-\d", text + re.sub("base64,[^>]*", "", page), re.IGNORECASE)
    titles = re.findall("<h2>(.*?)</h2>", page)
    order = ["The number of groups", "Coefficients", "Tests of the number of groups", "Methods"]
    assert [title for title in titles if title in order] == order
    tables = re.findall("<table.*?</table>", page, re.DOTALL)
    assert len(set(tables)) == len(tables)
    names = {"table": table, "sample_weight": extra["days"]}
    exec(html.unescape(re.search("<pre>(.*?)</pre>", page, re.DOTALL)[1]), names)
    np.testing.assert_array_equal(names["cube"].loglik, cube.loglik)


def test_no_colour_repeats():
    assert len(set(map(colour, range(40)))) == 40
