"""Each family's docstring describes exactly the options that it takes."""

import inspect
import re

import pytest

import bayespanel as bp


def described(family):
    section = inspect.getdoc(family).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    return [name for line in re.findall(r"^\S.*", section, flags=re.M) for name in line.split(", ")]


@pytest.mark.parametrize("family", [bp.Markov, bp.TwoSpecies, bp.Mixture, bp.SemiMarkov])
def test_every_option_is_described_once(family):
    assert sorted(described(family)) == sorted(inspect.signature(family).parameters)


def test_a_family_can_say_what_a_shared_option_means_for_it():
    assert "This model refuses this option" in bp.SemiMarkov.__doc__
    assert "every change of state has a row" in bp.Markov.__doc__
    assert "every change of state has a row" not in bp.SemiMarkov.__doc__
