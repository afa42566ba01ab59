"""Telling an option that was left out from one that was given at its default value."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from cwfa_dask.model.options import CHOSEN

Function = TypeVar("Function", bound=Callable[..., Any])

_OMITTED = object()


def marking_omitted(function: Function) -> Function:
    """Pass a mark for each option in `CHOSEN` that the caller leaves out. See `passed`."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        given = signature.bind(*args, **keywords).arguments
        return function(**dict.fromkeys(CHOSEN, _OMITTED) | given)

    return cast(Function, call)


def passed(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not _OMITTED}


def remembering_passed(kind: Function) -> Function:
    """Make a class keep the names of the arguments that it is called with, as `_passed`."""
    initialise = vars(kind)["__init__"]

    @functools.wraps(initialise)
    def call(self: Any, *args: Any, **keywords: Any) -> None:
        initialise(self, *args, **keywords)
        given = inspect.signature(initialise).bind(self, *args, **keywords).arguments
        self._passed = frozenset(given)

    cast(Any, kind).__init__ = call
    return kind
