"""Reading TOML files."""

import tomllib
from pathlib import Path

from herring_jax.errors import InputError
from herring_jax.files.raw_rows import read_text

_LARGEST_FILE = 1_000_000


def read_toml(path: Path) -> dict:
    """The tables of a TOML file, as Windows editors and shells save it too."""
    if not path.is_file():
        raise InputError(f"{path} cannot be read: there is no such file. Check the path.")
    text, _ = read_text(path)
    if len(text) > _LARGEST_FILE:
        raise InputError(f"{path} is over 1 MB, too large to be a settings file.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from error
