import re
from pathlib import Path

import herring_jax as hj

PAGE = Path(__file__).resolve().parents[2] / "docs" / "api.md"


def test_the_api_page_names_everything_that_is_public():
    named = set(re.findall(r"`(?:hj\.)?(\w+)", PAGE.read_text(encoding="utf-8")))
    assert {*hj.__all__, *hj.plots.__all__, *hj.surveys.__all__} - named == set()
