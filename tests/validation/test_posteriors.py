import pandas as pd
import pytest

from bayespanel.io.bundled import bundled
from bayespanel.validation import singer_cohen, verma
from bayespanel.validation.cells import Paper
from bayespanel.validation.settings import Settings
from tests.chance import SEED


@pytest.mark.parametrize(
    ("module", "stem", "count"), [(singer_cohen, "singer_cohen_1980", 175), (verma, "verma_1983", 18)]
)
def test_the_classical_estimates_lie_in_the_posterior_intervals(module, stem, count):
    paper = Paper(stem, stem, bundled("data") / "published")
    cells = pd.DataFrame(module.cells(paper, Settings(posterior=True, draws=250, seed=SEED + 1)))
    cells = cells.dropna(subset="posterior")
    assert len(cells) == count
    assert cells["classical"].between(cells["lower"], cells["upper"]).all()
