"""The options that decide a search's result, checked and in one canonical form."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

import numpy as np

from cwfa_dask.model.family import MODELS
from cwfa_dask.support.errors import InputError

MAX_GRID_VALUE = 1_000
MAX_CELLS = 1_000_000
MAX_STARTS = 100_000


@dataclass(frozen=True)
class Options:
    G: tuple[int, ...]
    q: tuple[int, ...]
    models: tuple[str, ...]
    standardize: bool
    missing: str
    n_starts: int
    refine: bool
    keep_spurious: bool
    tol: float
    max_iter: int
    seed: int
    keep_data: bool

    @property
    def single_start(self) -> bool:
        """Whether this is the paper's procedure."""
        return self.n_starts == 1 and not self.refine

    def as_dict(self) -> dict[str, Any]:
        """What JSON gives back for these options, and `check_options` accepts."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be between {least} and {most:,}, not {int(value):,}.")
    return int(value)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _grid(name: str, values: Any) -> tuple[int, ...]:
    if getattr(values, "ndim", None) == 0:
        values = values.item()
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    elif isinstance(values, range) and values:
        whole_number(name, values[-1], 1, MAX_GRID_VALUE)
    some = islice(np.asarray(values) if hasattr(values, "ndim") else values, MAX_CELLS)
    grid = {whole_number(name, value, 1, MAX_GRID_VALUE) for value in some}
    if not grid:
        raise InputError(f"{name} is empty. Give a number or several, such as range(1, 4).")
    return tuple(sorted(grid))


def _models(names: Any) -> tuple[str, ...]:
    if names is None:
        return MODELS
    if isinstance(names, str) or not isinstance(names, Iterable):
        names = [names]
    chosen = {str(name).strip().upper() for name in names}
    if unknown := sorted(chosen - set(MODELS)):
        raise InputError(
            f"models has the unknown name {unknown[0]!r}. A model is four letters, each C or U: "
            f"{', '.join(MODELS)}."
        )
    if not chosen:
        raise InputError("models is empty. Name at least one, or leave it out for all sixteen.")
    return tuple(name for name in MODELS if name in chosen)


def check_options(**given: Any) -> Options:
    tol = given["tol"]
    if (
        isinstance(tol, bool)
        or not isinstance(tol, int | float | np.number)
        or not 0 <= tol < math.inf
    ):
        raise InputError(f"tol must be a finite number, zero or more, not {tol!r}.")
    if given["missing"] not in ("error", "drop"):
        raise InputError(f"missing must be 'error' or 'drop', not {given['missing']!r}.")
    options = Options(
        G=_grid("G", given["G"]),
        q=_grid("q", given["q"]),
        models=_models(given["models"]),
        standardize=_flag("standardize", given["standardize"]),
        missing=given["missing"],
        n_starts=whole_number("n_starts", given["n_starts"], 1, MAX_STARTS),
        refine=_flag("refine", given["refine"]),
        keep_spurious=_flag("keep_spurious", given["keep_spurious"]),
        tol=float(tol),
        max_iter=whole_number("max_iter", given["max_iter"], 1, 2**31 - 1),
        seed=whole_number("seed", given["seed"], 0, 2**63 - 1),
        keep_data=_flag("keep_data", given["keep_data"]),
    )
    cells = len(options.models) * len(options.G) * len(options.q)
    if cells > MAX_CELLS:
        raise InputError(
            f"The grid has {cells:,} cells and the limit is {MAX_CELLS:,}. Narrow G or q."
        )
    return options
