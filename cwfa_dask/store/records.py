"""Values as lines: a CRC-32 in hex, a space, and JSON. Floats survive exactly."""

import json
import zlib
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple, TypeVar

from cwfa_dask.fitting.results import Result, Solution
from cwfa_dask.kernels.codec import Unpacked, pack, unpack
from cwfa_dask.model.specification import Specification
from cwfa_dask.store import fields

Value = TypeVar("Value")
_ANY = Specification(0)


class Record(NamedTuple):
    """A finished task."""

    round: int
    result: Result
    shown: bool = False  # whether a cube may show the results of this round at this G and q
    attempt: str = ""  # the only one that may build on it, if the result is provisional


@cache
def _converter(spec: Specification) -> Any:
    from cattrs import cols, override

    made = fields.converter()
    params = override(
        unstruct_hook=lambda array: made.unstructure(unpack(array, spec)),
        struct_hook=lambda named, _: pack(made.structure(named, Unpacked)),
    )
    made.register_unstructure_hook_func(
        lambda kind: kind is Solution,
        cols.namedtuple_dict_unstructure_factory(Solution, made, params=params),
    )
    made.register_structure_hook_func(
        lambda kind: kind is Solution,
        cols.namedtuple_dict_structure_factory(Solution, made, False, params=params),
    )
    return made


def encode(value: Any, spec: Specification = _ANY) -> bytes:
    """The line for a named tuple or data class. `spec` is that of any fit in it."""
    named = _converter(spec).unstructure(value)
    text = json.dumps(named, separators=(",", ":"), default=fields.plain).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def intact(content: bytes) -> Iterator[Any]:
    """The JSON of the lines that pass their check. A torn one is passed over."""
    for line in content.splitlines():
        check, _, text = line.partition(b" ")
        if text and check == b"%08x" % zlib.crc32(text):
            yield json.loads(text)


def structure(named: Any, kind: type[Value]) -> Value:
    return _converter(_ANY).structure(named, kind)


def decode(content: bytes) -> Iterator[Record]:
    return (structure(named, Record) for named in intact(content))
