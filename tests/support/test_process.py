"""A worker's pipes are apart from its standard streams."""

import os
import sys
from functools import partial

from fractile.support.process import in_process

HANG = 60  # seconds


def test_the_work_finds_standard_input_empty():
    assert in_process(partial(os.read, 0, 1), HANG) == b""


def test_what_python_prints_as_it_starts_is_no_reply(monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('welcome to the cluster', flush=True)")
    monkeypatch.syspath_prepend(tmp_path)
    assert in_process(partial(abs, -3), HANG) == 3


def test_what_the_work_prints_arrives_whatever_the_code_page(monkeypatch, capsys):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    in_process(partial(print, "τ ≤ café"), HANG)
    assert capsys.readouterr().err.strip() == "τ ≤ café"


def test_a_program_without_a_console(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert in_process(partial(abs, -3), HANG) == 3
