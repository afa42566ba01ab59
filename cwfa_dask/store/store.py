"""What a store holds of a search. docs/formats.md describes the files."""

import hashlib
import json
import uuid
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, Self

from cwfa_dask._version import __version__
from cwfa_dask.data.inputs import unused_name
from cwfa_dask.data.metadata import Metadata
from cwfa_dask.data.observations import Observations
from cwfa_dask.fitting.plan import Plan
from cwfa_dask.fitting.schedule import schedule
from cwfa_dask.fitting.standings import Fits
from cwfa_dask.model.options import Options, stored_options
from cwfa_dask.model.specification import Specification
from cwfa_dask.store import fields, format1, graphs, outcome, records
from cwfa_dask.store.folder import Folder, Outage
from cwfa_dask.store.passes import PassMemory, forget_passes
from cwfa_dask.store.records import Record
from cwfa_dask.store.rows import read_rows, write_rows
from cwfa_dask.support.errors import InputError, SearchError
from cwfa_dask.support.messages import warn

FORMAT_VERSION = 3
_MANIFEST = "cwfa-store.json"
_FORMAT_1 = ""  # in place of a schedule, which its files do not name


def _identity(metadata: Metadata, options: Options) -> dict[str, Any]:
    """What must be equal for two searches to be the same one."""
    *covariates, response = metadata.names  # the first release let the response repeat a name
    columns = [*covariates, unused_name(response, covariates)]
    names = {"column names": columns, "class names": metadata.classes}
    return options.identity() | metadata.digests | names


class Store:
    def __init__(self, location: Any) -> None:
        """Open a store that exists."""
        self.folder = Folder(location)
        content = self.folder.read(_MANIFEST)
        if content is None:
            raise InputError(f"There is no search stored at {self.folder.url}. Check the path.")
        try:
            self._manifest = manifest = json.loads(content)
            version = int(manifest["format_version"])
            if version <= FORMAT_VERSION:
                self.metadata = records.structure(manifest["data"], Metadata)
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
                f"reads up to {FORMAT_VERSION}. Upgrade cwfa-dask from its clone."
            )
        self._data_name, self._final_name = f"data-{self._id}.npz", f"results-{self._id}.jsonl"
        self._graph_name = f"graph-{self._id}.pickle"
        self._old_graph_name = f"source-{self._id}.pickle"
        if self.metadata.sharded and self.folder.exists(self._old_graph_name):
            warn(
                f"Delete {self._old_graph_name} from the store {self.folder.url}. An earlier "
                "release wrote it, with any credentials that the table was read with. Change "
                "those if others could read the store. No results are lost with the file."
            )

    @classmethod
    def for_search(cls, location: Any, metadata: Metadata, options: Options) -> Self:
        """Create the store, or open it if it holds this very search."""
        folder, wanted = Folder(location), _identity(metadata, options)
        if folder.read(_MANIFEST) is None:
            # Files carry the id, so searches that race for a new folder never mix their work.
            manifest = {
                "format_version": FORMAT_VERSION,
                "cwfa_version": __version__,
                "id": hashlib.sha256(json.dumps(wanted, sort_keys=True).encode()).hexdigest()[:16],
                "options": options.as_dict(),
                "data": fields.converter().unstructure(metadata),
            }
            folder.make("")
            folder.write_json(_MANIFEST, manifest)
        store = cls(location)
        found = _identity(store.metadata, store.options)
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

    @classmethod
    def of_earlier_release(cls, location: Any) -> Self | None:
        """The store, if there is one and release 1 or 2 began its search."""
        manifest = Folder(location).read(_MANIFEST)
        return cls(location) if manifest and b'"ranges"' not in manifest else None

    def check_present(self) -> None:
        """An unmounted folder looks like an empty one."""
        if not self.folder.exists(_MANIFEST):
            raise Outage(f"The store {self.folder.url} has vanished. Restore it, then resume.")

    def _upgrade(self) -> None:
        """Keep older releases from misreading the files that are about to be written."""
        self.check_present()
        if self._manifest["format_version"] != FORMAT_VERSION:
            manifest = self._manifest | {"format_version": FORMAT_VERSION}
            self.folder.write_json(_MANIFEST, manifest)
            self._manifest = manifest

    def save_data(self, data: Observations) -> None:
        if not self.has_data():
            self._upgrade()
            with self.folder.writing(self._data_name) as file:
                write_rows(file, data)

    def has_data(self) -> bool:
        return self.folder.exists(self._data_name)

    def load_data(self) -> Observations:
        with self.folder.reading(self._data_name) as file:
            try:
                if file is None:
                    raise FileNotFoundError(self._data_name)
                return read_rows(file, self.metadata)
            except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile) as error:
                self.check_present()
                raise SearchError(
                    f"{self._data_name} in {self.folder.url} is missing or damaged. Delete it, and "
                    "run or submit the same search again; the finished work will be found."
                ) from error

    def append(self, batch: list[Record], spec: Specification) -> None:
        content = b"".join(records.encode(record, spec) for record in batch)
        self.folder.write(f"records/{self._id}-{schedule()}-{uuid.uuid4().hex}.jsonl", content)

    def conclude(self, fits: Fits) -> None:
        with self.folder.writing(self._final_name) as file:
            file.writelines(outcome.final_lines(fits, schedule()))
        if self.metadata.sharded:
            forget_passes(self.folder, self._id)

    def passes(self, patiently: Callable[[Callable[[], Any]], Any]) -> PassMemory:
        return PassMemory(self.folder, self._id, patiently)

    def save_graph(self, graph: bytes | None) -> None:
        """Keep a job's graph from `graphs.pickled`. None removes that of an earlier attempt."""
        self._upgrade()
        if graph is None:
            self.folder.remove(self._graph_name)
        else:
            self.folder.write(self._graph_name, graph)

    def load_graph(self) -> bytes:
        """The stored graph, if this version of Python may unpickle it."""
        graph = self.folder.read(self._graph_name)
        if graph is None and (old := self.folder.read(self._old_graph_name)) is not None:
            graph = graphs.from_format_2(old)
        if graph is None:
            self.check_present()
            raise SearchError(
                f"The store {self.folder.url} does not hold the Dask graph that reads its table. "
                "Only submit stores one, and only if it can hold no credentials. Run or submit "
                "the same search again; the finished work will be found."
            )
        graphs.check_python(graph)
        return graph

    def _files(self) -> dict[str, list[str]]:
        """The files of records, by their schedule."""
        files = defaultdict(list)
        for name in self.folder.names("records"):
            if name.startswith(f"{self._id}-"):
                files["".join(name.split("-")[1:-1])].append(f"records/{name}")
        return files

    def _lines(self, names: list[str]) -> Iterator[dict[str, Any]]:
        for name in names:
            if (content := self.folder.read(name)) is None:
                self.check_present()
            yield from records.intact(content or b"")

    def _records(self, names: list[str]) -> list[Record]:
        return [records.structure(line, Record) for line in self._lines(names)]

    def _metadata_under(self, name: str) -> Metadata | None:
        for line in self._lines([f"schedules/{self._id}-{name}.jsonl"]):
            return records.structure(line, Metadata)
        return None

    def _final(self) -> tuple[str, Fits] | None:
        return outcome.read_final(self.folder.read(self._final_name) or b"")

    def _so_far(self, files: dict[str, list[str]]) -> list[Fits]:
        found = []
        for name, names in sorted(files.items()):
            if name == _FORMAT_1:
                found.append(format1.fits(self._lines(names), self.metadata, self.options))
            elif (metadata := self._metadata_under(name)) is not None:
                found.append(outcome.so_far(self._records(names), metadata, self.options))
        return found

    def finished(self) -> Fits | None:
        """The fits of the search if it has run to its end, under whichever schedule."""
        if final := self._final():
            return final[1]
        names = self._files().get(_FORMAT_1)
        if names or self._manifest["format_version"] == 1:
            fits = format1.fits(self._lines(names or []), self.metadata, self.options)
            return fits if fits.complete else None
        return None

    def fits(self) -> Fits:
        """The fits, as far as the search has got."""
        if fits := self.finished():
            return fits
        found = self._so_far(self._files())
        return outcome.best_of(found, found[-1].metadata if found else self.metadata, self.options)

    def plan(self, metadata: Metadata, attempt: str, hurried: bool = False) -> Plan:
        """The search under this version's schedule, which centres and scales as in `metadata`.

        This schedule's tasks are replayed, but for those that followed a failure in an earlier
        attempt. Other schedules' fits are kept where this one does not beat them.
        """
        self._upgrade()
        self.folder.make("records", "schedules")
        if self._metadata_under(schedule()) != metadata:
            self.folder.write(f"schedules/{self._id}-{schedule()}.jsonl", records.encode(metadata))
        files = self._files()
        own = [r for r in self._records(files.pop(schedule(), [])) if r.attempt in ("", attempt)]
        own.sort(key=lambda record: not record.attempt)
        others = self._so_far(files)
        if (final := self._final()) and final[0] != schedule():
            others.append(final[1])
        self.check_present()
        earlier = {
            cell: result._replace(failure="", provisional=False)
            for cell, result in outcome.best_of(others, metadata, self.options).results.items()
            if result.usable
        }
        stored = {(record.round, record.result.cell): record.result for record in own}
        return Plan(metadata, self.options, stored, earlier, hurried)
