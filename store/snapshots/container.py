"""Named arrays and a JSON value as one safetensors file, read back without copying."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import orjson
from safetensors.numpy import save

from solver.numerics.arrays import Arrays

Buffer: TypeAlias = bytes | memoryview

_JSON = "json"
_TYPE_LETTERS = {"F": "f", "I": "i", "U": "u"}


def write_container(arrays: Arrays, values: Any) -> bytes:
    # The JSON is stored as a tensor: the header is limited in size, and its varying order would change the checksum.
    text = np.frombuffer(orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY), np.uint8)
    return save({name: np.asarray(array, order="C") for name, array in arrays.items()} | {_JSON: text})


def read_container(buffer: Buffer) -> tuple[Arrays, Any]:
    """The arrays are read-only views of the buffer. safetensors' own loaders would copy them."""
    start = 8 + int.from_bytes(buffer[:8], "little")
    arrays = {}
    for name, entry in orjson.loads(buffer[8:start]).items():
        kind = entry["dtype"]
        first, last = entry["data_offsets"]
        dtype = np.dtype(bool if kind == "BOOL" else f"<{_TYPE_LETTERS[kind[0]]}{int(kind[1:]) // 8}")
        flat = np.frombuffer(buffer, dtype, (last - first) // dtype.itemsize, start + first)
        arrays[name] = flat.reshape(entry["shape"])
    return arrays, orjson.loads(arrays.pop(_JSON).tobytes())


def nested(folder: str, arrays: Mapping[str, Any]) -> Arrays:
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def under(folder: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(f"{folder}/"): array for name, array in arrays.items() if name.startswith(f"{folder}/")}
