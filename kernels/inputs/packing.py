"""Arrays as text, so that a sweep can carry the content of its files."""

import base64
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def pack(values: NDArray[Any]) -> str:
    """Base64, and not compressed: another zlib would spell the same content differently."""
    return base64.b64encode(values.tobytes()).decode()


def unpack(text: str, dtype: str, count: int) -> NDArray[Any]:
    data = base64.b64decode(text, validate=True)
    if len(data) != count * np.dtype(dtype).itemsize:
        raise ValueError(f"its packed content does not hold {count:,} values; name the file")
    return np.frombuffer(data, dtype)


def pack_names(names: Sequence[int] | Sequence[str]) -> str:
    """One text, which is quicker to check and to write than a long list."""
    return json.dumps(list(names), separators=(",", ":"))


def unpack_names(text: str, count: int) -> NDArray[Any]:
    """Whole numbers as int64, and texts as objects."""
    names = json.loads(text)
    kinds = set(map(type, names)) if isinstance(names, list) else set()
    if kinds not in ({int}, {str}) or len(names) != count:
        raise ValueError(f"its packed content does not hold {count:,} names; name the file")
    return np.array(names, np.int64 if kinds == {int} else object)
