"""Jobs' inputs and results as MessagePack, in a zip file for its checksum. Nothing is pickled."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np

_MEMBER = "content.msgpack"
_ARRAY, _LONG_INTEGER = 1, 2


def pack(tree: Any) -> bytes:
    """Pack nested dictionaries and lists of text, numbers, None, arrays and bytes.

    Equal trees give equal bytes. Tuples come back as lists, and JAX arrays as NumPy's.
    """
    content = msgpack.packb(tree, default=_encode)
    msgpack.unpackb(content)  # Refuses now, and not when it is read, a key that is not text.
    entry, packed = zipfile.ZipInfo(_MEMBER), io.BytesIO()
    entry.create_system = 3  # The default depends on the platform.
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(entry, content)
    return packed.getvalue()


def unpack(packed: bytes) -> Any:
    """The tree that `pack` was given."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        return msgpack.unpackb(archive.read(_MEMBER), ext_hook=_decode)


def is_intact(packed: bytes) -> bool:
    """Whether the file is all there and matches its checksum."""
    try:
        unpack(packed)
    except Exception:  # Damage shows in many ways, by where it lies.
        return False
    return True


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, int):
        return msgpack.ExtType(_LONG_INTEGER, str(value).encode())
    if not (hasattr(value, "__array__") and hasattr(value, "dtype")):
        raise TypeError(f"A job cannot take or return a {type(value).__name__}.")
    stream = io.BytesIO()
    np.save(stream, np.asarray(value, order="C"), allow_pickle=False)
    return msgpack.ExtType(_ARRAY, stream.getvalue())


def _decode(kind: int, content: bytes) -> Any:
    return np.load(io.BytesIO(content), allow_pickle=False) if kind == _ARRAY else int(content)
