"""A yes-or-no column means the same to the reader, to a split panel and to a model."""

import pytest

from bayespanel.core.observation.flags import flags
from bayespanel.panel.answers import YES


@pytest.mark.parametrize("yes", ["yes", "TRUE", "1", "1.0"])
def test_a_yes_is_one_everywhere(read, yes):
    rows = f"1,0,a,no,north\n1,1,b,{yes},south\n1,2,,{yes},south\n1,3,a,no,south\n"
    panel = read("id,time,state,dose,site\n" + rows)
    assert flags(panel, "dose", "treated").tolist() == [False, True, False]
    omitted = panel.split("site")["north",].omitted
    assert sorted(omitted.rows["row"][omitted.marks_in("dose") == YES]) == [3, 4]
