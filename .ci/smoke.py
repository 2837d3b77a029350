"""Use each dependency once, to show that an installation works. It writes to the current folder."""

import pkgutil
from importlib import import_module

import distributed
import jax.numpy as jnp
import numpy as np
import pandas as pd

import herring_jax as hj
from herring_jax.cli.main import main
from herring_jax.execution.executor import Job, run_jobs
from herring_jax.wording import some_of


def herring(*words: str) -> None:
    try:
        main(list(words))
    except SystemExit as ended:
        assert not ended.code, f"herring {' '.join(words)} ended with status {ended.code}"


for module in pkgutil.walk_packages(hj.__path__, "herring_jax."):
    import_module(module.name)

herring("--help")
herring("models", "easm-2")
herring("spawn-index", "--out", "index")
herring("spawn-index", "index/example-input.xlsx", "--out", "again")

fit = hj.fit(hj.load(stocks="SOG"), "easm-2")
assert fit.converged
pd.testing.assert_frame_equal(hj.open_run(fit.save("fit")).biomass, fit.biomass)

normal = hj.estimate(lambda p: -jnp.sum((p["mean"] - 3) ** 2) / 2, {"mean": np.zeros(2)})
assert abs(normal.sample(seed=1)["posterior"]["mean"].mean() - 3) < 0.2

job = Job("names", some_of, {"names": ["a", "b"]})
assert run_jobs([job], workers=1)[0].result() == "a, b"
loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
with distributed.LocalCluster(
    n_workers=1, processes=False, scheduler_kwargs={"dashboard": False}, **loopback
) as cluster:
    assert run_jobs([job], scheduler=cluster.scheduler_address)[0].result() == "a, b"
print("The installation works.")
