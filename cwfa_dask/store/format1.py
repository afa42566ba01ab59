"""Reading store format 1, whose records mean something only together with the plan of its day.

So that plan's rules and its layout of parameters are frozen here. Nothing in this file may follow
a change to the search.
"""

import base64
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from cwfa_dask.data.metadata import Metadata
from cwfa_dask.fitting.results import Cell, Result, Solution
from cwfa_dask.fitting.standings import Fits
from cwfa_dask.kernels.codec import Unpacked
from cwfa_dask.model.hierarchy import children, parents, with_ancestors
from cwfa_dask.model.options import Options
from cwfa_dask.store import fields
from cwfa_dask.store.records import structure

_REFINEMENTS = 12
_USABLE = ("converged", "max_iter")

Slice = dict[str, dict[str, Any]]  # the records of one G and q, by model


def observations(metadata: Metadata, has_init: bool) -> dict[str, Any]:
    """The fields of the observations, with the names that the arrays have in the file."""
    return {
        "columns": [f"column{j}" for j in range(len(metadata.names))],
        "names": metadata.names,
        "weights": "weights",
        "labels": "labels",
        "classes": metadata.classes,
        "init": "init" if has_init else None,
        "n_dropped": 0,
    }


def _why_skipped(metadata: Metadata, model: str, G: int, q: int) -> str:
    p, known = len(metadata.names) - 1, len(metadata.classes)
    if q >= p or (model[3] == "U" and (p - q) ** 2 < p + q):
        return f"too many factors to identify from {p} covariates"
    if known > G:
        return f"fewer groups than the {known} known classes"
    if metadata.n < G * (p + 2):
        return f"too few rows: each group needs at least {p + 2}"
    if known and metadata.n - sum(metadata.labelled) < (G - known) * (p + 2) - 1e-6:
        return f"too few unlabelled rows: each further group needs at least {p + 2}"
    return ""


def _solution(stored: dict[str, Any], p: int, converter: Any) -> Solution:
    lines = np.frombuffer(base64.b64decode(stored["params"]), "<f8").reshape(stored["shape"])
    parts = Unpacked(
        proportion=lines[:, 1, 0],
        sigma2=lines[:, 1, 1],
        mean=lines[:, 0, : p + 1],
        slope=lines[:, 2, :p],
        psi=lines[:, 3, :p],
        loadings=lines[:, 4:, :p],
    )
    return structure(stored | {"params": converter.unstructure(parts)}, Solution)


def _tasks(models: list[str], own: Slice, beside: list[Slice]) -> list[str]:
    """The models that a refinement had something new for."""
    tasks: list[str] = []
    for model in models:
        sources = [*map(own.get, children(model)), *(place.get(model) for place in beside)]
        offered = any(source and source["improved"] and source["best"] for source in sources)
        if offered or not set(tasks).isdisjoint(parents(model)):
            tasks.append(model)
    return tasks


def _replay(
    records: Iterable[dict[str, Any]], slices: dict[tuple[int, int], list[str]], stages: list[str]
) -> tuple[dict[Cell, dict[str, Any]], bool]:
    """The record that a cube shows for each cell, and whether the search is finished."""
    stored = {(record["round"], *record["cell"]): record for record in records}
    shown: dict[Cell, dict[str, Any]] = {}
    done: dict[tuple[int, int], Slice] = {place: {} for place in slices}
    for round, stage in enumerate(stages):
        before, done = done, {}
        for (G, q), own in before.items():
            beside = [s for s in ((G, q - 1), (G, q + 1), (G + 1, q), (G - 1, q)) if s in slices]
            if not all(place in before for place in beside):
                continue
            tasks = slices[G, q]
            if stage == "refine":
                tasks = _tasks(tasks, own, [before[place] for place in beside])
            found = {m: stored[round, m, G, q] for m in tasks if (round, m, G, q) in stored}
            if whole := len(found) == len(tasks):
                done[G, q] = {m: record | {"improved": False} for m, record in own.items()} | found
            if stage == "finish" or ("finish" not in stages and (whole or stage == "start")):
                for model, record in found.items():
                    cell = Cell(model, G, q)
                    if record["status"] == "error":  # which took the place of any earlier fit
                        kept = shown.get(cell, record)
                        kept = kept if kept["status"] in _USABLE else record
                        record = kept | {"failure": record["reason"]}
                    shown[cell] = record
    return shown, len(done) == len(slices)


def fits(records: Iterable[dict[str, Any]], metadata: Metadata, options: Options) -> Fits:
    results: dict[Cell, Result] = {}
    slices: dict[tuple[int, int], list[str]] = {}
    for model, G, q in product(with_ancestors(options.models), options.G, options.q):
        if reason := _why_skipped(metadata, model, G, q):
            results[Cell(model, G, q)] = Result(Cell(model, G, q), "skipped", reason)
        else:
            slices.setdefault((G, q), []).append(model)
    refinements = ["refine"] * _REFINEMENTS * bool(options.refine)
    stages = ["start", *refinements, *["finish"] * metadata.sampled]
    shown, finished = _replay(records, slices, stages)
    converter = fields.converter()
    for cell, record in shown.items():
        results[cell] = Result(
            cell,
            record["status"],
            record["reason"],
            best=record["best"] and _solution(record["best"], len(metadata.names) - 1, converter),
            n_reached=record["n_reached"],
            failure=record.get("failure", ""),
        )
    return Fits(metadata, options.G, options.q, results, finished)
