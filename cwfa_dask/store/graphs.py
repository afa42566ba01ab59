"""The Dask graph that reads a job's table, as a line of JSON and a pickle.

A graph can carry credentials in any form, so none is searched for and removed. Instead a graph may
be stored only if it consists of objects that have no place for one. Any other stays in memory.
"""

import inspect
import io
import json
import pickle
import re
import sys
from dataclasses import dataclass, field
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
from dask.task_spec import Task
from fsspec import AbstractFileSystem

from cwfa_dask.data.shards.source import Shards
from cwfa_dask.support.credentials import has_credentials
from cwfa_dask.support.errors import SearchError

# Not among these: SQL readers, and Arrow's remote file systems and encryption.
_KNOWN_MODULES = re.compile(
    r"(?!.*\.sql)_?(builtins|cloudpickle|collections|copyreg|cwfa_dask|(cy)?toolz|dask|datetime"
    r"|decimal|fsspec|functools|numpy|operator|pandas|pathlib|pickle|pytz|re|zoneinfo"
    r"|pyarrow\._?(compute|dataset|dataset_parquet|fs|lib|parquet))(\.|$)"
)
_PLACES = ("endpoint_url", "region_name", "profile")  # storage options that say only where to go
_SUBMIT_AGAIN = "Submit the same search again; the finished work will be found."


@dataclass(frozen=True)
class Pickled:
    content: bytes = field(repr=False)  # Dask logs the arguments of a task that fails
    storable: bool


class _Inspector(cloudpickle.Pickler):
    """A pickler that notes whether each object that it writes may be stored."""

    def __init__(self, file: io.BytesIO, columns: list[str]) -> None:
        super().__init__(file)
        self.storable, self._columns = True, set(columns)

    def persistent_id(self, value: Any) -> None:
        self.storable = self.storable and self._may_be_stored(value)

    def _has_no_text(self, value: Any) -> bool:
        """Apart from the names of columns. Functions are inspected when they are written."""
        if isinstance(value, dict):
            value = [item for key, item in value.items() if key not in _PLACES]
        if isinstance(value, CodeType):
            value = value.co_consts
        if isinstance(value, tuple | list | frozenset):
            return all(map(self._has_no_text, value))
        if isinstance(value, str):
            return value in self._columns
        return isinstance(value, int | float | ModuleType | FunctionType | None)

    def _may_be_stored(self, value: Any) -> bool:
        if isinstance(value, str):
            return not has_credentials(value)
        if isinstance(value, bytes) and re.fullmatch(rb"(?s)\x80[\x02-\x05].*\.", value):
            from pyarrow.fs import LocalFileSystem

            return value == pickle.dumps(LocalFileSystem())  # Dask pickles Arrow's beforehand
        if isinstance(value, dict) and not self._has_no_text(value.get("storage_options")):
            return False
        if isinstance(value, AbstractFileSystem):
            return self._has_no_text([value.storage_args, value.storage_options])
        if isinstance(value, type) and issubclass(value, AbstractFileSystem):
            return True
        if isinstance(value, Task):  # one without inputs reads, and so may log in
            parts = value.func, *value.args, *value.kwargs.values()
            calls = [getattr(part, "func", part) for part in parts if callable(part)]
            known = bool(value.dependencies) or all(map(_is_known, calls))
            return known and not any(map(_opens_file_system, calls))
        if _is_known(value):
            return True
        # The user's own function, if it is given nothing but a partition and brings no text along.
        if not isinstance(value, FunctionType):
            return False
        code, cells = value.__code__, [cell.cell_contents for cell in value.__closure__ or ()]
        used = [value.__globals__.get(name) for name in _names_in(code)]
        takes_one = len(inspect.signature(value).parameters) == code.co_argcount == 1
        return takes_one and self._has_no_text([code, value.__defaults__, vars(value), used, cells])


def _is_known(value: Any) -> bool:
    named = value if isinstance(value, type) or inspect.isroutine(value) else type(value)
    return bool(_KNOWN_MODULES.match(getattr(named, "__module__", None) or "builtins"))


def _opens_file_system(call: Any) -> bool:
    """These take storage options as keywords of their own."""
    if isinstance(call, type):
        return issubclass(call, AbstractFileSystem)
    return isinstance(call, FunctionType) and str(call.__module__).startswith("fsspec")


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(const) for const in code.co_consts if isinstance(const, CodeType))
    return set(code.co_names).union(*inner)


def _python() -> str:
    return "{}.{}".format(*sys.version_info)


def _header(python: str | None) -> bytes:
    return json.dumps({"python": python}).encode() + b"\n"


def pickled(shards: Shards) -> Pickled:
    (file := io.BytesIO()).write(_header(_python()))
    (inspector := _Inspector(file, shards.columns)).dump(shards)
    return Pickled(file.getvalue(), inspector.storable)


def from_format_2(content: bytes) -> bytes:
    """Format 2 recorded no version of Python, which matters only if the pickle holds bytecode."""
    return _header(None if b"CodeType" in content else _python()) + content


def check_python(graph: bytes) -> None:
    """Bytecode from another version of Python crashes the process that runs it."""
    if not graph.startswith(_header(_python())):
        found = re.match(rb'{"python": "([\d.]+)"}', graph)
        maker = f"Python {found[1].decode()}" if found else "an unknown version of Python"
        raise SearchError(
            f"The Dask graph that reads the job's table was written by {maker}, and this is "
            f"Python {_python()}. {_SUBMIT_AGAIN}"
        )


def unpickled(graph: bytes) -> Shards:
    check_python(graph)
    try:
        return Shards(*cloudpickle.loads(graph.partition(b"\n")[2]))
    except Exception as error:  # such as a graph from another version of Dask
        raise SearchError(
            f"The Dask graph that reads the job's table cannot be loaded ({error!r}). "
            f"{_SUBMIT_AGAIN}"
        ) from error
