"""The checkpoint file: plain data with arrays in it, written whole or not at all.

Its first line is ``pyomo_ppr checkpoint``, the format's number, and the SHA-256 of the rest. The
rest is a NumPy ``.npz`` archive, whose first array is JSON in UTF-8. In that, ``{"array": k}``
stands for the archive's array number k. No pickle is ever read.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_ppr.errors import PPRError

FORMAT = 1  # a new entry that an older release may ignore needs no new number
_TITLE = b"pyomo_ppr checkpoint"

Data = dict[str, Any]  # what JSON holds, and arrays


def write(path: Path, data: Data) -> None:
    """Replace the file in one step, so that a kill leaves either the old one or the new."""
    arrays: list[np.ndarray] = []

    def set_aside(array: np.ndarray) -> Data:
        arrays.append(array)
        return {"array": len(arrays)}

    index = np.frombuffer(json.dumps(data, default=set_aside).encode(), np.uint8)
    archive = io.BytesIO()
    np.savez(archive, index, *arrays)
    body = archive.getbuffer()
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with draft.open("wb") as stream:
            stream.write(b"%s %d %s\n" % (_TITLE, FORMAT, _checksum(body)))
            stream.write(body)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(path: Path) -> Data:
    """Return what was written, or raise `PPRError` if the file is not that."""
    head, _, body = path.read_bytes().partition(b"\n")
    words = head.removeprefix(_TITLE).split()
    if not head.startswith(_TITLE) or len(words) != 2 or not words[0].isdigit():
        raise refusal(path, "is damaged, or is not a checkpoint of the ppr solver")
    if int(words[0]) > FORMAT:
        raise refusal(path, f"has format {int(words[0])}, which needs a later pyomo_ppr")
    if int(words[0]) != FORMAT or words[1] != _checksum(body):
        raise refusal(path, "is damaged")
    with np.load(io.BytesIO(body), allow_pickle=False) as archive:

        def put_back(entry: Data) -> Any:
            return archive[f"arr_{entry['array']}"] if "array" in entry else entry

        return json.loads(archive["arr_0"].tobytes(), object_hook=put_back)


def refusal(path: Path, reason: str) -> PPRError:
    """Return the error for a file that cannot be resumed."""
    return PPRError(
        f"The checkpoint '{path}' {reason}. It was left as it is. To start afresh, delete it or "
        "give another path."
    )


def _checksum(body: bytes | memoryview) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()
