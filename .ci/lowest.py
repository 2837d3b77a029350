"""Print the lowest version that pyproject.toml admits of each dependency, as pip requirements."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["dask"]):
    bound = re.match(r"([\w.\[\]-]+)[>=]=([\d.]+)", requirement)
    if bound is None:
        raise SystemExit(f"pyproject.toml: give {requirement} a lower bound.")
    print(f"{bound[1]}=={bound[2]}")
