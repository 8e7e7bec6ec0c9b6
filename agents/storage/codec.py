"""Bundles, checkpoints and reports as bytes: JSON for the structure, raw bytes for the arrays.

    "SMV" | version u8 | length of the JSON u32 | JSON | blobs

Unlike pickle, it rebuilds only the record types that the reader lists.
"""

import json
import struct
from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

VERSION = 1
_HEAD = struct.Struct("<3sBI")
_PLAIN = (str, int, float, bool, type(None))
_GROUPS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set}
_STORED_AS = {
    "listing": "dapdb",
    "run": "primal_dual",
    "local": "problem",
    "registry": "cones",
    "plugins": "plugin",
    "context": "channels",
    "counters": "tally",
    "reliable": "rounds",
    "flooding": "flood",
    "duty_cycle": "duty",
}  # modules that format 1 knows by another name


def dumps(value: object) -> bytes:
    """Raises TypeError for a value that is not data."""
    blobs = bytearray()

    def blob(data: bytes) -> list[int]:
        blobs.extend(data)
        return [len(blobs) - len(data), len(blobs)]

    def pack(item: Any) -> Any:
        if type(item) in _PLAIN:
            return item
        if isinstance(item, np.ndarray) and item.dtype.kind in "biuf":
            return ["array", item.dtype.str, item.shape, *blob(item.tobytes())]
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, bytes):
            return ["bytes", *blob(item)]
        if isinstance(item, dict):
            if {*map(type, item)} == {int} and {*map(type, item.values())} == {bytes}:
                # A checkpoint holds hundreds of packets, too many to describe one by one.
                sizes = list(map(len, item.values()))
                return ["packets", list(item), sizes, *blob(b"".join(item.values()))]
            return ["dict", *[pack(half) for pair in item.items() for half in pair]]
        if (names := _fields(item.__class__)) is not None:
            return ["record", _name(type(item)), {key: pack(getattr(item, key)) for key in names}]
        if type(item).__name__ in _GROUPS:
            return [type(item).__name__, *map(pack, item)]
        if hasattr(item, "tocsr"):
            rows = item.tocsr()
            return ["sparse", *map(pack, (rows.data, rows.indices, rows.indptr, rows.shape))]
        raise TypeError(f"a {type(item).__name__} cannot be stored or sent to a device")

    text = json.dumps(pack(value), separators=(",", ":")).encode()
    return _HEAD.pack(b"SMV", VERSION, len(text)) + text + blobs


def loads(data: bytes, types: Iterable[type]) -> Any:
    """Raises ValueError for anything that `dumps` did not write."""
    if len(data) < _HEAD.size or data[:3] != b"SMV":
        raise ValueError("it was not written by saddlemesh")
    _, version, length = _HEAD.unpack_from(data)
    if version != VERSION:
        raise ValueError(f"it has format {version}, and this saddlemesh reads {VERSION}; upgrade")
    known, blobs = _by_name(tuple(types)), memoryview(data)[_HEAD.size + length :]

    def unpack(item: Any) -> Any:
        if type(item) is not list:
            return item
        match item:
            case ["array", dtype, shape, start, end]:
                return np.frombuffer(blobs[start:end], dtype).reshape(shape).copy()
            case ["record", name, values]:
                return known[name](**{key: unpack(value) for key, value in values.items()})
            case ["bytes", start, end] if end <= len(blobs):
                return bytes(blobs[start:end])
            case ["packets", keys, sizes, start, end] if start + sum(sizes) == end <= len(blobs):
                spans = pairwise(accumulate(sizes, initial=start))
                return {key: bytes(blobs[a:b]) for key, (a, b) in zip(keys, spans, strict=True)}
            case ["dict", *halves]:
                return dict(zip(map(unpack, halves[::2]), map(unpack, halves[1::2]), strict=True))
            case ["sparse", *parts]:
                from scipy.sparse import csr_array

                *arrays, shape = map(unpack, parts)
                return csr_array(tuple(arrays), shape=shape)
        return _GROUPS[item[0]](map(unpack, item[1:]))

    try:
        return unpack(json.loads(data[_HEAD.size : _HEAD.size + length]))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"it is damaged ({error!r})") from None


@lru_cache(256)
def _fields(kind: Any) -> Sequence[str] | None:
    names = [field.name for field in fields(kind)] if is_dataclass(kind) else None
    return getattr(kind, "_fields", names)


@lru_cache(16)
def _by_name(types: tuple[type, ...]) -> dict[str, type]:
    return {_name(kind): kind for kind in types}


def _name(kind: type) -> str:
    """A user's module goes by another name on a device, so only ours are named."""
    package, _, module = kind.__module__.rpartition(".")
    module = _STORED_AS.get(module, module)
    return f"{module}.{kind.__name__}" if package.startswith("saddlemesh") else kind.__name__
