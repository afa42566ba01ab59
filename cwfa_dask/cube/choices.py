"""The record of `auto=True`, in words."""

from collections.abc import Mapping
from typing import Any

from cwfa_dask.support.messages import quoted

_ROLES = {"exposure": "a time or size at risk", "subject": "an identifier of repeated subjects"}
_LONG = 1000  # characters of a call that are still of use on a screen


def in_words(record: Mapping[str, Any], on_command_line: bool) -> str:
    """A line for each choice, and one for the explicit call."""
    by_reason: dict[str, list[str]] = {}
    for column in record["left_out"]:
        by_reason.setdefault(column["reason"], []).append(column["name"])
    lines = [f"left out {quoted(names)}: {reason}" for reason, names in by_reason.items()]
    for choice in record["choices"]:
        value = choice["value"]
        shown = f"[{quoted(value, 12)}]" if isinstance(value, list) else repr(value)
        lines.append(f"{choice['option']}={shown}: {choice['reason']}")
    for hint in record.get("hints", ()):
        role, name = hint["role"], hint["name"]
        remedy = f"--{role} with that column" if on_command_line else f"{role}={name!r}"
        lines.append(f"not assumed: {name!r} looks like {_ROLES[role]}. If it is, give {remedy}")
    call = record["flags" if on_command_line else "call"] or "no further flag"
    if len(call) > _LONG:
        call = "see the cube's attribute `auto`"
    same = "In place of --auto" if on_command_line else "The same search"
    return "\n".join(["Chosen from the data:", *(f"  {line}" for line in lines), f"{same}: {call}"])
