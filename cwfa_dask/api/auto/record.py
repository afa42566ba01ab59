"""What was chosen and why, and the explicit call that gives the same fits."""

import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from cwfa_dask.data.inputs import is_named
from cwfa_dask.data.recipe import ROLES
from cwfa_dask.data.shards.source import Shards, is_array, is_lazy
from cwfa_dask.model.options import COLUMN_LISTS, STORED, check_options


class Choice(NamedTuple):
    value: Any
    reason: str


def _table(X: Any, left_out: list[str]) -> str:
    """An expression for X without these columns."""
    if not left_out:
        return "X"
    table = "X" if isinstance(X, pd.DataFrame | Shards) else "pd.DataFrame(X)"
    if is_lazy(X):
        table = "dd.from_dask_array(X)" if is_array(X) else "X"
    if not is_named(X):
        table += ".rename(columns=lambda j: f'x{j + 1}')"
    elif not all(isinstance(name, str) for name in getattr(X, "columns", ())):
        table += ".rename(columns=str)"
    return f"{table}.drop(columns={left_out!r})"


def _flags(name: str, value: Any) -> list[str]:
    word = name.replace("_", "-")
    if name in COLUMN_LISTS and value is not True:
        # Where a flag's value is optional, one that begins with - would be a flag.
        return [f"--{word}={' ' * v.startswith('-')}{v}" for v in value or [""]]
    if name == "refine" and isinstance(value, str):
        return [f"--refine-{value}"]
    if isinstance(value, bool):
        return [f"--{word}" if value else f"--no-{word}"]
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return [f"-{word}" if len(word) == 1 else f"--{word}", text]


def _for_shell(word: str) -> str:
    """Quoted, and with control characters as the escapes that bash and zsh read."""
    if word.isprintable():
        return shlex.quote(word)
    raw = word.encode(errors="surrogateescape")
    letters = (chr(b) if 32 <= b < 127 and b not in b"\\'!" else f"\\x{b:02x}" for b in raw)
    return f"$'{''.join(letters)}'"


def recorded(
    given: Mapping[str, Any],
    choices: Mapping[str, Choice],
    left_out: Mapping[str, str],
    covariates: list[str],
) -> dict[str, Any]:
    """The record, as JSON holds it. `given` includes the choices."""
    options, defaults = check_options(given).as_dict(), check_options({}).as_dict()
    changed = {name: options[name] for name in STORED if options[name] != defaults[name]}
    roles = {
        role: repr(value) if isinstance(value := given[role], str) else role
        for role in ROLES
        if given.get(role) is not None
    }
    arguments = [_table(given["X"], list(left_out)), roles.pop("y")]
    arguments += [f"{role}={text}" for role, text in roles.items()]
    arguments += [f"{name}={value!r}" for name, value in changed.items()]
    flags = [f"--ignore={name}" for name in left_out]
    flags += [word for name, value in changed.items() for word in _flags(name, value)]
    return {
        "left_out": [
            {"name": name, "position": position, "reason": left_out[name]}
            for position, name in enumerate(covariates)
            if name in left_out
        ],
        "choices": [
            {"option": name, "value": options[name], "reason": choices[name].reason}
            for name in STORED
            if name in choices
        ],
        "call": f"cwfa.search({', '.join(arguments)})",
        "flags": " ".join(map(_for_shell, flags)),
    }
