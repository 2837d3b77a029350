import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from herring_jax.cli.main import main

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reports and DFO files beside the checkout. Only CI must have it."""
    if not SHARED.is_dir():
        if os.environ.get("CI"):
            pytest.fail("../shared is missing, and CI may not skip the tests that read it")
        pytest.skip("needs ../shared, which is not part of the repository")
    return SHARED


@pytest.fixture(scope="session")
def dfo_files(shared):
    return sorted((shared / "dfo2020").glob("*.dat"))


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def herring(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return run
