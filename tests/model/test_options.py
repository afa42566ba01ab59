"""Signatures, flags and the manual agree with the one table of options."""

import inspect

import pytest

import cwfa_dask as cwfa
from cwfa_dask import cli
from cwfa_dask.api.estimator import FIXED
from cwfa_dask.model.options import OPTIONS, STORED, check_options, checked, stored_options
from tests.support import ROOT


@pytest.mark.parametrize(
    ("function", "absent", "others"),
    [
        (
            cwfa.search,
            (),
            {"X", "y", "labels", "sample_weight", "init", "client", "store", "exposure", "subject"},
        ),
        (cwfa.CWFA, FIXED, {"criterion", "consensus", "client"}),
    ],
)
def test_signatures_have_the_tables_options_and_defaults(function, absent, others):
    parameters = inspect.signature(function).parameters
    found = {n: checked(n, p.default) for n, p in parameters.items() if n not in others}
    assert found == {n: checked(n, o.default) for n, o in OPTIONS.items() if n not in absent}


@pytest.mark.parametrize("command", ["search", "submit"])
def test_each_option_has_a_flag(command):
    assert set(OPTIONS) <= {flag.name for flag in cli.cwfa.commands[command].params}


def test_the_reference_lists_each_option():
    page = (ROOT / "docs/reference.md").read_text()
    for name, option in OPTIONS.items():
        assert f"| `{name}` | `{option.default!r}` | {option.help} |" in page


def test_equal_choices_are_stored_alike():
    one = check_options({"categorical": ["b", "a", "b"], "ridge": 1, "q": [1, 0]})
    assert one == check_options({"categorical": ("a", "b"), "ridge": 1.0, "q": range(2)})
    assert stored_options(one.as_dict()) == one
    assert check_options({"categorical": []}) == check_options({"categorical": False})


def test_new_options_leave_the_identity_of_a_plain_search_alone():
    released = {"G", "q", "models", "standardize", "n_starts", "refine", "keep_spurious"}
    assert set(check_options({}).identity()) == released | {"tol", "max_iter", "seed"} < set(STORED)
