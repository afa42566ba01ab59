"""Sitting out a store's outages."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

import dask
from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_delay
from tenacity import wait_exponential as backing_off

from cwfa_dask.store.folder import Outage, brief

_LONGEST_PAUSE = 8.0
_log = logging.getLogger(__name__)

Value = TypeVar("Value")


def patience() -> float:
    """The seconds for which a store may be out of reach."""
    return float(dask.config.get("cwfa.store-patience", 600))


def patiently(
    action: Callable[[], Value],
    seconds: float | None = None,
    sleep: Callable[[float], None] = time.sleep,
    tell: Callable[[str], None] = lambda _: None,
) -> Value:
    """Repeat an action while the store is out of reach. `tell` hears of that once."""

    def note(state: RetryCallState) -> None:
        if state.attempt_number == 1 and state.outcome is not None:
            message = f"{brief(state.outcome.exception())} Trying again..."
            _log.warning(message)
            tell(message)

    return Retrying(
        retry=retry_if_exception_type(Outage),
        stop=stop_after_delay(patience() if seconds is None else seconds),
        wait=backing_off(0.25, max=_LONGEST_PAUSE),
        sleep=sleep,
        before_sleep=note,
        reraise=True,
    )(action)
