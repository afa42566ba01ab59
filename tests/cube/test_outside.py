"""The enumeration, and variables that took no part in the fit."""

import numpy as np
import pandas as pd
import pytest

import cwfa_dask as cwfa


@pytest.fixture(scope="module")
def overlapping():
    """A cube of two groups that overlap, and outside variables that differ between them."""
    rng = np.random.default_rng(0)
    group = rng.random(4000) < 0.4
    X = rng.normal(size=(4000, 2)) + 1.5 * group[:, None]
    y = X[:, 0] + group + rng.normal(size=4000)
    outside = pd.DataFrame(
        {
            "age": 30 + 10 * group + 5 * rng.normal(size=4000),
            "noise": rng.normal(size=4000),
            "owner": np.where(rng.random(4000) < 0.2 + 0.6 * group, "yes", "no"),
        }
    )
    return cwfa.search(X, y, G=[1, 2], q=0, models="CCCC", n_starts=2), outside


def test_the_enumeration_follows_its_formulas(overlapping):
    cube, _ = overlapping
    table, fit = cube.cwfa.enumeration(), cube.cwfa.fit(G=2)
    z, row = fit.memberships, table.loc[2]
    assert table.index.tolist() == [1, 2]
    assert row.sabic == pytest.approx(2 * fit.loglik - 13 * np.log(4002 / 24))
    entropy = -(z * np.log(z)).sum()
    assert row.relative_entropy == pytest.approx(1 - entropy / 4000 / np.log(2), abs=1e-3)
    means = [z[z.argmax(1) == g, g].mean() for g in (0, 1)]
    assert row.least_mean_posterior == pytest.approx(min(means))
    assert (row.smallest, row.bic) == (fit.proportion.min(), fit.bic)


def test_the_correction_undoes_the_mixing_of_assigned_groups(overlapping):
    cube, outside = overlapping
    fit = cube.cwfa.best()
    table = fit.relate(outside)
    assert np.ptp(outside.age.groupby(fit.labels).mean()) < 8.3
    for variable, truth in {"age": [30, 40], "owner=yes": [0.2, 0.8]}.items():
        own = table.loc[variable].sort_values("estimate")
        assert (np.abs(own.estimate - truth) < 3 * own.se).all()
        assert (own.p_value < 1e-6).all()
    assert (table.loc["noise"].p_value > 0.05).all()


def test_with_known_groups_it_gives_their_means_and_weights_are_copies():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(60, 3)), columns=["x", "y", "v"])
    table = table.assign(g=np.arange(60) % 2, w=rng.integers(0, 4, 60), v=table.v.mask(table.x > 1))
    cube = cwfa.search(
        table.drop(columns="v"), "y", 2, labels="g", sample_weight="w", models="CCCC"
    )
    found = cube.cwfa.best().relate(table.v)
    copies = table.loc[table.index.repeat(table.w)].groupby("g").v
    np.testing.assert_allclose(found.estimate, copies.mean())
    np.testing.assert_allclose(found.se, copies.sem(ddof=0))


def test_unsuitable_outside_variables(overlapping):
    fit, outside = overlapping[0].cwfa.best(), overlapping[1]
    with pytest.raises(cwfa.InputError, match="10 rows, and the search had 4,000"):
        fit.relate(outside.head(10))
    odd = pd.DataFrame({"id": outside.index.astype(str), "same": 0.1, "empty": np.nan})
    with pytest.warns(cwfa.DataWarning, match="'id' is left out"):
        table = fit.relate(odd)
    assert table.p_value.isna().all()
    assert table.estimate.fillna(-1).tolist() == [0.1, 0.1, -1, -1]
    with pytest.warns(cwfa.DataWarning, match="took part in the fit"):
        fit.relate(outside.rename(columns={"age": "x1"}))
