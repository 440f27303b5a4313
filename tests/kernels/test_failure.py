"""A kernel that fails says so, by every route to it."""

import numpy as np
import nutpie
import pytensor
import pytensor.tensor as pt
import pytest

import bayespanel as bp
from bayespanel.backend.op import PanelLogLikelihood
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.kernels import layout
from bayespanel.optimise import nuts
from tests.models.cases import sample, table

pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
TOO_MANY = 2**55


@pytest.fixture(params=[bp.Markov(), bp.Markov(sensitivity=0.9)], ids=["closed form", "general"])
def bound(request):
    """A model whose kernel asks for more memory than any machine has."""
    bound = request.param.bind(table(30, 10, 10, 30), None)
    ints = bound.likelihood.total().data[0]
    ints[ints[2 * layout.SIZES] + layout.PROFILES] = TOO_MANY
    return bound


def test_a_failed_allocation_is_no_log_likelihood(bound):
    space = Coordinates(bound.parameters, for_sampling=True)
    with pytest.raises(MemoryError, match="not enough memory"):
        bound.density(space)(space.start)
    with pytest.raises(MemoryError, match="not enough memory"):
        bound.pointwise(space.values(space.start[None]))
    with pytest.raises(MemoryError, match="not enough memory"):
        nuts.sample(bound.density(space), space.start, nuts.Settings(10, 10, 1, 1, 0.8, False, False), 0)


def test_nor_is_it_one_in_pymc(bound):
    total, theta = bound.likelihood.total(), pt.dvector()
    value = PanelLogLikelihood(total.is_closed_form, total.theta.size)(theta, *total.data)[0]
    with pytest.raises(MemoryError, match="not enough memory"):
        pytensor.function([theta], value, mode="NUMBA")(np.ones(total.theta.size))


def test_nor_when_the_tape_has_no_room():
    bound = bp.Markov().bind(table(30, 10, 10, 30), None)
    space = Coordinates(bound.parameters, for_sampling=True)
    total = bound.likelihood.total()
    program = space.program(total.direct, total.theta)
    program.slots = TOO_MANY
    with pytest.raises(MemoryError):
        program.density(total.data, total.is_closed_form)(space.start)


def test_only_a_failed_start_is_blamed_on_the_priors(monkeypatch):
    with pytest.raises(bp.BayespanelError, match="no point at which the data are possible"):
        sample(bp.Markov(sensitivity=0, specificity=1), table(30, 10, 10, 30))

    class Broken:
        def wait(self, timeout):
            raise RuntimeError("a thread could not be started")

    monkeypatch.setattr(nutpie, "sample", lambda *_, **__: Broken())
    with pytest.raises(RuntimeError, match="thread"):
        sample(bp.Markov(), table(30, 10, 10, 30))
