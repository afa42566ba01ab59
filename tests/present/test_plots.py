import base64
import re
from itertools import combinations
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib import font_manager
from matplotlib.text import Text

import cwfa_dask as cwfa
from cwfa_dask.present.report import render
from tests.support import PAPER, mixture, table_of


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_group_factor_shows_scores_and_the_line(cube):
    ax = plt.subplot()
    assert cwfa.plots.group_factor(cube, top=None, ax=ax) is ax
    heights = np.concatenate([points.get_offsets()[:, 1] for points in ax.collections])
    np.testing.assert_array_equal(np.sort(heights), np.sort(cube.bic.to_series().dropna()))
    assert ax.lines[0].get_ydata()[0] == pytest.approx(1.01 * cube.bic.max().item())


def test_the_grid_shows_each_gap(cube):
    shown = cwfa.plots.criterion_grid(cube, "icl").images[0].get_array()
    np.testing.assert_array_equal(
        shown.filled(np.nan), (cube.icl.max() - cube.icl).values.reshape(16, 9)
    )


def test_the_hierarchy_shows_likelihoods_and_parents(table):
    cube = cwfa.search(table, "out", G=3, q=1, **PAPER)
    ax = cwfa.plots.hierarchy(cube)
    assert f"UUUU\n{cube.loglik.sel(model='UUUU').item():.2f}" in [
        text.get_text() for text in ax.texts
    ]
    arrows = [text.arrowprops["arrowstyle"] for text in ax.texts if hasattr(text, "arrowprops")]
    assert (len(arrows), arrows.count("-|>")) == (32, 15)


def test_plots_of_a_fit_show_its_numbers(cube, table):
    fit = cube.cwfa.fit("UUUU", 3, 2)
    axes = cwfa.plots.scatter_matrix(fit, ["v1"])
    assert [len(points.get_offsets()) for points in axes[0, 1].collections] == np.bincount(
        fit.labels
    ).tolist()
    variances = np.einsum("gjj->gj", fit.covariances)
    ax = cwfa.plots.coefficients(fit, cwfa.bootstrap(fit, 10))
    np.testing.assert_allclose(
        ax.collections[0].get_offsets()[:, 0], fit.slope[0] * np.sqrt(fit.proportion @ variances)
    )
    shown = cwfa.plots.loadings(fit, varimax=True).images[0].get_array()
    np.testing.assert_allclose(shown[:, 2:4], fit.varimax()[1] / np.sqrt(variances[1])[:, None])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "select", [lambda c: c, lambda c: c.sel(model="UUUU", G=2, q=1), lambda c: c.where(c.q == 1)]
)
def test_the_report_stands_alone_and_keeps_names_as_text(select):
    X, y, groups = mixture(p=4)
    names = ["<b>bold</b>", r"$\bad{$", "_x & y", "身長"]
    table = table_of(X, y).set_axis([*names, "<script>$y$"], axis=1)
    cube = cwfa.search(
        table, "<script>$y$", G=[2, 3], q=[1, 2], labels=np.array(["_<i>", "$a$"])[groups]
    )
    page = render(select(cube), "bic")
    assert not re.search(r"<(b|i|script)>|https?://", page)
    assert "&lt;b&gt;bold" in page
    pictures = [
        ElementTree.fromstring(base64.b64decode(text))
        for text in re.findall(r'base64,([^"]+)', page)
    ]
    assert len(pictures) == 9
    assert {*names, "<script>$y$", "_<i>", "$a$"} <= {
        text.strip() for text in pictures[3].itertext()
    }


QUESTION = "How satisfied are you with the {} of your last visit to the clinic?"


def _named_fit(names, classes):
    X, y, _ = mixture(p=len(names) - 1)
    labels = np.resize(classes, len(y))
    table = table_of(X, y).set_axis(names, axis=1)
    return cwfa.search(
        table, names[-1], G=len(classes), q=1, models="UUUU", labels=labels
    ).cwfa.best()


def _figures(fit):
    yield cwfa.plots.scatter_matrix(fit)[0, 0].figure
    yield cwfa.plots.coefficients(fit).figure
    yield cwfa.plots.loadings(fit).figure


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [["身長", "体重", "年龄", "收入"], ["a", "b", "\U0001d49c", "y"]])
def test_names_are_drawn_in_an_installed_font_that_has_their_letters(names):
    # The script A is in a font that comes with matplotlib, but not in its default one.
    fonts = [font_manager.get_font(path) for path in font_manager.findSystemFonts()]
    if names[0] != "a" and not any(font.get_char_index(ord("龄")) for font in fonts):
        pytest.skip("no Chinese font is installed")
    for figure in _figures(_named_fit(names, names[1:3])):
        figure.canvas.draw()  # which warns of each missing letter


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("G", [2, 6])
def test_long_names_stay_apart_and_distinct(G):
    names = [QUESTION.format(word) for word in ("cost", "length", "outcome", "staff", "whole")]
    classes = [f"Patients who were referred by clinic {g} in the first year" for g in range(G)]
    for figure in _figures(_named_fit(names, classes)):
        figure.canvas.draw()
        texts = [text for text in figure.findobj(Text) if text.get_visible()]
        texts = [text for text in texts if "…" in text.get_text()]
        boxes = [text.get_window_extent() for text in texts]
        assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
        assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
        assert len({text.get_text() for text in texts}) >= 4 + G
