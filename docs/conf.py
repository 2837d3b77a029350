"""The manual as a searchable site: `make docs` writes it to site/.

The pages are the README, docs/ and the notebooks with their stored outputs, so a link that works
in the repository works on the site. A broken link or anchor fails the build.
"""

import inspect
import re
from pathlib import Path

from sphinx.application import Sphinx

import herring_jax as hj

_ROOT = Path(__file__).resolve().parents[1]

project = "herring-jax"
release = hj.__version__
html_title = f"{project} {release}"
html_theme = "furo"
html_show_copyright = False
html_copy_source = False

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]
myst_heading_anchors = 4
nb_execution_mode = "off"

# Docstrings are plain text for `help`, and need not be strict reStructuredText.
default_role = "code"
suppress_warnings = ["docutils"]
autodoc_default_options = {"exclude-members": "model_config"}
napoleon_use_ivar = True
autodoc_member_order = "bysource"
autodoc_typehints_format = "short"
autodoc_preserve_defaults = True
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"


def _contents(readme: str) -> str:
    """The site's menu: the pages in the order of the README's links, then any others."""
    linked = re.findall(r"\]\((docs/[\w-]+)\.md", readme[readme.find("\n## Manual") :])
    menus = {"Manual": [*linked, *_pages("docs/*.md")], "Notebooks": _pages("notebooks/*.ipynb")}
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n"
        + "\n".join(dict.fromkeys(pages))
        + "\n```\n"
        for title, pages in menus.items()
    )


def _pages(pattern: str) -> list[str]:
    return sorted(p.relative_to(_ROOT).with_suffix("").as_posix() for p in _ROOT.glob(pattern))


def _reference() -> str:
    """Every public name with its signature and docstring."""
    public = {name: getattr(hj, name) for name in hj.__all__}
    modules = {name: each for name, each in public.items() if inspect.ismodule(each)}
    text = _entries("herring_jax", {k: v for k, v in public.items() if k not in modules})
    for name, module in modules.items():
        members = {each: getattr(module, each) for each in module.__all__}
        text += _entries(f"herring_jax.{name}", members)
    return text


def _entries(module: str, members: dict[str, object]) -> str:
    lines = [f".. automodule:: {module}"]
    for name, member in sorted(members.items(), key=lambda entry: inspect.isclass(entry[1])):
        if inspect.isclass(member):
            lines.append(f".. autoclass:: {module}.{name}()\n   :members:")
        elif inspect.ismodule(member):
            lines.append(f".. automodule:: {member.__name__}\n   :members:")
        elif callable(member):
            lines.append(f".. autofunction:: {module}.{name}")
    body = "\n\n".join(lines)
    return (
        f"\n## Reference: {module.replace('herring_jax', 'hj')}\n\n```{{eval-rst}}\n{body}\n```\n"
    )


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        # A site has no folders to browse, so a link to the notebooks goes to the first.
        text = source[0].replace("](notebooks/)", "](notebooks/first-assessment.ipynb)")
        source[0] = text + _contents(text)
    elif page == "docs/api":
        source[0] += _reference()


def _front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
    app.connect("build-finished", _front_page)
