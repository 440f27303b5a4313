"""The papers' own methods: closed forms, tests, bootstraps and the identification sweep.

Every function returns a DataFrame, and rates are per unit of the data's time. In two-state results 1 is the negative
state and 2 the positive one. So ``n1`` people start negative, ``p11`` is the share of them who are negative again at
the next survey, ``q1`` is the incidence rate and ``q2`` the recovery rate. The trace is ``p11 + p22``.
"""

from bayespanel.classical.crude import crude_rates
from bayespanel.classical.embedding import decision_level, decision_probabilities, embeddability
from bayespanel.classical.events import event_rates
from bayespanel.classical.follow_up import one_transition
from bayespanel.classical.goodness import expected_counts, goodness_of_fit
from bayespanel.classical.logarithm import matrix_log
from bayespanel.classical.misclassification import apply_misclassification, correct_misclassification
from bayespanel.classical.mixture import sweep
from bayespanel.classical.pcr import pcr_adjustment
from bayespanel.classical.pooling import homogeneity
from bayespanel.classical.semi_markov import renewal
from bayespanel.classical.two_species import starting_rates
from bayespanel.classical.two_state import closed_form
from bayespanel.classical.waves import chapman_kolmogorov

__all__ = [
    "apply_misclassification",
    "chapman_kolmogorov",
    "closed_form",
    "correct_misclassification",
    "crude_rates",
    "decision_level",
    "decision_probabilities",
    "embeddability",
    "event_rates",
    "expected_counts",
    "goodness_of_fit",
    "homogeneity",
    "matrix_log",
    "one_transition",
    "pcr_adjustment",
    "renewal",
    "starting_rates",
    "sweep",
]
