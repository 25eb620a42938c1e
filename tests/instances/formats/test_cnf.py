import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from routes import read_with_scip

import fractile as fr

LITERALS = st.sampled_from([1, 2, 3, 4, -1, -2, -3, -4])


def dimacs(clauses):
    return f"c a comment\np cnf 4 {len(clauses)}\n" + "".join(f"{' '.join(map(str, clause))} 0\n" for clause in clauses)


def satisfies(assignment, clauses):
    return all(set(clause) & set(assignment) for clause in clauses)


@settings(max_examples=settings().max_examples // 2)
@given(st.lists(st.lists(LITERALS, min_size=1, max_size=3), max_size=14), st.sampled_from(["rewards", "transitions"]))
def test_both_reductions_agree_with_brute_force(run, write, clauses, reduction):
    possible = any(satisfies(own, clauses) for own in itertools.product(*[(v, -v) for v in range(1, 5)]))
    path = write(dimacs(clauses), "formula.cnf")
    answer = run("sat", path, "--reduction", reduction, "--json").json()
    assert answer["satisfiable"] is possible
    assert satisfies(answer["assignment"], clauses) if possible else answer["assignment"] is None
    assert (fr.solve(fr.load(path, reduction=reduction), fr.Percentile(0.25)).value >= -1e-9) is possible


@pytest.mark.parametrize("reduction", ["rewards", "transitions"])
@pytest.mark.parametrize(("clauses", "possible"), [([[1, 2], [-1]], True), ([[1], [-1]], False), ([[]], False)])
def test_a_formula_is_an_instance_for_show_and_export(run, write, tmp_path, reduction, clauses, possible):
    problem = ["percentile", write(dimacs(clauses), "formula.cnf"), "--epsilon", 0.25, "--reduction", reduction]
    assert "z binary" in run("show", *problem).out
    assert run("export", *problem, "-o", tmp_path / "formula.mps").code == 0
    assert (read_with_scip(tmp_path / "formula.mps")[0] > -1e-5) is possible


@pytest.mark.parametrize(("name", "possible"), [("uf20-01", True), ("uf50-01", True), ("uuf50-01", False)])
def test_the_public_formulas(run, public_data, name, possible):
    assert run("sat", public_data / "cnf" / f"{name}.cnf", "--json").json()["satisfiable"] is possible


@pytest.mark.parametrize("reduction", ["rewards", "transitions"])
@pytest.mark.parametrize(("clauses", "ground"), [([[1], [-1]], "the word of highs"), ([[]], "proved by a bound")])
def test_unsatisfiable_says_what_it_rests_on(run, write, reduction, clauses, ground):
    command = ["sat", write(dimacs(clauses), "formula.cnf"), "--reduction", reduction]
    answer = run(*command, "--json").json()
    assert answer["satisfiable"] is False
    assert any(ground in note for note in answer["notes"])
    done = run(*command)
    assert (done.code, ground in " ".join(done.err.split())) == (0, True)


def test_running_out_of_time_is_not_unsatisfiable(run, write):
    done = run("sat", write(dimacs([[1], [-1]]), "formula.cnf"), "--time-limit", 1e-9)
    assert (done.code, "unknown" in done.out) == (1, True)


def test_clauses_may_span_lines_and_the_file_may_end_as_in_satlib(run, write):
    assert run("sat", write("p cnf 2 2\n1\n2 0 -1\n0\n%\n0\n", "f.cnf"), "--json").json()["assignment"] == [-1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("1 2 0\n", "line 1: expected the header"),
        ("p cnf 2 1\n1 3 0\n", "line 2: variable 3"),
        ("p cnf 2 1\n1 x 0\n", "line 2: 'x'"),
        ("p cnf 2 2\n1 2 0\n", "declares 2 clauses"),
        ("p cnf 1000000000000 1\n1 0\n", "GB"),
    ],
)
def test_bad_files(run, write, text, message):
    done = run("sat", write(text, "f.cnf"))
    assert (done.code, message in done.err) == (2, True)
