"""Tables as people save them."""

import gzip
import unicodedata

import openpyxl
import pytest

import fractile as fr
from fractile.instances import delimited
from fractile.models.errors import TooLargeError

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")

HEADER = "state,action,next_state,probability,reward\n"
CLEAN = HEADER + "café,go,café,0.5,1234.5\ncafé,go,NA,0.25,-2\ncafé,go,007,0.25,4\nNA,1.10,007,1,0\n"
GERMAN = CLEAN.replace(",", ";").replace("0.", "0,").replace("1234.5", "1.234,5")


@pytest.fixture(params=["csv", "arrow"], autouse=True)
def engine(request, monkeypatch):
    monkeypatch.setattr(delimited, "_LARGE", 0 if request.param == "arrow" else 10**9)


def content(mdp):
    stage = mdp.stages[0]
    return mdp.states, mdp.actions, stage.target.tolist(), stage.probability.tolist(), stage.reward.tolist()


EXPECTED = ("café", "NA", "007"), ("go", "1.10"), [0, 1, 2, 2, 2], [0.5, 0.25, 0.25, 1, 1], [1234.5, -2, 4, 0, 0]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        GERMAN,
        GERMAN.replace("1.234,5", "1\u202f234,5").encode("utf-8-sig"),
        "sep=;\r\n" + GERMAN.replace("\n", ";;\r\n"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(HEADER, " STATE , Action,Next-State,Probability,REWARD\n").replace(",go", ", go "),
        "The state of the plant, 2024\n,,,,\n\n" + CLEAN.replace("4\n", "4\n,,,,\n\n"),
        "".join(f"{index},{line}\n" for index, line in zip(["", 0, 1, 2, 3], CLEAN.splitlines(), strict=True)),
        CLEAN.replace("0.25,-2", "25%,−2").replace("0.25", "1/4").replace("1234.5", '"1,234.5"'),
        CLEAN.replace("café,go,NA", unicodedata.normalize("NFD", "café,go,NA")),
        CLEAN + "café,go,007,0,99\ncafé,1.10,007,0,99\n",
        gzip.compress(CLEAN.encode()),
    ],
)
def test_every_form_gives_the_clean_model(write, text):
    assert content(fr.load(write(text))) == EXPECTED


def test_a_long_table_with_new_labels_throughout(write):
    count, wide = 20_000, "x" * 40
    mdp = fr.load(write(HEADER + "".join(f"{wide}{n},go,{wide}{2 * n},1,{n}\n" for n in range(count))))
    assert mdp.states[:count] == tuple(f"{wide}{n}" for n in range(count))
    assert [mdp.states[code] for code in mdp.stages[0].target[:count]] == [f"{wide}{2 * n}" for n in range(count)]
    assert mdp.stages[0].reward[:count].tolist() == list(range(count))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("model")
    header, *rows = (line.split(",") for line in CLEAN.splitlines())
    for row in [["A title"], [], header, *([*row[:3], *map(float, row[3:])] for row in rows)]:
        sheet.append(row)
    book.save(path := tmp_path / "model.xlsx")
    assert content(fr.load(path)) == EXPECTED
    sheet["E5"] = "lots"
    book.save(path)
    with pytest.raises(fr.InputError, match="line 5: reward is 'lots'"):
        fr.load(path)
    for cell, message in (("=2+3", "its formula has no saved value"), ("#N/A", "it holds the error #N/A")):
        sheet["C5"] = cell
        book.save(path)
        with pytest.raises(fr.InputError, match=f"cell C5: {message}"):
            fr.load(path)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(fr.InputError, match="the sheets 'model', 'model Copy'"):
        fr.load(path)


@pytest.mark.parametrize(
    ("rows", "rewards"),
    [("a;x;a;0,5;1,234\na;x;a;0,5;2", [1.234, 2]), ("a;x;a;0.5;1,234\na;x;a;0.5;1.234", [1234, 1.234])],
)
def test_other_numbers_decide_what_a_comma_is(write, rows, rewards):
    assert fr.load(write(HEADER.replace(",", ";") + rows)).stages[0].reward.tolist() == rewards


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ('a,x,a,1,"1,234"', "line 2: reward is '1,234', which is ambiguous"),
        ('a,x,a,"0,5",1.234\na,x,a,"0,5",1', "line 2: reward is '1.234', which is ambiguous"),
        ("a,x,a,1,1.200\na,y,a,1,1.200.000", "line 2: reward is '1.200', which is ambiguous"),
        ("1,x,2.0,1,1\n2,x,1,1,1", "line 2: '2.0' has no rows of its own, and differs from '2'"),
        ("a,x,a,0,5,1", "line 2: there are 6 cells.*commas"),
        ("\n\ngood,x,Good,1,1", "line 4: 'Good' has no rows of its own, and differs from 'good' only in letter case"),
        ("a,x,a,0.5,1\na,x,b,0.49,1", "line 2: state 'a', action 'x': the probabilities sum to 0.99"),
        ("a,x,a,0.3,1\n" * 3, "sum to 0.9,"),
        ("a,x,a,half,1\na,,a,1,lots", "(?s)line 3: action is empty.*line 2: probability.*line 3: reward"),
        ("a,x,a,0.5,1\na,y,a,1,1\na,z,a,0.7,1", "(?s)line 2: .*line 4: "),
    ],
)
def test_doubt_is_an_error(write, rows, message):
    with pytest.raises(fr.InputError, match=message):
        fr.load(write(HEADER + rows))


@pytest.mark.parametrize(("share", "warned"), [("0.33", True), ("33.3%", True), ("0.3333333333333333", False)])
def test_rounding_is_rescaled(write, share, warned):
    mdp = fr.load(write(HEADER + f"a,x,a,{share},1\n" * 3))
    assert mdp.stages[0].probability == pytest.approx([1 / 3] * 3, abs=1e-15)
    assert any("line 2" in note and "rescaled" in note for note in mdp.notes) == warned


def test_the_small_tables_take_the_same_forms(write, run):
    start = write("Start\r\nState;Probability\r\ncafé;0,333\r\nNA;33,3 %\r\n007;0,333\r\n".encode("cp1252"), "s.csv")
    done = run("solve", "expected", write(CLEAN), "--horizon", 1, "--initial", start, "--json")
    assert done.json()["initial"] == pytest.approx(dict.fromkeys(EXPECTED[0], 1 / 3))
    assert "s.csv, line 3: the probabilities miss" in done.err
    with pytest.warns(UserWarning, match="rescaled"):
        policy = fr.load_policy(write("state;action;probability\na;x;0,333\na;y;0,333\na;z;0,333\n", "policy.csv"))
    assert policy.choices("a") == pytest.approx(dict.fromkeys("xyz", 1 / 3))
    counts = fr.load(write("state;action;next_state;count;reward\na;x;a;1,5;0\na;x;b;4,5;0\n", "counts.csv"))
    assert counts.stages[0].probability[:2].tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER.replace(",", ";") + "a;x;a;1;1.200", "1.200 is read as a decimal point"),
        (CLEAN.encode("cp1252"), "read as Windows-1252"),
        (HEADER + 'a,"x,a,1,5\na,y",a,1,3', "look for a stray quote"),
    ],
)
def test_a_guess_is_stated(write, run, text, message):
    assert message in run("info", write(text)).err


def test_a_gzip_bomb_is_refused(write, monkeypatch):
    monkeypatch.setattr("fractile.models.files.MAX_FILE_BYTES", 10**6)
    with pytest.raises(TooLargeError, match="once unpacked"):
        fr.load(write(gzip.compress(b"\n" * 10**7), "bomb.csv.gz"))
