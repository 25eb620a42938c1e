"""The manual's examples run, in order, and print what the manual shows."""

import re
import shlex
from pathlib import Path
from unittest import mock

import pytest

from fractile.formulations.measures.term import MEASURES

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r'^```(python|console|csv|toml)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@mock.patch.dict(MEASURES)  # one page adds a measure
def test_examples(page, tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if language in ("csv", "toml"):
            Path(title).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        else:
            for example in text.split("$ ")[1:]:
                command, *shown = example.splitlines()
                done = run(*shlex.split(command)[1:])
                assert done.code == 0, done.err
                assert set(shown) - {"..."} <= set(done.out.splitlines())
