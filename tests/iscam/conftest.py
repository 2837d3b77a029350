import shutil

import pandas as pd
import pytest

import herring_jax as hj


@pytest.fixture(scope="session")
def expected(shared):
    """One stock's rows of a table of DFO's results."""

    def read(name, stock):
        rows = pd.read_csv(shared / "dfo2020-results" / f"{name}.csv")
        return rows[rows["stock"] == stock]

    return read


@pytest.fixture
def edited_run(shared, tmp_path):
    """HG's files, with some numbers of the .ctl or the .pfc changed, by their place in the file."""
    source = shared / "dfo2020" / "HerringHG2020.dat"
    control = hj.load(source)[0].control

    def load(ctl=(), pfc=(), dat=lambda text: text):
        (tmp_path / source.name).write_text(dat(source.read_text()))
        for kind, changes in {"ctl": ctl, "pfc": pfc}.items():
            file = tmp_path / f"{source.stem}.{kind}"
            if changes:
                numbers = dict(enumerate(control[kind]["numbers"])) | dict(changes)
                file.write_text("\n".join(str(n) for n in numbers.values() if n is not None))
            elif changes is not None:
                shutil.copyfile(source.with_suffix(f".{kind}"), file)
        return hj.load(tmp_path / source.name)[0]

    return load
