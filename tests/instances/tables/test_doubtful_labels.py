import pytest

import fractile as fr

HEADER = "state,action,next_state,probability,reward\n"


@pytest.mark.parametrize("marker", ["NA", "#N/A", "nan", "NULL"])
@pytest.mark.parametrize(("kind", "rows"), [("state", "on,run,{0},1\n{0},run,on,2\n"), ("action", "on,{0},on,1\n")])
def test_a_mark_for_a_missing_value_gets_a_note(write, marker, kind, rows):
    mdp = fr.load(write("state,action,next_state,reward\n" + rows.format(marker)), prior=0)
    assert [note for note in mdp.notes if f"the {kind} {marker!r}" in note and "missing value" in note]


@pytest.mark.parametrize("slip", ["broken,", "brokn", "bro ken", "broekn"])
def test_a_state_that_nothing_leads_to_gets_a_note_if_its_name_is_close(write, slip):
    mdp = fr.load(write(HEADER + f'fine,run,broken,1,1\n"{slip}",wait,"{slip}",1,0\nbroken,fix,fine,1,-1\n'))
    assert [note for note in mdp.notes if f"leads to {slip!r}" in note and "close to 'broken'" in note]


@pytest.mark.parametrize(
    "rows",
    [
        "stock10,sell,stock11,1,1\nstock11,sell,stock11,1,1\n",
        "level-1,up,level1,1,1\nlevel1,up,level1,1,1\n",
        "broken,fix,brokn,1,1\nbrokn,fix,broken,1,1\n",
        "start,none,banana,1,1\nbanana,none,banana,1,1\n",
    ],
)
def test_ordinary_names_get_none(write, rows):
    assert fr.load(write(HEADER + rows)).notes == ()
