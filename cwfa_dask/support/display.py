"""Telling the user how a search is getting on."""

import sys
import time
from typing import Any, Self

from tqdm import tqdm

from cwfa_dask.support.credentials import without_credentials


def _interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Clock:
    """Estimates the time left from the progress made since it was started."""

    def __init__(self, progress: float) -> None:
        self._start, self._from = time.monotonic(), progress

    def seconds_left(self, progress: float) -> float | None:
        made = progress - self._from
        return (time.monotonic() - self._start) * (1 - progress) / made if made > 0 else None


class Display:
    """A bar and notes on standard error.

    With `progress=None` the bar needs a terminal or a notebook; False silences the notes too.
    """

    def __init__(self, progress: bool | None) -> None:
        self._quiet, self._note = progress is False, ""
        self._shown = _interactive() if progress is None else progress
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def note(self, text: str) -> None:
        """Say what is being waited for, once; an empty text ends the wait."""
        if text and text != self._note and not self._quiet:
            line = ("" if self._bar is None else "\n") + without_credentials(text)
            print(line, file=sys.stderr, flush=True)
        self._note = text

    def show(self, share: float, seconds_left: float | None) -> None:
        if not self._shown:
            return
        if self._bar is None:
            layout = "Searching {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, miniters=0, mininterval=0.2)
        left = "" if seconds_left is None else f"about {tqdm.format_interval(seconds_left)} left"
        self._bar.set_postfix_str(left, refresh=False)
        self._bar.update(share - self._bar.n)
