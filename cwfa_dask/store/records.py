"""A task's result as one line: a CRC-32 in hex, a space, and JSON. Floats survive exactly."""

import base64
import json
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from cwfa_dask.fitting.results import Cell, Result, Solution


def _pack(solution: Solution) -> dict[str, Any]:
    params = base64.b64encode(solution.params.astype("<f8").tobytes()).decode()
    return solution._asdict() | {"params": params, "shape": solution.params.shape}


def _unpack(fields: dict[str, Any]) -> Solution:
    params = np.frombuffer(base64.b64decode(fields.pop("params")), "<f8")
    return Solution(params.astype(float).reshape(fields.pop("shape")), **fields)


def encode(round: int, result: Result) -> bytes:
    fields = result._asdict() | {
        "round": round,
        "best": result.best and _pack(result.best),
        "ancestor": result.ancestor and [result.ancestor[0], _pack(result.ancestor[1])],
        "chains": [_pack(chain) for chain in result.chains],
        "tried": sorted(result.tried),
    }
    text = json.dumps(fields, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def decode(content: bytes) -> Iterator[tuple[int, Result]]:
    """The intact records. A torn one is passed over, so its task runs again."""
    for line in content.splitlines():
        check, _, text = line.partition(b" ")
        if not text or check != b"%08x" % zlib.crc32(text):
            continue
        fields = json.loads(text)
        round, best, ancestor = fields.pop("round"), fields["best"], fields["ancestor"]
        fields.update(
            cell=Cell(*fields["cell"]),
            best=best and _unpack(best),
            ancestor=ancestor and (ancestor[0], _unpack(ancestor[1])),
            chains=tuple(map(_unpack, fields["chains"])),
            tried=frozenset(fields["tried"]),
        )
        yield round, Result(**fields)
