"""Output to pipes whose encoding is not Unicode, as on Windows."""

import errno
import io
import json
import re
import sys

import pytest

from fractile.cli import main


@pytest.fixture
def piped(monkeypatch):
    def piped(encoding, *arguments):
        stream = io.TextIOWrapper(io.BytesIO(), encoding)
        monkeypatch.setattr(sys, "stdout", stream)
        monkeypatch.setattr(sys, "stderr", stream)
        main(list(map(str, arguments)))
        stream.flush()
        return stream.buffer.getvalue().decode(encoding)

    return piped


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_mathematics_is_spelled_out(piped, encoding):
    shown = piped(encoding, "show", "cvar", "gamble", "--tau", 0.4)
    assert "g[v] <= 1 - F[v] / tau + (1 / tau - 1)(1 - z[v])" in shown
    assert "sum_v (v - v^-) g[v]" in shown


@pytest.mark.parametrize(
    "command",
    [
        "solve quantile workshop --tau 0.1",
        "solve quantile gamble --tau 2",
        "show percentile machine-ring --epsilon 0.1",
        "show quantilal proxy-trap --eta 0.5",
        "show average machine-ring",
        "curve gamble",
        "instances",
    ],
)
def test_no_symbol_of_ours_is_escaped(piped, command):
    assert not re.search(r"\\[ux]", piped("ascii", *command.split()))


@pytest.mark.parametrize("command", ["", "study", "solve percentile", "solve quantilal"])
def test_no_help_has_an_escaped_symbol(piped, command):
    assert not re.search(r"\\[ux]", piped("ascii", *command.split(), "--help"))


def test_an_error_spells_out_symbols_and_keeps_labels_apart(piped):
    complaint = piped("cp1252", "info", "café ≤ 10⁻¹² καλό.csv")
    assert r"café <= 10^-12 \u03ba\u03b1\u03bb\u03cc.csv" in complaint


def test_json_keeps_its_labels(piped, write):
    path = write("state,action,next_state,probability,reward\n≤5,go,≤5,1,1\n")
    assert json.loads(piped("ascii", "solve", "expected", path, "--horizon", 1, "--json"))["initial"] == {"≤5": 1}


def test_a_pipe_that_closes_as_on_windows_still_leaves_the_files(monkeypatch, tmp_path):
    class Closed(io.StringIO):
        def write(self, text):
            if text:
                raise OSError(errno.EINVAL, "Invalid argument")

        def fileno(self):
            return spare.fileno()

    with (tmp_path / "spare").open("w") as spare:
        monkeypatch.setattr(sys, "stdout", Closed())
        assert main(["solve", "expected", "gamble", "--policy", str(tmp_path / "policy.json")]) == 0
    assert (tmp_path / "policy.json").exists()
