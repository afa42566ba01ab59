"""The role of each column: what describes the groups, what enters the regression, and the
exposure and the subjects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cwfa_dask.data.categories import UNKNOWN, coded
from cwfa_dask.data.dummies import members
from cwfa_dask.data.inputs import as_floats
from cwfa_dask.data.kinds import FEW_VALUES, is_id_name
from cwfa_dask.data.missing import where
from cwfa_dask.model.families import FAMILIES
from cwfa_dask.model.options import Options
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing, quoted


def unused_columns(covariates: Sequence[str], options: Options) -> list[str]:
    """Those in neither `cluster_on` nor `regress_on`. Refuses names that are no covariates."""
    every = set(covariates)
    named = options.categorical if isinstance(options.categorical, tuple) else ()
    lists = {"cluster_on": options.cluster_on, "regress_on": options.regress_on}
    shared = options.shared_slopes if isinstance(options.shared_slopes, tuple) else None
    if any(members(name, covariates) for name in named) and {*lists.values(), shared} != {None}:
        raise InputError(
            "A set of dummies cannot be named in categorical together with lists of roles. Join "
            "the dummies into one column first, as pandas.from_dummies does."
        )
    for option, names in (lists | {"shared_slopes": shared}).items():
        if strangers := sorted(set(names or ()) - every):
            raise InputError(
                f"{option} names {quoted(strangers)}, but the covariates are "
                f"{quoted(covariates, 12)}. Name only those."
            )
    clustered, regressed = (every if names is None else set(names) for names in lists.values())
    if strangers := sorted(set(shared or ()) - regressed):
        raise InputError(
            f"shared_slopes names {quoted(strangers)}, which regress_on leaves out of the "
            "regression. Add them to regress_on, or take them out of shared_slopes."
        )
    return [name for name in covariates if name not in clustered and name not in regressed]


def check_family(options: Options, exposure: bool) -> None:
    """Refuse an exposure or extra zeros where they have no meaning."""
    if FAMILIES[options.family].link == "log":
        return
    suited = listing(repr(name) for name, family in FAMILIES.items() if family.link == "log")
    for option, given in {"exposure": exposure, "zero_inflated": options.zero_inflated}.items():
        if given:
            raise InputError(
                f"{option} is for counts and amounts, not for family={options.family!r}. Choose "
                f"among the families {suited} (--family), or leave {option} out."
            )


def exposure_values(series: pd.Series, used: Array | bool = True) -> Array:
    """With NaN where it is missing, and in the unused rows where it is not above zero."""
    values = as_floats("exposure", series)
    unsuitable = (values <= 0) | np.isinf(values)
    if (flags := unsuitable & used).any():
        raise InputError(
            f"exposure must be finite and above zero, but is {values[flags][0]:g} in "
            f"{where(flags, series.index)}. Correct those values, or leave those rows out."
        )
    return np.where(unsuitable, np.nan, values)


def subject_codes(series: pd.Series, used: Array) -> Array:
    """In the order of the subjects' values. An unused row without one is a subject of its own."""
    codes, values = coded("subject", series, np.ones(len(series), bool))
    if (absent := used & (codes == UNKNOWN)).any():
        raise InputError(
            f"subject is missing in {where(absent, series.index)}. Give each of those rows a "
            "subject, which may be one of its own, or leave them out."
        )
    return np.where(codes == UNKNOWN, len(values) + np.arange(len(codes)), codes).astype(np.int32)


def labels_by_subject(labels: Array, subjects: Array, index: pd.Index) -> Array:
    """A row's known class is that of its whole subject."""
    whole = np.full(subjects.max(initial=0) + 1, UNKNOWN, np.int32)
    np.maximum.at(whole, subjects, labels)
    if (differs := (labels != UNKNOWN) & (labels != whole[subjects])).any():
        raise InputError(
            f"A subject has two different labels, in {where(differs, index)} and another of its "
            "rows. A subject's rows share a group, so give them one label."
        )
    return whole[subjects]


def check_subject_weights(weights: Array, subjects: Array, index: pd.Index) -> None:
    """A survey weight belongs to the unit that was sampled."""
    first = pd.Series(np.where(weights > 0, weights, np.nan)).groupby(subjects).transform("first")
    if (differs := (weights > 0) & ~np.isclose(weights, first, 1e-6, 0)).any():
        raise InputError(
            f"A survey weight is its subject's own, but in {where(differs, index)} it differs from "
            "that of the subject's first row. Give all rows of a subject one weight."
        )


def repeated_identifier(frame: pd.DataFrame) -> str:
    """A column that is named like an identifier, and has two rows or more for most values."""
    for name in filter(is_id_name, frame.columns.tolist()):
        counts = frame[name].astype(str)[frame[name].notna()].value_counts()
        if len(counts) > FEW_VALUES and (counts > 1).mean() > 0.5:
            return str(name)
    return ""
