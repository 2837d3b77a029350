"""Feed damaged files to a reader, which must read each or refuse it with an InputError.

    python experiments/fuzz_readers.py tables --minutes 10
    python experiments/fuzz_readers.py iscam --minutes 10

Inputs are made-up files with random damage. A stock that is read must also be sound, and survive a
cut, a save and an export. Each failure is printed with the seed that repeats it.
"""

import argparse
import io
import json
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd

from herring_jax.data.export import to_tables
from herring_jax.data.load import load
from herring_jax.data.stock import Stock
from herring_jax.errors import DataWarning, InputError

YEARS = range(1985, 1991)
AGES = {"age_2": 50.0, "age_3": 90.0, "age_4": 120.0}
WORDS = [
    *["", " ", "NA", "0", "1", "2", "3", "4", "5", "-1", "-0", "0.5", "100", "999", "1e308"],
    *["1e-320", "1e999", "inf", "2.472", "1,234", "9" * 5000, "1950/51", "1989", "1993", "2999"],
    *["1000", "3+", "+gp", "age_0", "age_5", "age", "n", "stock", "year", "fleet", "value", "cv"],
    *["plus_age", "seine", "dive", "eggs", "spawners", "total", "HG", "{", "=1+1", '"', "#", "²"],
    *["é", "\x00", "\n", "\t", ";", ",", "_", "+", "X", "index", "٣", "a.dat"],
]


def made_up_tables() -> dict[str, pd.DataFrame]:
    """A small stock with every table."""
    years = pd.DataFrame({"stock": "CC", "year": YEARS})
    fleets = years.merge(pd.DataFrame({"fleet": ["seine", "gillnet"]}), how="cross")
    return {
        "catch": fleets.assign(catch_t=1200.5),
        "ages": fleets.assign(age_2=0, age_3=150, age_4=40, plus_age=None),
        "spawn": years.assign(index_t=20_000, cv=0.3, weight=1.5, weight_is_relative=True),
        "surveys": years.assign(survey="eggs", value=2.5, cv=0.2),
        "weights": years[::2].assign(**AGES),
        "maturity": years[1::3].assign(age_2=0.2, age_3=0.9, age_4=1.0),
        "fecundity": years[:1].assign(age_2=5000, age_3=9000, age_4=15_000),
        "female_share": years[2:].assign(female_share=0.5),
        "covariates": years.assign(name="sst", value=-0.4),
        "ageing_error": pd.DataFrame(np.eye(3), columns=list(AGES)).assign(true_age=[2, 3, 4]),
        "stocks": pd.DataFrame({"stock": ["CC"], "cutoff_t": 5000}),
    }


def made_up_iscam() -> dict[str, str]:
    """A model folder."""
    lines = ["1 1 1 1985 1990 2 4 5", "0.3 0.3 0.4 0 0", "25 0.4 0 5e-06 3 2.5 0.1", "1 0.1 0.8 1"]
    lines += ["0 0 0 0", "6", *(f"{y} 2 1 1 0 1 1.5" for y in YEARS), "2 3 3 3 3"]
    lines += [f"{y} 12.5 {4 + (y > 1987)} 1 1 0 1.2 1" for y in YEARS]
    lines += ["1 2 2 4 50 1", "1985 2 1 1 0 10 30 10", "1989 2 1 1 0 20 20 40", "1 2"]
    lines += ["1985 1 1 1 0 0.05 0.09 0.12", "1990 1 1 1 0 0.06 0.08 0.13", "1 0", "999"]
    listed = "a.dat\na.ctl\na.pfc\n"
    return {"a.dat": "\n".join(lines), "a.ctl": "7 1 2 # x", "a.pfc": "1 0", "iscam.dat": listed}


def damaged_text(text: str, random: Random) -> str:
    """The text with a few words or lines changed, lost or doubled."""
    for _ in range(random.choice([1, 1, 1, 2, 3, 6])):
        by_line = random.random() < 0.25
        parts = text.splitlines(keepends=True) if by_line else re.split(r"([\s,;<>\"])", text)
        at = random.choice([at for at, part in enumerate(parts) if part] or [0])
        old = "".join(parts[at : at + 1])
        new = random.choice(["", old * 2] if by_line else [*WORDS, *random.choices(parts, k=20)])
        parts[at : at + 1] = [new]
        everywhere = len(old) > 1 and len(new) < 50 and random.random() < 0.2
        text = text.replace(old, new) if everywhere else "".join(parts)
    return text


def damaged_bytes(content: bytes, random: Random) -> bytes:
    """The content, now and then cut short or with noise in it."""
    if random.random() < 0.93:
        return content
    at = random.randrange(len(content) + 1)
    return content[:at] + random.choice([b"", random.randbytes(3) + content[at + 1 :]])


def another_layout(name: str, table: pd.DataFrame, random: Random) -> pd.DataFrame:
    """The table as it is, long, wide, or with no stock column."""
    if random.random() < 0.3 and "age_2" in table:
        table = table.melt([c for c in table if c not in AGES], var_name="age")
    by = {"catch": "fleet", "surveys": "survey", "covariates": "name"}.get(name)
    if random.random() < 0.3 and by:
        values = "catch_t" if name == "catch" else "value"
        table = table.pivot_table(values, ["stock", "year"], by).reset_index()
    return table.drop(columns="stock", errors="ignore") if random.random() < 0.1 else table


def damaged_workbook(table: pd.DataFrame, random: Random) -> bytes:
    """A workbook with damage in one of its XML files."""
    table.to_excel(whole := io.BytesIO(), index=random.random() < 0.5)
    with zipfile.ZipFile(whole) as old, zipfile.ZipFile(result := io.BytesIO(), "w") as new:
        target = random.choice([*old.namelist(), *["xl/worksheets/sheet1.xml"] * 20])
        for part in old.namelist():
            text = old.read(part).decode()
            new.writestr(part, damaged_text(text, random) if part == target else text)
    return result.getvalue()


TABLES = made_up_tables()
CLEAN = {name: table.to_csv(index=False).encode() for name, table in TABLES.items()}


def table_files(random: Random) -> dict[str, bytes]:
    """A folder of tables, of which one or two are damaged."""
    chosen = random.sample(list(TABLES), random.choice([1, 1, 2]))
    needed = ("catch", "ages", "weights", "spawn")
    files = {f"{name}.csv": CLEAN[name] for name in needed if name not in chosen}
    for name in chosen:
        table = another_layout(name, TABLES[name], random)
        if random.random() < 0.05:
            files[f"{name}.xlsx"] = damaged_bytes(damaged_workbook(table, random), random)
            continue
        text = table.to_csv(sep=random.choice(",,,;\t "), index=random.random() < 0.2)
        encoding = random.choice(["utf-8"] * 6 + ["utf-16", "cp1252"])
        content = damaged_text(text, random).encode(encoding, errors="replace")
        files[f"{name}.csv"] = damaged_bytes(content, random)
    return files


def iscam_files(random: Random) -> dict[str, bytes]:
    """A model folder with one damaged file."""
    texts = made_up_iscam()
    name = random.choice([*texts, *["a.dat"] * 12])
    files = {name: text.encode() for name, text in texts.items()}
    return files | {name: damaged_bytes(damaged_text(texts[name], random).encode(), random)}


def check(stock: Stock, random: Random) -> None:
    """Assert what `Stock` promises."""
    for values in (stock.weight_g, stock.fleet_weight_g, stock.index_weight):
        assert np.isfinite(values).all() and (values > 0).all()
    for optional in (stock.maturity, stock.fecundity, stock.female_share, stock.ageing_error):
        assert optional is None or np.isfinite(optional).all()
    totals = stock.age_proportions.sum(axis=2)
    assert np.allclose(totals[~np.isnan(totals)], 1)
    saved = json.dumps(stock.to_dict(), allow_nan=False)
    assert Stock.from_dict(json.loads(saved)).to_dict() == stock.to_dict()
    assert np.isfinite(stock.between(last_year=int(random.choice(stock.years))).weight_g).all()
    if random.random() < 0.1:
        to_tables([stock])


def try_one(reader: str, seed: int) -> str:
    """Whether the input of this seed was read or refused. Anything else raises."""
    random = Random(seed)
    files = table_files(random) if reader == "tables" else iscam_files(random)
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        try:
            stocks = load(folder)
        except InputError:
            return "refused"
    for stock in stocks:
        check(stock, random)
    return "read"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reader", choices=["tables", "iscam"])
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0, help="The first input's seed.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    warnings.simplefilter("error", RuntimeWarning)
    outcomes: Counter[str] = Counter()
    places = set()
    end = time.monotonic() + 60 * options.minutes
    while time.monotonic() < end:
        seed = options.seed + outcomes.total()
        try:
            outcomes[try_one(options.reader, seed)] += 1
        except Exception as error:
            outcomes["failed"] += 1
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if "site-packages" not in frame.filename][-1]
            if (place := f"{Path(last.filename).name}:{last.lineno}") not in places:
                places.add(place)
                print(f"seed {seed}, {place}: {error!r:.200}", flush=True)
    print(f"{outcomes.total():,} inputs in {time.process_time():.0f} CPU seconds: {dict(outcomes)}")
    return int(bool(places))


if __name__ == "__main__":
    sys.exit(main())
