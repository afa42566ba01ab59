"""What a store holds of a search. docs/formats.md describes the files."""

import hashlib
import json
import uuid
import zipfile
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from cwfa_dask._version import __version__
from cwfa_dask.data.categories import restored
from cwfa_dask.data.classes import decode_class
from cwfa_dask.data.inputs import unused_name
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.outline import Outline
from cwfa_dask.fitting.plan import Plan
from cwfa_dask.model.options import Options, stored_options
from cwfa_dask.store import records
from cwfa_dask.store.folder import Folder
from cwfa_dask.support.errors import InputError, SearchError

FORMAT_VERSION = 1
_MANIFEST = "cwfa-store.json"


def _identity(outline: Outline, options: Options) -> dict[str, Any]:
    """What must be equal for two searches to be the same one."""
    *covariates, response = outline.names  # the first release let the response repeat a name
    columns = [*covariates, unused_name(response, covariates)]
    names = {"column names": columns, "class names": outline.classes}
    return options.identity() | outline.digests | names


class Store:
    def __init__(self, location: Any) -> None:
        """Open a store that exists."""
        self.folder = Folder(location)
        content = self.folder.read(_MANIFEST)
        if content is None:
            raise InputError(f"There is no search stored at {self.folder.url}. Check the path.")
        try:
            manifest = json.loads(content)
            version = int(manifest["format_version"])
            if version <= FORMAT_VERSION:
                self.outline = Outline(**manifest["data"])
                self.options = stored_options(manifest["options"])
                self._id = str(manifest["id"])
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{_MANIFEST} in {self.folder.url} is damaged. Delete that one file and run or "
                "submit the same search again; the finished work will be found."
            ) from error
        if version > FORMAT_VERSION:
            raise InputError(
                f"The store {self.folder.url} has format {version}, and this version of cwfa-dask "
                f"reads up to {FORMAT_VERSION}. Upgrade cwfa-dask."
            )
        self._data_name = f"data-{self._id}.npz"

    @classmethod
    def for_search(cls, location: Any, outline: Outline, options: Options) -> Self:
        """Create the store, or open it if it holds this very search."""
        folder, wanted = Folder(location), _identity(outline, options)
        if not folder.exists(_MANIFEST):
            # Files carry the id, so searches that race for a new folder never mix their work.
            manifest = {
                "format_version": FORMAT_VERSION,
                "cwfa_version": __version__,
                "id": hashlib.sha256(json.dumps(wanted, sort_keys=True).encode()).hexdigest()[:16],
                "options": options.as_dict(),
                "data": asdict(outline),
            }
            folder.write_json(_MANIFEST, manifest)
        store = cls(location)
        found = _identity(store.outline, store.options)
        differences = [
            f"{name} is {options.as_dict()[name]!r}, not {store.options.as_dict()[name]!r}"
            if hasattr(options, name)
            else f"different {name}"
            for name in wanted | found
            if wanted.get(name) != found.get(name)
        ]
        if differences:
            raise InputError(
                f"The store {folder.url} holds another search: {'; '.join(differences)}. "
                "Repeat the stored search to resume it, or give a new store."
            )
        return store

    def save_data(self, data: Observations) -> None:
        if self.folder.exists(self._data_name):
            return
        arrays: dict[str, Any] = {f"column{j}": column for j, column in enumerate(data.columns)}
        arrays.update(weights=data.weights, labels=data.labels)
        arrays.update({} if data.init is None else {"init": data.init})
        arrays.update({f"category{c}": one.codes for c, one in enumerate(data.categories)})
        with self.folder.writing(self._data_name) as file:
            np.savez(file, **arrays)

    def has_data(self) -> bool:
        return self.folder.exists(self._data_name)

    def load_data(self) -> Observations:
        outline = self.outline
        try:
            with self.folder.open(self._data_name) as file, np.load(file) as arrays:
                columns = [arrays[f"column{j}"] for j in range(outline.p + 1)]
                classes = [decode_class(name) for name in outline.classes]
                weights, labels, init = arrays["weights"], arrays["labels"], arrays.get("init")
                categories = tuple(
                    restored(one, arrays[f"category{c}"])
                    for c, one in enumerate(outline.categories)
                )
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile) as error:
            raise SearchError(
                f"{self._data_name} in {self.folder.url} is missing or damaged. Delete it, and run "
                "or submit the same search again; the finished work will be found."
            ) from error
        outcomes = tuple(map(decode_class, outline.outcomes))
        return Observations(
            columns,
            outline.names,
            weights,
            labels,
            classes,
            init,
            0,
            categories,
            outcomes,
            outline.named,
        )

    def append(self, lines: list[bytes]) -> None:
        self.folder.write(f"records/{self._id}-{uuid.uuid4().hex}.jsonl", b"".join(lines))

    def plan(self) -> Plan:
        """The search, as far as its records take it."""
        stored = {
            (round, result.cell): result
            for name in self.folder.names("records")
            if name.startswith(self._id)
            for round, result in records.decode(self.folder.read(f"records/{name}") or b"")
        }
        return Plan(self.outline, self.options, stored)
