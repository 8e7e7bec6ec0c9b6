"""Bundles, checkpoints and messages as bytes: JSON for the structure, raw bytes for the arrays.

    "SMV" | version u8 | length of the JSON u32 | JSON | blobs

The JSON has the release that wrote it under `saddlemesh`, and the value under `content`.
A record is stored under the tag that `transport.records.record` gave its class. Unlike pickle,
the codec rebuilds only the classes that the reader allows.
"""

import json
import struct
from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass
from enum import StrEnum
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from saddlemesh.agents.storage import migrations
from saddlemesh.transport.records import TAGS

RELEASE = "0.2.0"  # as in pyproject.toml; every stored file names it
VERSION = 3
_HEADER = struct.Struct("<3sBI")
_SCALARS = (str, int, float, bool, type(None))
_COLLECTIONS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set}


def dumps(value: object) -> bytes:
    """Encode `value`. Raises TypeError if it holds anything but data."""
    writer = _Writer()
    document = {"saddlemesh": RELEASE, "content": writer.pack(value)}
    text = json.dumps(document, separators=(",", ":")).encode()
    return _HEADER.pack(b"SMV", VERSION, len(text)) + text + writer.blobs


def loads(data: bytes, allowed: Iterable[type]) -> Any:
    """Decode what `dumps` wrote in this or an earlier release, with records of `allowed` only.

    Raises ValueError for anything else.
    """
    if len(data) < _HEADER.size or data[:3] != b"SMV":
        raise ValueError("it was not written by saddlemesh")
    _, version, length = _HEADER.unpack_from(data)
    if not 1 <= version <= VERSION:
        raise ValueError(f"it has format {version}, and this saddlemesh reads {VERSION}; upgrade")
    blobs_start = _HEADER.size + length
    reader = _Reader(version, _by_tag(tuple(allowed)), memoryview(data)[blobs_start:])
    try:
        document = json.loads(data[_HEADER.size : blobs_start])
        return reader.unpack(document["content"] if version >= 3 else document)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"it is damaged ({error!r})") from None


@lru_cache(256)
def field_names(cls: Any) -> Sequence[str] | None:
    """The stored fields of a dataclass or a NamedTuple, and None for any other class."""
    if is_dataclass(cls):
        return [field.name for field in fields(cls) if field.metadata.get("stored", True)]
    return getattr(cls, "_fields", None)


class _Writer:
    """Turns a value into JSON data, and collects the bytes that the data refers to."""

    def __init__(self) -> None:
        self.blobs = bytearray()

    def pack(self, item: Any) -> Any:
        if type(item) in _SCALARS:
            return item
        if isinstance(item, StrEnum):
            return item.value
        if isinstance(item, np.ndarray) and item.dtype.kind in "biuf":
            return ["array", item.dtype.str, item.shape, *self._append(item.tobytes())]
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, bytes):
            return ["bytes", *self._append(item)]
        if isinstance(item, dict):
            return self._pack_dict(item)
        if (names := field_names(item.__class__)) is not None:
            values = {name: self.pack(getattr(item, name)) for name in names}
            return ["record", _tag(type(item)), values]
        if type(item).__name__ in _COLLECTIONS:
            return [type(item).__name__, *map(self.pack, item)]
        if hasattr(item, "tocsr"):
            rows = item.tocsr()
            return ["sparse", *map(self.pack, (rows.data, rows.indices, rows.indptr, rows.shape))]
        raise TypeError(f"a {type(item).__name__} cannot be stored or sent to a device")

    def _pack_dict(self, item: dict[Any, Any]) -> Any:
        if {*map(type, item)} == {int} and {*map(type, item.values())} == {bytes}:
            # A checkpoint holds hundreds of packets, too many to describe one by one.
            sizes = list(map(len, item.values()))
            return ["packets", list(item), sizes, *self._append(b"".join(item.values()))]
        return ["dict", *[self.pack(half) for pair in item.items() for half in pair]]

    def _append(self, data: bytes) -> tuple[int, int]:
        """Returns where `data` starts and ends in the blobs."""
        start = len(self.blobs)
        self.blobs.extend(data)
        return start, len(self.blobs)


class _Reader:
    """The inverse of `_Writer`."""

    def __init__(self, version: int, classes: dict[str, type], blobs: memoryview) -> None:
        self._version = version
        self._classes = classes
        self._blobs = blobs

    def unpack(self, item: Any) -> Any:
        if type(item) is not list:
            return item
        blobs = self._blobs
        match item:
            case ["array", dtype, shape, start, end]:
                return np.frombuffer(blobs[start:end], dtype).reshape(shape).copy()
            case ["record", tag, values]:
                return self._unpack_record(tag, values)
            case ["bytes", start, end] if end <= len(blobs):
                return bytes(blobs[start:end])
            case ["packets", keys, sizes, start, end] if start + sum(sizes) == end <= len(blobs):
                spans = pairwise(accumulate(sizes, initial=start))
                return {key: bytes(blobs[a:b]) for key, (a, b) in zip(keys, spans, strict=True)}
            case ["dict", *halves]:
                keys = map(self.unpack, halves[::2])
                values = map(self.unpack, halves[1::2])
                return dict(zip(keys, values, strict=True))
            case ["sparse", *parts]:
                from scipy.sparse import csr_array

                *arrays, shape = map(self.unpack, parts)
                return csr_array(tuple(arrays), shape=shape)
        return _COLLECTIONS[item[0]](map(self.unpack, item[1:]))

    def _unpack_record(self, tag: str, values: dict[str, Any]) -> Any:
        if self._version < VERSION:
            tag, values = migrations.migrate(self._version, tag, values, self.unpack)
        return self._classes[tag](**{name: self.unpack(value) for name, value in values.items()})


@lru_cache(16)
def _by_tag(classes: tuple[type, ...]) -> dict[str, type]:
    return {_tag(cls): cls for cls in classes}


def _tag(cls: type) -> str:
    if cls in TAGS:
        return TAGS[cls]
    if cls.__module__.startswith("saddlemesh."):
        raise TypeError(f"{cls.__name__} has no tag to be stored under; decorate it with @record")
    # A user's module has another name on a device, so only the class's name is stored.
    return f"user.{cls.__name__}"
