"""Plain values and arrays as one zip file, for jobs' inputs and results. Nothing is pickled.

`numpy.load` opens the file too: `tree.json` holds the plain values and says where each array goes.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

_TREE = "tree.json"
_MEMBER = "__member__"


def pack(tree: Any) -> bytes:
    """Pack nested dictionaries and lists of text, numbers, None, arrays and bytes.

    Equal trees give equal bytes. Tuples come back as lists, and JAX arrays as NumPy's.
    """
    members: dict[str, bytes] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, Mapping):
            if not all(isinstance(key, str) for key in value):
                raise TypeError(f"A job's dictionaries need text keys, not {list(value)}.")
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, bytes):
            name, content = f"{len(members)}.bin", value
        elif hasattr(value, "__array__") and hasattr(value, "dtype"):
            stream = io.BytesIO()
            np.save(stream, np.asarray(value, order="C"), allow_pickle=False)
            name, content = f"{len(members)}.npy", stream.getvalue()
        else:
            raise TypeError(f"A job cannot take or return a {type(value).__name__}.")
        members[name] = content
        return {_MEMBER: name}

    text = json.dumps(plain(tree))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in {_TREE: text.encode(), **members}.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system = 3  # The default depends on the platform.
            archive.writestr(entry, content)
    return packed.getvalue()


def unpack(packed: bytes) -> Any:
    """The tree that `pack` was given."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:

        def restore(record: dict[str, Any]) -> Any:
            if _MEMBER not in record:
                return record
            content = archive.read(record[_MEMBER])
            is_array = record[_MEMBER].endswith(".npy")
            return np.load(io.BytesIO(content), allow_pickle=False) if is_array else content

        return json.loads(archive.read(_TREE), object_hook=restore)


def is_intact(packed: bytes) -> bool:
    """Whether every part of the file is there and matches its checksum."""
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            return _TREE in archive.namelist() and archive.testzip() is None
    except (zipfile.BadZipFile, ValueError, EOFError, NotImplementedError, RuntimeError):
        return False
