"""Against values from other programs, and against the best fits known."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import cwfa_dask as cwfa
from tests.support import PAPER, real, shared


@pytest.mark.parametrize(
    ("name", "loglik", "count"), [("f_voles", -1879.2108, 26), ("banknote", -937.6624, 22)]
)
def test_one_group_matches_factanal_and_lm(name, loglik, count):
    cube = cwfa.search(*real(name)[:2], G=1, q=1)
    diagonal = cube.sel(model=cube.model.str.endswith("U"))
    np.testing.assert_allclose(diagonal.loglik, loglik, atol=0.01)
    assert (diagonal.n_params == count).all()


@pytest.mark.parametrize(
    ("name", "q", "loglik", "count"),
    [("f_voles", 5, -1800.7642, 71), ("banknote", 4, -729.9521, 55)],
)
def test_saturated_model_matches_mclust(name, q, loglik, count):
    X, y, truth = real(name)
    fit = cwfa.search(X, y, G=2, q=q, models="UUUC", init=truth, **PAPER).cwfa.best()
    assert (fit.loglik, fit.n_params) == (pytest.approx(loglik, abs=0.01), count)


def gaps_to(reference, name, cube):
    expected = (
        pd.read_csv(shared(f"reference/{reference}.csv"))
        .query("data == @name")
        .set_index(["model", "G", "q"])
    )
    return cube.loglik.to_series().reindex(expected.index) - expected.loglik, expected


def test_plain_runs_match_the_labelled_voles():
    X, y, species = real("f_voles")
    gaps, _ = gaps_to("labelled", "f_voles", cwfa.search(X, y, G=2, q=1, labels=species, **PAPER))
    np.testing.assert_allclose(gaps.xs(1, level="q"), np.zeros(16), atol=0.01)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("name", "q"), [("f_voles", 1), ("f_voles", 2), ("banknote", 1)])
def test_every_labelled_maximum_is_reached(name, q, seed):
    X, y, truth = real(name)
    gaps, _ = gaps_to("labelled", name, cwfa.search(X, y, G=2, q=q, labels=truth, seed=seed))
    np.testing.assert_allclose(gaps.xs(q, level="q"), np.zeros(16), atol=0.05)


@pytest.mark.parametrize("name", ["f_voles", "wine27", "olive", "wine", "banknote", "thyroid"])
@pytest.mark.slow
def test_most_cells_reach_the_best_known_fit(name):
    shared("reference")
    cube = cwfa.search(*real(name)[:2])
    gaps, expected = gaps_to("best_known", name, cube)
    assert (gaps.drop(1, level="G") >= -1).mean() >= 0.8
    assert cube.bic.max() >= expected.bic.max() - 3


@pytest.mark.parametrize("change", ["none", "columns", "offset", "many starts"])
@pytest.mark.slow
def test_the_voles_winner_is_stable(change):
    X, y, species = real("f_voles")
    X = X.iloc[:, ::-1] if change == "columns" else X
    X, y = (X + 1e9, y + 1e9) if change == "offset" else (X, y)
    fit = cwfa.search(X, y, n_starts=300 if change == "many starts" else 10).cwfa.best()
    assert (fit.model, fit.G, fit.q, round(fit.bic, 1)) == ("CCUU", 2, 1, -3849.2)
    assert round(adjusted_rand_score(species, fit.labels), 2) == 0.95


def test_microtus_classifies_its_unknown_rows():
    X, y, group = real("microtus")
    known = group != "unknown"
    fit = cwfa.search(X, y, G=2, labels=group.where(known)).cwfa.best()
    assert (fit.labels[known] == group[known]).all()
    assert (~known).sum() == 199
    assert set(fit.labels[~known]) == {"multiplex", "subterraneus"}
    assert (fit.classify(X, y)[known] == group[known]).mean() > 0.9
