"""The order of the choices: columns first, then what a look settles, then pilot fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cwfa_dask.api.auto import rules
from cwfa_dask.api.auto.columns import sort_columns
from cwfa_dask.api.auto.hints import hints
from cwfa_dask.api.auto.pilots import Pilots
from cwfa_dask.api.auto.record import Choice, recorded
from cwfa_dask.api.auto.response import choose_family, two_valued
from cwfa_dask.api.auto.shapes import choose_shapes
from cwfa_dask.cube.choices import in_words
from cwfa_dask.data.encoder import split_roles
from cwfa_dask.data.extremes import find_extremes
from cwfa_dask.data.inputs import as_floats
from cwfa_dask.data.observations import Observations, observe_table
from cwfa_dask.data.roles import unused_columns
from cwfa_dask.model.families import FAMILIES
from cwfa_dask.model.options import ENCODING, STORED, Options, check_options, checked
from cwfa_dask.support.display import Display


class _Settings:
    """The caller's arguments, and the choices so far. What is given or chosen stays."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.arguments = dict(given)
        self.choices: dict[str, Choice] = {}

    def is_open(self, name: str) -> bool:
        return name not in self.arguments

    def offer(self, name: str, choice: Choice | None) -> None:
        if choice is not None and self.is_open(name):
            self.choices[name], self.arguments[name] = choice, choice.value

    @property
    def options(self) -> Options:
        return check_options(self.arguments)


def _by_look(settings: _Settings, data: Observations) -> None:
    model = data.spec(settings.options)
    settings.offer("missing", rules.missing(data))
    settings.offer("ridge", rules.ridge(data, model))
    settings.offer("standardize", rules.standardize(data, model))
    settings.offer("refine", Choice("best", "only the fits near the top shape the answer"))
    grid_is_open = settings.is_open("G") and settings.is_open("q")
    settings.offer("G", rules.groups(data))
    settings.offer("q", rules.factors(model.factor_model.p))
    if grid_is_open:
        settings.offer("grow", rules.growth(model.factor_model.p))


def _by_pilots(settings: _Settings, data: Observations) -> None:
    """The family comes before the tails, which would otherwise stand in for a skewed response."""
    extremes = find_extremes(data.names, data.columns, data.weights > 0)
    pilots = Pilots(data, extremes, settings.arguments)
    given = {n: getattr(settings.options, n) for n in ENCODING if not settings.is_open(n)}
    for name, choice in choose_family(data, given, pilots.regression_bic).items():
        settings.offer(name, choice)
    settings.offer("tails", rules.tails(data, data.spec(settings.options), extremes))
    if settings.is_open("tails"):
        settings.offer("tails", pilots.compare("tails", "normal", "t"))
    if settings.is_open("standardize"):  # only isotropic noise feels the scaling
        settings.offer("standardize", pilots.compare("standardize", False, True, models="CCCC"))
    p, chosen = data.spec(settings.options).factor_model.p, settings.choices
    may_grow = "grow" in chosen and settings.options.grow
    found = choose_shapes(pilots, data, settings.arguments.get("shapes"), p, may_grow)
    if "shapes" in found and "tails" in chosen and settings.options.tails == "t" and not extremes:
        found["tails"] = pilots.compare("tails", "normal", "t", shapes="free")
    settings.arguments |= {name: choice.value for name, choice in found.items()}
    chosen |= found


def choose(given: Mapping[str, Any]) -> tuple[dict[str, Any], set[str], dict[str, Any]]:
    """The arguments with every choice made, the columns to leave out, and the record."""
    settings, asked, whole = _Settings(given), check_options(given), split_roles(given)
    table = whole.without(unused_columns(whole.covariates, asked))
    frame, covariates, series = whole[:3]
    weights = np.ones(len(frame))
    if "sample_weight" in series:
        own = as_floats("sample_weight", series["sample_weight"])
        if (own > 0).any():  # or else `observe_table` refuses them by name
            weights = np.where(own > 0, own, 0.0)
    weights *= table.whole.factors if table.whole else 1.0

    explicit = {name: getattr(asked, name) for name in STORED if not settings.is_open(name)}
    left_out, choices = sort_columns(table, weights, explicit)
    for name, choice in choices.items():
        settings.offer(name, choice)
    if not ("exposure" in series or asked.zero_inflated):
        settings.offer("family", two_valued(series["y"], weights > 0))
    options = {name: getattr(settings.options, name) for name in ENCODING}
    options |= {"missing": "model"} if settings.is_open("missing") else {}
    options |= {"zero_inflated": True} if settings.is_open("zero_inflated") else {}
    data = observe_table(table.without(left_out), **options)
    _by_look(settings, data)
    _by_pilots(settings, data)

    record = recorded(settings.arguments, settings.choices, left_out, covariates)
    record["hints"] = hints(whole, data, FAMILIES[settings.options.family])
    from_file = frame.index.name == "line"  # as the command line indexes its tables
    Display(from_file or checked("progress", given.get("progress"))).note(
        in_words(record, from_file)
    )
    return settings.arguments, set(left_out), record
