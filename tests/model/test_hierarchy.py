import pandas as pd

from cwfa_dask.model import hierarchy
from cwfa_dask.model.specification import Specification
from tests import naive
from tests.support import shared


def test_the_hierarchy_has_the_papers_levels_and_edges():
    levels = [hierarchy.level(model) for model in hierarchy.MODELS]
    assert levels == [0] + [1] * 4 + [2] * 6 + [3] * 4 + [4]
    for model in hierarchy.MODELS:
        assert set(hierarchy.parents(model)) == naive.parents(model)
        assert set(hierarchy.ancestors(model)) == {
            m for m in hierarchy.MODELS if naive.is_ancestor(m, model)
        }
        assert all(model in hierarchy.parents(child) for child in hierarchy.children(model))


def test_parameter_counts_match_the_reference():
    for row in pd.read_csv(shared("reference/labelled.csv")).itertuples():
        p = {"f_voles": 6, "banknote": 5}[row.data]
        assert Specification(p).n_params(row.model, row.G, row.q) == row.n_params


def test_identifiable_factors():
    assert [q for q in range(1, 20) if hierarchy.identifiable("UUUU", q, 6)] == [1, 2, 3]
    assert [q for q in range(1, 20) if hierarchy.identifiable("UUUC", q, 6)] == [1, 2, 3, 4, 5]
