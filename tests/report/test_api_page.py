import ast
import re
from pathlib import Path

import herring_jax as hj

DOCS = Path(__file__).resolve().parents[2] / "docs"


def named_in(page):
    return set(re.findall(r"[`.](\w+)", (DOCS / page).read_text(encoding="utf-8")))


def test_the_manual_names_everything_that_is_public():
    assert {*hj.__all__, *hj.surveys.__all__} - named_in("api.md") == set()
    assert set(hj.plots.__all__) - named_in("reports.md") == set()
    assert set(hj.components.__all__) - named_in("extending.md") <= named_in("new-family.md")


def test_editors_see_every_public_name_where_it_is_found():
    tree = ast.parse(Path(hj.__file__).read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    homes = {each.name: node.module for node in imports for each in node.names}
    for name in hj.__all__:
        assert getattr(getattr(hj, name), "__module__", "herring_jax") == homes[name]
