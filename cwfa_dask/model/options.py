"""The one table of options.

It drives the checks, the flags, the docstrings, a store's identity and the reference page. Tests
hold the signatures of `search` and `CWFA` to it.
"""

import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

from cwfa_dask.model import values
from cwfa_dask.model.values import MAX_CELLS, Check, OneOf, between, switch
from cwfa_dask.support.errors import InputError

MAX_STARTS = 100_000
MAX_GROWTH = 15
_ALWAYS_STORED = object()

Documented = TypeVar("Documented")


class Option(NamedTuple):
    default: Any
    check: Check
    kind: str  # its type, in words
    help: str
    decides: bool = True  # whether a stored option affects the fits, given the rows that are used
    legacy: Any = _ALWAYS_STORED  # what a file from before the option stands for


def _option(*args: Any, **more: Any) -> Any:
    return field(metadata={"option": Option(*args, **more)})


@dataclass(frozen=True)
class Options:
    """The options that are stored with a search, checked and in one canonical form."""

    G: tuple[int, ...] = _option(
        range(1, 6), values.grid_from(1), "int or iterable of int", "The numbers of groups."
    )
    q: tuple[int, ...] = _option(
        range(1, 4),
        values.grid_from(0),
        "int or iterable of int",
        "The numbers of factors. 0 means none, and is the default below two numeric covariates.",
    )
    models: tuple[str, ...] = _option(
        None,
        values.model_names,
        "str or iterable of str",
        "Names such as CCUU; all sixteen by default. Ancestors are fitted as stepping stones.",
    )
    standardize: bool = _option(
        False,
        switch,
        "bool",
        "Fit to covariates of unit variance, which matters to the isotropic models. Results are "
        "in the data's own units either way.",
    )
    missing: str = _option(
        "error",
        OneOf(("error", "drop", "model")),
        "str",
        "What to do with rows that have a missing value: error, drop them, or model what is "
        "observed of them.",
        decides=False,
    )
    ridge: float | str = _option(
        0,
        values.amount_or_auto,
        'float or "auto"',
        "Shrink the slopes by this much, or by an amount chosen from the data (auto). Columns may "
        "then be collinear, or outnumber the rows.",
        legacy=0,
    )
    tails: str = _option(
        "normal",
        OneOf(("normal", "t")),
        "str",
        "The distribution within a group: normal, or t, which withstands extreme values.",
        legacy="normal",
    )
    categorical: tuple[str, ...] | bool | None = _option(
        None,
        values.column_choice,
        "True, str or iterable of str",
        "The covariates that are categories, or True for every text, boolean and category column.",
        legacy=None,
    )
    numeric: tuple[str, ...] | None = _option(
        None,
        values.column_names,
        "str or iterable of str",
        "The columns, the response included, whose text is a number with a unit, such as 12.3%, "
        "$1,234.50 or 70 kg.",
        legacy=None,
    )
    max_levels: int | None = _option(
        None,
        values.optional(between(2, 2**31 - 1)),
        "int",
        "The levels that a category may have. If it has more, the rarest are pooled into one.",
        legacy=None,
    )
    cluster_on: tuple[str, ...] | None = _option(
        None,
        values.column_list,
        "str or iterable of str",
        "The covariates whose distribution describes the groups: all by default. With none, the "
        "model is a mixture of regressions.",
        legacy=None,
    )
    regress_on: tuple[str, ...] | None = _option(
        None,
        values.column_list,
        "str or iterable of str",
        "The covariates in the regression: all by default. With none, it has an intercept alone.",
        legacy=None,
    )
    shared_slopes: tuple[str, ...] | bool | None = _option(
        None,
        values.column_choice,
        "True, str or iterable of str",
        "The regressors that have one slope for all groups, or True for all of them.",
        legacy=None,
    )
    shapes: str = _option(
        "normal",
        OneOf(("normal", "free")),
        "str",
        "With free, each numeric covariate that describes the groups may have any shape: the "
        "factor model is of a monotone map of it, and tied values are intervals.",
        legacy="normal",
    )
    family: str = _option(
        "gaussian",
        OneOf(("gaussian", "binomial", "poisson", "negative_binomial", "gamma")),
        "str",
        "The kind of response: a measurement (gaussian), one of two values (binomial), a count "
        "(poisson, or negative_binomial if it is overdispersed) or a positive amount (gamma).",
        legacy="gaussian",
    )
    zero_inflated: bool = _option(
        False,
        switch,
        "bool",
        "Give each group a share of extra zeros, for counts and amounts.",
        legacy=False,
    )
    weight_type: str = _option(
        "frequency",
        OneOf(("frequency", "survey")),
        "str",
        "What sample_weight is: a number of copies (frequency), or a sampling weight (survey). "
        "Those are scaled to Kish's effective size, and standard errors are the sandwich's.",
        legacy="frequency",
    )
    grow: bool = _option(
        False,
        switch,
        "bool",
        "While the best fit by BIC is on the grid's edge, extend G either way and q upward, each "
        f"by at most {MAX_GROWTH} values.",
        legacy=False,
    )
    n_starts: int = _option(
        10,
        between(1, MAX_STARTS),
        "int",
        "Starts in each cell; on a large table, in those of the leading models.",
    )
    refine: bool | str = _option(
        True,
        values.switch_or("best"),
        'bool or "best"',
        "Let cells go on to improve each other: all, none, or only the best by BIC after a quick "
        "look at all. One start without this is the paper's procedure.",
    )
    keep_spurious: bool = _option(
        False, switch, "bool", "Let fits compete whose small group is only a few rows near a plane."
    )
    tol: float = _option(
        0.01, values.amount, "float", "Stop a run when this little log-likelihood is left to gain."
    )
    max_iter: int = _option(1000, between(1, 2**31 - 1), "int", "Iterations in a run, at most.")
    seed: int = _option(0, between(0, 2**63 - 1), "int", "The seed of the starts.")
    keep_data: bool = _option(
        True,
        switch,
        "bool",
        "Keep the rows in the cube, for their groups, the bootstrap and plots of them.",
        decides=False,
    )

    @property
    def single_start(self) -> bool:
        """Whether this is the paper's procedure."""
        return self.n_starts == 1 and not self.refine

    def as_dict(self) -> dict[str, Any]:
        """What JSON gives back for these options, and `stored_options` accepts."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}

    def identity(self) -> dict[str, Any]:
        """The options that affect the fits, but for those at their legacy value.

        So adding an option never changes the identity of a search that does not use it.
        """
        return {
            name: value
            for name, value in self.as_dict().items()
            if STORED[name].decides and value != STORED[name].legacy
        }


STORED: dict[str, Option] = {entry.name: entry.metadata["option"] for entry in fields(Options)}
OPTIONS = STORED | {
    "auto": Option(
        False,
        switch,
        "bool",
        "Choose the options that are not given from the data, and leave out columns that cannot "
        "be covariates. Each choice is stated, with its reason.",
    ),
    "time_limit": Option(
        None,
        values.optional(values.amount),
        "float",
        "Stop after so many seconds, and give the fits so far in a cube that is marked incomplete. "
        "With a store, the same call goes on from there.",
    ),
    "n_threads": Option(
        None,
        values.optional(between(1, 4096)),
        "int",
        "Cores to use; all by default. On a cluster, the cores for each task; one by default.",
    ),
    "progress": Option(
        None,
        lambda name, value: None if value is None else bool(value),
        "bool",
        "Show a bar. By default there is one on a terminal or in a notebook.",
    ),
}

# The options that turn a table into numbers, as `observe_table` takes them.
ENCODING = (
    *("missing", "categorical", "family", "numeric"),
    *("max_levels", "zero_inflated", "weight_type"),
)

# The options that name columns.
COLUMN_LISTS = ("categorical", "numeric", "cluster_on", "regress_on", "shared_slopes")
# The options that the data may decide, unless they are given.
CHOSEN = (
    *("G", "q", "standardize", "missing", "ridge", "tails"),
    *("categorical", "numeric", "max_levels", "family", "zero_inflated", "shapes"),
    *("grow", "refine"),
)


def checked(name: str, value: Any) -> Any:
    return OPTIONS[name].check(name, value)


def check_options(given: Mapping[str, Any]) -> Options:
    """The options in `given`, which may hold other things too, and defaults for the rest."""
    options = Options(
        **{name: checked(name, given.get(name, option.default)) for name, option in STORED.items()}
    )
    cells = len(options.models) * len(options.G) * len(options.q)
    if cells > MAX_CELLS:
        raise InputError(
            f"The grid has {cells:,} cells and the limit is {MAX_CELLS:,}. Narrow G or q."
        )
    return options


def with_legacy(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Options from a file, completed with the values that give the behaviour of its day."""
    older = {name: o.legacy for name, o in STORED.items() if o.legacy is not _ALWAYS_STORED}
    return dict(stored) | {name: value for name, value in older.items() if name not in stored}


def stored_options(stored: Mapping[str, Any]) -> Options:
    """Raises KeyError if an option is absent that every version has stored."""
    complete = with_legacy(stored)
    return check_options({name: complete[name] for name in STORED})


def documenting(names: Iterable[str]) -> Callable[[Documented], Documented]:
    """Put these options' numpydoc entries in place of the docstring's line `{options}`."""

    def decorate(target: Documented) -> Documented:
        before, _, after = (target.__doc__ or "").partition("{options}")
        lines = []
        for name in names:
            option = OPTIONS[name]
            lines.append(f"{name} : {option.kind}, default {option.default!r}")
            lines += [f"    {line}" for line in textwrap.wrap(option.help, 88)]
        margin = "\n" + before.rpartition("\n")[2]
        target.__doc__ = before + margin.join(lines) + after
        return target

    return decorate
