"""Named tuples and data classes as JSON objects, by the names and types of their fields.

A field that a file lacks takes its default, and one that the code no longer has is ignored. So a
new field needs a default that gives the earlier behaviour, and no change here.
"""

import base64
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, get_origin

import numpy as np

from cwfa_dask.support.arrays import Array

if TYPE_CHECKING:
    from cattrs import Converter


def _is_array(kind: Any) -> bool:
    kind = get_origin(kind) or kind
    kind = getattr(kind, "__value__", kind)  # NumPy's NDArray may be a `type` alias
    return (get_origin(kind) or kind) is np.ndarray


def _as_text(array: Array) -> dict[str, Any]:
    array = np.asarray(array, array.dtype.newbyteorder("<"))
    text = base64.b64encode(array.tobytes()).decode()
    return {"type": array.dtype.str, "shape": array.shape, "base64": text}


def _from_text(fields: dict[str, Any]) -> Array:
    array = np.frombuffer(base64.b64decode(fields["base64"]), fields["type"])
    return array.astype(array.dtype.newbyteorder("=")).reshape(fields["shape"])


def converter(
    write_array: Callable[[Array], Any] = _as_text, read_array: Callable[[Any], Array] = _from_text
) -> "Converter":
    from cattrs import cols
    from cattrs.preconf.json import make_converter

    made = make_converter(detailed_validation=False, unstruct_collection_overrides={})
    made.register_unstructure_hook_func(_is_array, write_array)
    made.register_structure_hook_func(_is_array, lambda fields, _: read_array(fields))
    made.register_unstructure_hook_factory(
        cols.is_namedtuple, lambda kind: cols.namedtuple_dict_unstructure_factory(kind, made)
    )
    made.register_structure_hook_factory(
        cols.is_namedtuple, lambda kind: cols.namedtuple_dict_structure_factory(kind, made, False)
    )
    return made


def plain(value: Any) -> Any:
    """For `json.dumps`, which knows no NumPy scalars."""
    return value.item()
