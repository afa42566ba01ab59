"""Real groups are found, and false ones are not."""

import datetime

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import cwfa_dask as cwfa
from cwfa_dask.data.examples import simulate
from tests.soundness import check_sound
from tests.support import PAPER, mixture


@pytest.mark.parametrize(
    ("name", "cell"), [("example1", ("UUCU", 2, 2)), ("example2", ("CUUC", 3, 2))]
)
def test_the_papers_examples_select_their_model(name, cell):
    table = simulate(name, 0)
    fit = cwfa.search(table.drop(columns="group"), "y", G=[2, 3, 4], q=[1, 2]).cwfa.best()
    assert (fit.model, fit.G, fit.q) == cell
    assert adjusted_rand_score(table.group, fit.labels) > 0.95


def test_a_spurious_group_wins_only_when_it_is_allowed():
    X, y, _ = mixture(n=80, G=1)
    y[:9] = X[:9] @ np.linalg.lstsq(X, y)[0] + 1e-4 * np.random.default_rng(0).normal(size=9)
    init = np.arange(80) < 9
    options = {"G": [1, 2], "q": 1, "init": init}
    assert cwfa.search(X, y, keep_spurious=True, **options).cwfa.best().G == 2
    guarded = cwfa.search(X, y, **options)
    assert guarded.cwfa.best().G == 1
    check_sound(guarded, X, y)
    labelled = cwfa.search(X, y, G=2, q=1, labels=init.astype(int)).cwfa.best()
    assert labelled.sigma2[1] < 1e-6


def test_noise_cut_into_slices_is_no_answer():
    X, y, _ = mixture(n=62, p=8, G=1)
    assert cwfa.search(X, y, G=[1, 4, 5], q=1, keep_spurious=True).cwfa.best().G > 1
    assert cwfa.search(X, y, G=[1, 4, 5], q=1).cwfa.best().G == 1


def test_small_groups_apart_in_x_may_all_be_tight():
    X, _, groups = mixture(n=45, G=3, gap=6.0)
    y = X[np.arange(45), groups] + 0.01 * np.random.default_rng(0).normal(size=45)
    assert (
        adjusted_rand_score(groups, cwfa.search(X, y, G=[1, 2, 3, 4], q=1).cwfa.best().labels) == 1
    )


def test_a_small_tight_group_apart_in_x_is_found():
    X, y, _ = mixture(n=300, G=1)
    X[:18] += 8
    y[:18] = X[:18].sum(1) + 0.05 * np.random.default_rng(0).normal(size=18)
    fit = cwfa.search(X, y, G=[1, 2, 3], q=1).cwfa.best()
    assert adjusted_rand_score(np.arange(300) < 18, fit.labels) == 1
    assert fit.sigma2.min() < 0.01


def test_a_group_of_one_percent_is_found_through_the_subsample():
    X, y, _ = mixture(n=100_000, G=2, gap=2.0)
    X[:1000], y[:1000], _ = mixture(n=1000, G=1, seed=1)
    X[:1000] += [8, -8, 0, 8, 0]
    cube = cwfa.search(X, y, G=[2, 3], q=1, models="UUCU")
    fit = cube.cwfa.best()
    assert fit.G == 3
    assert (
        adjusted_rand_score(np.arange(100_000) < 1000, fit.labels == fit.proportion.argmin()) > 0.9
    )
    assert check_sound(cube, X, y) == 2


@pytest.mark.parametrize("given_as", ["labels", "init"])
def test_a_rare_known_group_survives_the_subsample(given_as):
    X, y, _ = mixture(n=30_000, G=1)
    X[:12] += 9
    labels = np.where(np.arange(30_000) < 12, "rare", None)
    labels[100:120] = "common"
    known = {given_as: labels if given_as == "labels" else labels == "rare"}
    fit = cwfa.search(X, y, G=2, q=1, models="CCCU", **known).cwfa.best()
    assert np.flatnonzero(fit.labels == fit.labels[0]).tolist() == list(range(12))


@pytest.mark.parametrize(
    ("classes", "unknown", "extra"),
    [
        (["b", "a"], None, "new 1"),
        ([7, 3], -1, 8),
        ([0.5, 1.5], np.nan, "new 1"),
        ([True, False], None, "new 1"),
        ([("a", 1), datetime.date(2020, 1, 2)], None, "new 1"),
    ],
)
def test_labels_come_back_by_name_and_a_further_class_is_found(classes, unknown, extra, tmp_path):
    X, y, groups = mixture(n=240, G=3, gap=5.0)
    labels = np.fromiter(
        (classes[g] if g < 2 and i < 30 else unknown for i, g in enumerate(groups)), object
    )
    cube = cwfa.search(X, y, G=[1, 2, 3], q=1, models="CCUU", labels=labels)
    assert cube.reason.sel(G=1).item() == "fewer groups than the 2 known classes"
    cwfa.save(cube, tmp_path / "cube.nc")
    assert cwfa.load(tmp_path / "cube.nc").cwfa.best().labels.tolist() == [
        [*classes, extra][g] for g in groups
    ]


def test_init_is_matched_to_the_known_classes():
    X, y, groups = mixture()
    labels = np.where(np.arange(200) < 10, groups, -1)
    cube = cwfa.search(X, y, G=2, q=1, labels=labels, init=1 - groups, **PAPER)
    assert cube.origin.sel(model="CCCC").item() == "init"
    assert (cube.cwfa.best().labels == groups).all()


@pytest.mark.filterwarnings("ignore::cwfa_dask.DataWarning")
@pytest.mark.parametrize(
    ("fault", "model", "reason"),
    [
        ("small", "CCCC", "shrank below the 7 rows"),
        ("constant", "CCCC", "constant or collinear"),
        ("exact", "UCCC", "fits exactly"),
    ],
)
def test_collapsed_cells_say_why(fault, model, reason):
    X, y, groups = mixture()
    if fault == "small":
        groups = (np.arange(200) < 6).astype(int)
    elif fault == "constant":
        X[groups == 1, 0] = 2.0
    else:
        y[groups == 1] = X[groups == 1].sum(1)
    cell = cwfa.search(X, y, G=2, q=1, labels=groups).sel(model=model).squeeze(["G", "q"])
    assert cell.status == "degenerate"
    assert reason in cell.reason.item()
    assert cell.bic.isnull()


def test_a_heywood_case_is_floored_flagged_and_usable():
    correlation = np.array([[1, 0.8, 0.8], [0.8, 1, 0.45], [0.8, 0.45, 1]])
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal(np.zeros(3), correlation, 500) * [1e3, 1, 1]
    cube = cwfa.search(X, rng.normal(size=500), G=1, q=1)
    fit = cube.cwfa.fit("CCCU")
    assert fit.psi[0, 0] / X[:, 0].var() == pytest.approx(1e-8)
    assert "Heywood" in fit.summary()
    assert cube.heywood.sel(model=["CCCC", "CCCU"]).values.ravel().tolist() == [False, True]


def test_cells_that_cannot_be_fitted_are_skipped():
    X, y, _ = mixture(n=30)
    reasons = cwfa.search(X, y, G=[1, 5], q=[1, 3, 5], **PAPER).reason
    assert "too few rows" in reasons.sel(model="CCCC", G=5, q=1).item()
    assert [
        bool(reasons.sel(model=m, G=1, q=q).item()) for m in ("CCCC", "CCCU") for q in (3, 5)
    ] == [False, True, True, True]
