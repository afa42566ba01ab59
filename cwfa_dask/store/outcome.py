"""A search's fits from its files, with no help from a plan."""

from collections.abc import Iterator
from typing import NamedTuple

from cwfa_dask.data.metadata import Metadata
from cwfa_dask.fitting.results import Cell, Result
from cwfa_dask.fitting.standings import Fits, beats
from cwfa_dask.kernels import codec, layout
from cwfa_dask.model.options import Options
from cwfa_dask.store import records
from cwfa_dask.store.records import Record


class _Heading(NamedTuple):
    schedule: str
    data: Metadata
    G: tuple[int, ...]
    q: tuple[int, ...]
    cells: int


def _bare(result: Result) -> Result:
    """Without what only the running search needs."""
    return result._replace(ancestor=None, chains=(), tried=frozenset(), improved=False, seconds=0.0)


def final_lines(fits: Fits, schedule: str) -> Iterator[bytes]:
    yield records.encode(_Heading(schedule, fits.metadata, fits.G, fits.q, len(fits.results)))
    for _, result in sorted(fits.results.items()):
        yield records.encode(_bare(result), fits.metadata.spec)


def read_final(content: bytes) -> tuple[str, Fits] | None:
    """A finished search's schedule and fits, or None if any line is damaged."""
    lines = records.intact(content)
    first = next(lines, None)
    if first is None or "schedule" not in first:
        return None
    head = records.structure(first, _Heading)
    results = {result.cell: result for result in (records.structure(n, Result) for n in lines)}
    fits = Fits(head.data, head.G, head.q, results, True)
    return (head.schedule, fits) if len(results) == head.cells else None


def so_far(stored: list[Record], metadata: Metadata, options: Options) -> Fits:
    """The latest fit of each cell that one schedule's records allow a cube to show."""
    shown = {(r.round, r.attempt, *r.result.cell[1:]) for r in stored if r.shown}
    # The last task of a step speaks for those before it, which may precede a failure.
    shown |= {(round, "", G, q) for round, _, G, q in shown}
    results: dict[Cell, Result] = {}
    for round, result, _, attempt in sorted(stored, key=lambda r: (r.round, not r.attempt)):
        if (round, attempt, *result.cell[1:]) in shown:
            results[result.cell] = result
    return _unfinished(metadata, options, results)


def _unfinished(metadata: Metadata, options: Options, results: dict[Cell, Result]) -> Fits:
    """Over the grid that was asked for, and any cells that it has grown by."""
    G = sorted({*options.G, *(cell.G for cell in results)})
    q = sorted({*options.q, *(cell.q for cell in results)})
    return Fits(metadata, tuple(G), tuple(q), results, False)


def _moved(result: Result, source: Metadata, target: Metadata) -> Result:
    """A result for use under another schedule, whose units and codes may differ."""
    if (run := result.usable) is None:
        return _bare(result)._replace(best=None)
    if (source.centres, source.scales) != (target.centres, target.scales):
        shift = source.in_data_units(0.0) - target.in_data_units(0.0)
        run = run._replace(
            params=codec.packed(codec.named(run.params, source.units), target.units),
            loglik=run.loglik + shift,
            penalised=None if run.penalised is None else run.penalised + shift,
        )
    ending = layout.CONVERGED if result.status == "converged" else layout.MAX_ITER
    return _bare(result)._replace(best=run._replace(ending=ending))


def best_of(sources: list[Fits], metadata: Metadata, options: Options) -> Fits:
    """Each cell's best fit from several schedules, in the units of `metadata`."""
    results: dict[Cell, Result] = {}
    for fits in sources:
        for cell, stored in fits.results.items():
            result = _moved(stored, fits.metadata, metadata)
            if cell not in results or beats(result, results[cell]):
                results[cell] = result
    return _unfinished(metadata, options, results)
