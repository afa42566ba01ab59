"""Several of click's decorators as one."""

from collections.abc import Callable
from typing import Any

Decorator = Callable[[Any], Any]


def all_of(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply
