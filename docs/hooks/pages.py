"""An MkDocs hook that adds the home page, the licence and the reference, and takes the navigation from the README."""

import inspect
import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from public_names import Public, exported, modules, returned, table

import fractile

_ROOT = Path(__file__).resolve().parents[2]
_LISTED_PAGE = re.compile(r"^\| \[(.+?)\]\(docs/(.+?\.md)\) \|", re.MULTILINE)
_SOURCES = TemporaryDirectory()


@event_priority(100)  # before mkdocstrings reads its settings
def on_config(config: MkDocsConfig) -> None:
    listed = {path: title for title, path in _LISTED_PAGE.findall(_read("README.md"))}
    unlisted = sorted({page.name for page in _ROOT.glob("docs/*.md")} - set(listed))
    pages = [{title: path} for path, title in listed.items()]
    config.nav = [{"Home": "index.md"}, *pages, *unlisted, {"Reference": "reference.md"}, {"Licence": "licence.md"}]
    config.plugins["mkdocstrings"].config["handlers"]["python"]["paths"] = [_copy_of_sources()]


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = {
        "index.md": _read("README.md").replace("](docs/", "](").replace("](LICENSE)", "](licence.md)"),
        "licence.md": f"# Licence\n\n{_read('LICENSE')}",
        "reference.md": "\n\n".join(_reference()),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))


def _read(name: str) -> str:
    return (_ROOT / name).read_text("utf-8")


def _copy_of_sources() -> str:
    """A folder that holds the package under its own name, which mkdocstrings needs and a checkout need not have."""
    package = Path(fractile.__file__).parent
    for source in map(Path, map(inspect.getfile, modules())):
        copy = Path(_SOURCES.name, "fractile", source.relative_to(package))
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, copy)
    return _SOURCES.name


def _reference() -> Iterator[str]:
    """The paragraphs of the reference, whose names are grouped and ordered as in docs/api.md."""
    yield "# Reference"
    yield "This is the help of each name in [the public API](api.md). The examples assume `import fractile as fr`."
    rows = table("`fractile`").items()
    heading = {f"fractile.{name}": purpose.capitalize() for purpose, names in rows for name in names}
    sections: dict[str, list[Public]] = {title: [] for title in heading.values()}
    for public in sorted(exported(), key=lambda public: [*heading, public.path].index(public.path)):
        sections.setdefault(heading.get(public.path, f"`{public.path.rpartition('.')[0]}`"), []).append(public)
    for title, names in sections.items():
        if names:
            yield f"## {title}"
        yield from map(_entry, names)
    yield "## Objects that the functions return"
    yield from map(_entry, returned())


def _entry(public: Public) -> str:
    """The instruction to mkdocstrings for one name. A class has a signature only if users call it with arguments."""
    if not inspect.isclass(public.value):
        return f"::: {public.path}"
    text = inspect.getdoc(public.value) or ""
    members = [name for name in public.members if f"\n    {name}: " not in text]  # the rest are under Attributes
    options = {"members": members, "inherited_members": members, "merge_init_into_class": "\nArgs:" in text}
    return f"::: {public.path}\n    options: {json.dumps(options)}"
