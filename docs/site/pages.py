"""Writes the pages that come from docstrings into docs/generated, and gives the site its navigation."""

import functools
import inspect
import pkgutil
import re
import shutil
import textwrap
from enum import Enum
from pathlib import Path

from matplotlib.image import imsave
from redraw import portrait
from sphinx.application import Sphinx
from sphinx.util import logging

import altruistic_env as ae
from altruistic_env.scenarios import builder

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
GENERATED = HERE.parent / "generated"
PACKAGES = (
    "altruistic_env",
    "altruistic_env.filters",
    "altruistic_env.scenarios",
    "altruistic_env.baselines",
)
# Users get these from public functions, and never import them.
RETURNED = (
    "altruistic_env._envs.parallel.TeamEnv",
    "altruistic_env._envs.vector.VectorEnv",
    "altruistic_env.baselines._records.summary.Summary",
    "altruistic_env.baselines._studies.inspection.report.Inspection",
    "altruistic_env.baselines._studies.inspection.report.BarrierReading",
    "altruistic_env.baselines._studies.stressing.report.StressReport",
    "altruistic_env._drawing.Canvas",
    "altruistic_env._drawing.Frame",
)


def _heading(title: str) -> str:
    return f"{title}\n{'=' * len(title)}\n\n"


def _entry(path: str) -> str:
    thing = pkgutil.resolve_name(path)
    if not thing.__doc__:
        logging.getLogger(__name__).warning("%s has no docstring", path)
    if inspect.isclass(thing):
        more = "undoc-members:" if issubclass(thing, Enum | dict) else "special-members: __call__"
        return f".. autoclass:: {path}\n   :members:\n   :{more}\n\n"
    return f".. autofunction:: {path}\n\n"


@functools.cache
def _documented() -> dict[str, str]:
    """Each name in the reference, with its full path under the first package that offers it."""
    paths = [f"{package}.{name}" for package in PACKAGES for name in pkgutil.resolve_name(package).__all__]
    first: dict[str, str] = {}
    for path in (*paths, *RETURNED):
        first.setdefault(path.rpartition(".")[2], path)
    return first


def _api_pages() -> dict[str, str]:
    pages = {}
    for package in PACKAGES:
        if paths := [path for name, path in _documented().items() if path == f"{package}.{name}"]:
            pages[package] = f"{_heading(package)}.. automodule:: {package}\n\n{''.join(map(_entry, paths))}"
    pages["returned"] = _heading("What functions give you") + "".join(map(_entry, RETURNED))
    contents = textwrap.indent("\n".join(pages), "   ")
    return {**pages, "api": f"{_heading('API reference')}.. toctree::\n   :maxdepth: 2\n\n{contents}\n"}


def _scenario_page(name: str) -> str:
    """A specification's `Label: text` entries become paragraphs, and its arguments a list."""
    build = builder(name)
    summary, _, rest = inspect.getdoc(build).partition("\n")
    specification, _, arguments = rest.partition("\nArgs:\n")
    defaults = inspect.signature(build).parameters
    parts = [
        f"# {name}\n\n{summary}\n\n![A moment of {name} under the shield]({name}.png)",
        f'```python\nenv = ae.SafetyShield(ae.parallel_env("{name}"))\n```',
        re.sub(r"(?m)^([A-Z]\w+): ", r"\n**\1:** ", re.sub(r"\n +", " ", specification)),
    ]
    if arguments:
        listed = re.sub(
            r"(?m)^(\w+): ", lambda m: f"- `{m[1]}={defaults[m[1]].default!r}`: ", textwrap.dedent(arguments)
        )
        parts.append(f"## Arguments\n\n{listed}")
    if (HERE.parent / f"{name}.md").exists():
        parts.append(f"More: [](../{name}.md).\n\n```{{toctree}}\n:hidden:\n\n../{name}\n```")
    return "\n\n".join(parts) + "\n"


def _generate(app: Sphinx) -> None:
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    for name, text in _api_pages().items():
        (GENERATED / f"{name}.rst").write_text(text, encoding="utf-8")
    for name in ae.scenario_names():
        (GENERATED / f"{name}.md").write_text(_scenario_page(name), encoding="utf-8")
        imsave(GENERATED / f"{name}.png", portrait(name))


def _navigate(app: Sphinx, page: str, source: list[str]) -> None:
    """Sphinx's directives are added here, so that the Markdown stays plain in the repository."""
    if page == app.config.root_doc:
        source[0] += "\n" + (HERE / "contents.md").read_text(encoding="utf-8")
    elif page == "docs/scenarios":
        listed = "\n".join(f"generated/{name}" for name in ae.scenario_names())
        text = re.sub(r"(?m)^\| `(\w+)` \|", _link_scenario, source[0])
        source[0] = text.replace("\n", f"\n\n```{{toctree}}\n:hidden:\n\n{listed}\n```\n", 1)


def _link_scenario(cell: re.Match[str]) -> str:
    return f"| [`{cell[1]}`](generated/{cell[1]}.md) |" if cell[1] in ae.scenario_names() else cell[0]


def _link_reference(app: Sphinx, page: str, source: list[str]) -> None:
    """A public name links to its file in the repository, and to its entry in the reference on the site."""

    def entry(link: re.Match[str]) -> str:
        path = _documented().get(link[1])
        if path is None:
            return link[0]
        if Path(inspect.getfile(pkgutil.resolve_name(path))).resolve() != (ROOT / link[2]).resolve():
            logging.getLogger(__name__).warning("%s is not defined in %s", link[1], link[2], location=page)
        return f"[`{link[1]}`](#{path})"

    source[0] = re.sub(r"\[`(\w+)`\]\(\.\./([\w/]+\.py)\)", entry, source[0])


def _keep_stars(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """The star that marks an option of `SafetyFilter` would begin a list."""
    lines[:] = [re.sub(r"^( +\w+:) \* ", r"\1 \\* ", line) for line in lines]


def _front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _generate)
    app.connect("source-read", _navigate)
    app.connect("source-read", _link_reference)
    app.connect("autodoc-process-docstring", _keep_stars, priority=400)
    app.connect("build-finished", _front_page)
