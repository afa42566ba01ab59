"""The observations as an .npz file: their arrays, and one JSON text that names them by field."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any

import numpy as np

from cwfa_dask.data.classes import decode_class, encode_class
from cwfa_dask.data.metadata import Metadata
from cwfa_dask.data.observations import Observations
from cwfa_dask.store import fields, format1
from cwfa_dask.support.arrays import Array

_NOT_STORED = ("index", "given", "recipe", "census")  # which serve only the checks of the input


def _converter(**arrays: Any) -> Any:
    from cattrs import gen, override

    made = fields.converter(**arrays)
    omitted: dict[str, Any] = dict.fromkeys(_NOT_STORED, override(omit=True))
    write = gen.make_dict_unstructure_fn(Observations, made, **omitted)
    made.register_unstructure_hook(Observations, write)
    read = gen.make_dict_structure_fn(Observations, made, **omitted)
    made.register_structure_hook(Observations, read)
    return made


def _recoded(data: Observations, recode: Callable[[Any], Any]) -> Observations:
    """With `recode` applied to the values that the user chose, which may be of any type."""
    return replace(
        data,
        classes=list(map(recode, data.classes)),
        outcomes=tuple(map(recode, data.outcomes)),
        categories=tuple(c._replace(levels=tuple(map(recode, c.levels))) for c in data.categories),
    )


def write_rows(file: IO[bytes], data: Observations) -> None:
    arrays: dict[str, Any] = {}

    def keep(array: Array) -> str:
        arrays[name := f"array{len(arrays)}"] = array
        return name

    named = _converter(write_array=keep).unstructure(_recoded(data, encode_class))
    text = json.dumps(named, default=fields.plain)
    np.savez(file, fields=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_rows(file: IO[bytes], metadata: Metadata) -> Observations:
    with np.load(file) as arrays:
        if "fields" in arrays:
            named = json.loads(arrays["fields"].tobytes())
        else:
            named = format1.observations(metadata, "init" in arrays)
        converter = _converter(read_array=arrays.__getitem__)
        return _recoded(converter.structure(named, Observations), decode_class)
