"""The order of the choices: columns first, then what a look settles, then pilot fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cwfa_dask.api.auto import rules
from cwfa_dask.api.auto.columns import sort_columns
from cwfa_dask.api.auto.pilots import Pilots
from cwfa_dask.api.auto.record import Choice, recorded
from cwfa_dask.cube.choices import in_words
from cwfa_dask.data.encoder import split_roles
from cwfa_dask.data.inputs import as_floats
from cwfa_dask.data.observations import Observations, observe_table
from cwfa_dask.model.options import ENCODING, STORED, check_options, checked
from cwfa_dask.support.display import Display

_PILOT_OPTIONS = ("missing", "ridge", "standardize", "family", "tails", "seed")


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

    def value(self, name: str) -> Any:
        return checked(name, self.arguments.get(name, STORED[name].default))


def _by_look(settings: _Settings, data: Observations) -> None:
    settings.offer("missing", rules.missing(data))
    settings.offer("ridge", rules.ridge(data))
    settings.offer("standardize", rules.standardize(data))
    settings.offer("family", rules.family(data))
    settings.offer("tails", rules.tails(data, settings.value("family")))
    grid_is_open = settings.is_open("G") and settings.is_open("q")
    settings.offer("G", rules.groups(data))
    settings.offer("q", rules.factors(data))
    if grid_is_open:
        settings.offer("grow", rules.growth(data))


def _by_pilots(settings: _Settings, data: Observations) -> None:
    # Only isotropic noise feels the scaling; the others let each column have its own.
    contests = [
        ("standardize", False, True, "CCCC"),
        ("family", "gaussian", "poisson", "CCUU"),
        ("tails", "normal", "t", "CCUU"),
    ]
    pilots = Pilots(data, settings.arguments.get("n_threads"))
    for name, plain, other, models in contests:
        if settings.is_open(name):
            options = {option: settings.value(option) for option in _PILOT_OPTIONS}
            settings.offer(name, pilots.compare(name, plain, other, models, options))


def choose(given: Mapping[str, Any]) -> tuple[dict[str, Any], set[str], dict[str, Any]]:
    """The arguments with every choice made, the columns to leave out, and the record."""
    check_options(given)
    settings = _Settings(given)
    table = split_roles(given)
    frame, covariates, series = table[:3]
    weights = np.ones(len(frame))
    if "sample_weight" in series:
        own = as_floats("sample_weight", series["sample_weight"])
        if (own > 0).any():  # or else `observe_table` refuses them by name
            weights = np.where(own > 0, own, 0.0)
    weights *= table.whole.factors if table.whole else 1.0

    asked = {name: settings.value(name) for name in ENCODING if not settings.is_open(name)}
    left_out, choices = sort_columns(table, weights, asked)
    for name, choice in choices.items():
        settings.offer(name, choice)
    if rules.has_two_values(series["y"], weights > 0):
        settings.offer("family", Choice("binomial", "the response has two values"))
    options = {name: settings.value(name) for name in ENCODING}
    options |= {"missing": "model"} if settings.is_open("missing") else {}
    data = observe_table(table.without(left_out), **options)
    _by_look(settings, data)
    _by_pilots(settings, data)

    record = recorded(settings.arguments, settings.choices, left_out, covariates)
    from_file = frame.index.name == "line"  # as the command line indexes its tables
    Display(from_file or checked("progress", given.get("progress"))).note(
        in_words(record, from_file)
    )
    return settings.arguments, set(left_out), record
