"""A program written against a release keeps working."""

from pathlib import Path

from tests.interface import interface

RELEASES = sorted((Path(__file__).parent / "fixtures" / "interface").glob("*.txt"))


def breaks(released, now):
    """Lines that have gone, and arguments that a released callable has begun to need."""
    gone = {line for line in released - now if line.replace(" needs ", " takes ") not in now}
    return gone | {line for line in now - released if " needs " in line and line.split()[0] in released}


def test_nothing_released_has_gone():
    now = interface()
    assert RELEASES
    assert not any("no_such_key" in line for line in now)
    for path in RELEASES:
        assert not breaks(set(path.read_text().splitlines()), now), path.name


def test_what_counts_as_a_break():
    released = {"f", "f needs a", "f takes b"}
    assert not breaks(released, {"f", "f takes a", "f takes b", "f takes c", "g", "g needs a"})
    assert breaks(released, {"f", "f needs a", "f needs c"}) == {"f takes b", "f needs c"}
