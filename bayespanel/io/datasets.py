"""The data sets that ship with the package."""

from bayespanel.io.catalogue import DATA_SETS, data_set
from bayespanel.io.reader import read
from bayespanel.panel.panel import Panel

__all__ = ["load", "names"]


def names() -> list[str]:
    """List the data sets that come with the package.

    Returns
    -------
    list of str
        The names that ``bp.datasets.load`` takes.

    Examples
    --------
    >>> import bayespanel as bp
    >>> bp.datasets.names()[:2]
    ['garki_baseline', 'garki_infants_followup']
    """
    return list(DATA_SETS)


def load(name: str) -> Panel:
    """Load one of the data sets that come with the package.

    All but the last are counts from published malaria surveys. Cite the paper when you use its data.

    - ``garki_baseline``: *P. falciparum* in Garki, Nigeria, by pair of surveys and age class (Singer & Cohen 1980).
    - ``garki_infants_followup``: one table of Garki infants, which no Markov chain fits (Singer & Cohen 1980).
    - ``garki_mixed_species``: *P. malariae* and *P. falciparum* together, in Garki adults (Cohen & Singer 1979).
    - ``dar_es_salaam_wards``: 15 wards of Dar es Salaam, over 5 pairs of rounds (Castro et al. 2016).
    - ``dar_es_salaam_stages``: the same wards, summed in 5 stages (Castro et al. 2016).
    - ``uttar_pradesh``: men and women, with loss to follow-up (Verma et al. 1983).
    - ``dielmo_transitions``: serology in Dielmo, Senegal, pooled over unequal gaps (Niass et al. 2020).
    - ``simulated_cohort``: simulated visits at irregular ages, with covariates. These are not real people.

    Parameters
    ----------
    name
        One of the names above.

    Returns
    -------
    Panel
        The data, with their states and time unit. The sources of ``garki_infants_followup`` and
        ``dielmo_transitions`` give no time between surveys, so their rates are per survey interval.

    Examples
    --------
    >>> import bayespanel as bp
    >>> bp.datasets.load("uttar_pradesh").states
    ('negative', 'positive', 'lost')
    """
    path, reading = data_set(name)
    return read(path, **reading)
