"""The commands, code and model files of the README and the guide, run as they are printed."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import pytest

import herring_jax as hj
from herring_jax.assessment.fit_tasks import plan
from herring_jax.model.parts import same_name, surveys_of
from herring_jax.model.unused import setting_findings
from tests import everything

ROOT = Path(__file__).resolve().parents[1]
INSTALLING = ("make ", "pip ", "python -m venv")


def blocks(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["README.md", "docs/advice.md", "docs/guide.md", "docs/extending.md"]
)
def test_a_pages_commands_and_code_run(page, herring):
    names, count = {"__name__": __name__}, 0
    for language, text in blocks(page):
        if language == "python":
            exec(text, names)
            count += 1
        for line in text.splitlines() if language == "sh" else ():
            if not line.startswith(INSTALLING):
                program, *arguments = shlex.split(line, comments=True)
                outcome = herring(*arguments)
                assert (program, outcome.status) == ("herring", 0), (line, outcome.err)
                count += 1
    assert count >= 2


@pytest.mark.filterwarnings("ignore::herring_jax.errors.DataWarning")
@pytest.mark.parametrize("text", [text for kind, text in blocks("docs/guide.md") if kind == "toml"])
def test_each_recipe_is_a_model_that_suits_its_data(text, tmp_path):
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    model = hj.load_model(tmp_path / "mine.toml").replace({"ages.reweight": None})
    tables, _ = everything.simulate()
    for name, column, known in [
        ("surveys", "survey", [*surveys_of(model), "eggs"]),
        ("catch", "fleet", model.fleets),
        ("ages", "fleet", [*model.fleets, "spawners"]),
    ]:
        tables[name] = tables[name][[bool(same_name(each, known)) for each in tables[name][column]]]
    (task,) = plan([replace(hj.load(tables)[0], plus_age=None)], [model])
    assert "no effect on" not in " ".join(setting_findings(task.stock, task.model, task.problem))


@pytest.mark.slow
def test_the_trawl_forecast_enters_a_fit_as_its_recipe_says(herring, dfo_files):
    *_, (_, commands), (_, model_file) = blocks("docs/recruits.md")
    Path("with-trawl.toml").write_text(model_file, encoding="utf-8")
    stocks = ["--stock", "SOG", "--stock", "WCVI"]
    assert herring("data", "export", *dfo_files, *stocks, "--out", "my-data").status == 0
    tables = hj.surveys.example("recruits")
    Path("my-survey").mkdir()
    for name, table in tables.items():
        table.to_csv(f"my-survey/{name}.csv", index=False)
    for line in commands.splitlines():
        outcome = herring(*shlex.split(line, comments=True)[1:])
        assert outcome.status == 0 and "not read" not in outcome.err, outcome.err
    (run,) = Path("runs").iterdir()
    assert "q[trawl_recruits]" in set(hj.open_run(run).parameters.query("free").parameter)
