import numpy as np
import pytest
import xarray as xr

import cwfa_dask as cwfa
from tests.support import PAPER, run_python

SELECTIONS = {
    "all": lambda c: c,
    "lists": lambda c: c.sel(G=[2, 1], model=["UUUU", "CCCC"]),
    "scalar": lambda c: c.sel(G=2),
    "one cell": lambda c: c.sel(model="CUUC", G=2, q=2),
    "positions": lambda c: c.isel(model=slice(3, 9), q=-1),
    "masked": lambda c: c.where(c.n_params < 45),
    "dropped": lambda c: c.where((c.G == 2) & (c.q > 1), drop=True),
    "transposed": lambda c: c.transpose("q", "factor", ...),
    "stacked": lambda c: c.stack(cell=["model", "G"]).isel(cell=slice(0, 20)),
    "points": lambda c: c.sel(G=xr.DataArray([1, 2], dims="i"), q=xr.DataArray([2, 1], dims="i")),
}


@pytest.mark.parametrize("criterion", ["bic", "icl", "aic"])
@pytest.mark.parametrize("name", SELECTIONS)
def test_best_and_ranking_of_any_selection(cube, name, criterion):
    part = SELECTIONS[name](cube)
    fit, ranking = part.cwfa.best(criterion), part.cwfa.ranking(criterion)
    scores = np.sort(part[criterion].values[part[criterion].notnull().values])[::-1]
    np.testing.assert_array_equal(ranking[criterion], scores)
    np.testing.assert_array_equal(ranking.gap, scores[0] - scores)
    np.testing.assert_array_equal(ranking.within_1pct, scores >= 1.01 * scores[0])
    assert getattr(fit, criterion) == scores[0]
    whole = cube.cwfa.fit(fit.model, G=fit.G, q=fit.q)
    np.testing.assert_array_equal(fit.loadings, whole.loadings)
    np.testing.assert_array_equal(fit.labels, whole.labels)


def test_ties_go_to_fewer_parameters(cube):
    level = cube.assign(bic=cube.bic * 0)
    assert level.cwfa.ranking().n_params.is_monotonic_increasing
    assert cube.sel(G=1, q=1).cwfa.best().model in ("CCCC", "CCCU")


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda c: c.sel(model="UUUU", q=4).cwfa.best(), "3 skipped: too many factors"),
        (lambda c: c.where(c.G > 9).cwfa.best(), "left out by the selection"),
        (lambda c: c.sel(G=[]).cwfa.ranking(), "it is empty"),
        (lambda c: c.cwfa.fit("UUUU", 2, 4), "is skipped: too many factors"),
        (lambda c: c.cwfa.fit("UUUU", 7, 1), "G=7 is not in this selection"),
        (lambda c: c.cwfa.fit("UUUU", 2), "Say which q"),
        (lambda c: c.cwfa.best("dic"), "criterion must be"),
        (lambda c: c.isel(covariate=[0, 1]).cwfa.best(), "all of its components, covariates"),
        (lambda c: c.where(c.proportion > 0.1).cwfa.best(), "masks cells by component"),
        (lambda c: c[["bic"]].cwfa.best(), "lacks status"),
        (lambda c: xr.Dataset().cwfa.best(), "not a CWFA cube"),
    ],
)
def test_a_query_without_an_answer_says_why(cube, query, message):
    with pytest.raises(cwfa.InputError, match=message):
        query(cube)


def test_warnings_name_the_edge_and_a_lone_optimum(cube):
    assert "Try more groups." in " ".join(cube.cwfa.fit("CCCU", 3, 1).warnings)
    assert "edge" not in " ".join(cube.cwfa.fit("CCCU", 2, 1).warnings)
    assert cube.cwfa.best().summary().count("only once") == 0
    assert "only once" in cube.assign(n_reached=cube.n_reached * 0 + 1).cwfa.best().summary()


def test_combining_keeps_each_cells_better_fit(table, cube):
    other = cwfa.search(table, "out", G=[3, 4], q=1, keep_data=False, **PAPER)
    both = cwfa.combine(other, cube)
    expected = np.fmax(*xr.align(cube.loglik, other.loglik, join="outer")).sel(model=cube.model)
    np.testing.assert_array_equal(both.loglik, expected)
    assert (both.status.sel(G=4, q=2) == "pending").all()
    np.testing.assert_array_equal(
        both.cwfa.fit("UUUU", 4, 1).slope, other.cwfa.fit("UUUU", 4, 1).slope
    )
    assert len(both.cwfa.best().labels) == len(table)
    xr.testing.assert_identical(cwfa.combine(cube.sel(G=2), cube.where(cube.G != 2)), cube)
    with pytest.raises(cwfa.InputError, match="differ in y"):
        cwfa.combine(cube, cwfa.search(table.assign(out=-table.out), "out", G=1, q=1))


@pytest.mark.parametrize("imports", ["cwfa_dask, xarray", "xarray, cwfa_dask"])
def test_the_accessor_is_there_in_either_order_of_import(cube, tmp_path, imports):
    cwfa.save(cube, tmp_path / "cube.nc")
    code = f"import sys, {imports}; fit = xarray.open_dataset(sys.argv[1]).cwfa.best()"
    code += "; print(fit, 'numba' in sys.modules)"
    assert run_python(code, tmp_path / "cube.nc") == f"{cube.cwfa.best()} False\n"


def test_a_mostly_collapsed_cube_points_to_the_ridge(cube):
    collapsed = cube.assign(status=cube.status.where(cube.G == 1, "degenerate"))
    assert 'ridge="auto"' in " ".join(collapsed.cwfa.best().warnings)
    assert "ridge" not in cube.cwfa.best().summary()
    with pytest.raises(cwfa.InputError, match=r"No usable cell.*ridge=.auto"):
        collapsed.sel(G=2).cwfa.best()
