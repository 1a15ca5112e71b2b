"""A fit's methods as a paragraph for a paper, with the works to cite."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from partita import _core
from partita._components.base import Component
from partita._results.convergence.diagnostics import Diagnostics
from partita._results.outcomes.relation import Relation
from partita._results.reporting.description import in_words
from partita._results.run import Run

#: By the form in which the text cites them.
_WORKS = {
    "Ferguson (1973)": "Ferguson, T. S. (1973). A Bayesian analysis of some nonparametric "
    "problems. The Annals of Statistics, 1, 209–230.",
    "Pitman and Yor (1997)": "Pitman, J. and Yor, M. (1997). The two-parameter Poisson-Dirichlet "
    "distribution derived from a stable subordinator. The Annals of Probability, 25, 855–900.",
    "Miller and Harrison (2018)": "Miller, J. W. and Harrison, M. T. (2018). Mixture models with a "
    "prior on the number of components. Journal of the American Statistical Association, 113, "
    "340–356.",
    "Paganin et al. (2021)": "Paganin, S., Herring, A. H., Olshan, A. F. and Dunson, D. B. (2021). "
    "Centered partition processes: informative priors for clustering. Bayesian Analysis, 16, "
    "301–370.",
    "Paganin, Page and Quintana (2025)": "Paganin, S., Page, G. L. and Quintana, F. A. (2025). "
    "Informed random partition models with temporal dependence.",
    "Park and Dunson (2010)": "Park, J.-H. and Dunson, D. B. (2010). Bayesian generalized product "
    "partition model. Statistica Sinica, 20, 1203–1226.",
    "Wade and Ghahramani (2018)": "Wade, S. and Ghahramani, Z. (2018). Bayesian cluster analysis: "
    "point estimation and credible balls. Bayesian Analysis, 13, 559–626.",
    "Bolck, Croon and Hagenaars (2004)": "Bolck, A., Croon, M. and Hagenaars, J. (2004). "
    "Estimating latent structure models with categorical variables: one-step versus three-step "
    "estimators. Political Analysis, 12, 3–27.",
}
_SOURCES = {
    "DirichletProcess": ("Dirichlet process", "Ferguson (1973)"),
    "PitmanYor": ("Pitman-Yor process", "Pitman and Yor (1997)"),
    "MixtureOfFiniteMixtures": ("mixture of finite mixtures", "Miller and Harrison (2018)"),
    "Centered": ("centred prior", "Paganin et al. (2021)"),
    "Informed": ("informed prior", "Paganin, Page and Quintana (2025)"),
    "CovariateDependent": ("use of covariates in the prior", "Park and Dunson (2010)"),
}


def _sources(prior: Any) -> Iterator[str]:
    while isinstance(prior, Component):
        if (source := _SOURCES.get(type(prior).__name__)) is not None:
            yield "The {} follows {}.".format(*source)
        prior = getattr(prior, "base", None)


def _sampling(run: Run, found: Diagnostics) -> Iterator[str]:
    progress = run.progress
    yield (
        f"We drew from the posterior by Markov chain Monte Carlo, with {run.n_chains} "
        f"chain{'s' * (run.n_chains > 1)} and seed {progress.seed}. After {progress.warmup:,} "
        f"iterations of warm-up, each chain kept {run.n_draws:,} draws"
        + f", one from every {progress.thin:,} iterations" * (progress.thin > 1)
        + "."
    )
    if not found.ok:
        yield f"The chains did not pass all checks of convergence: {'; '.join(found.problems)}."
    elif not np.isnan(found.similarity_error):
        yield (
            "The chains passed all checks of convergence, and the probability that two units are "
            f"together had a Monte Carlo error of at most {found.similarity_error:.3f}."
        )


def paragraph(run: Run, found: Diagnostics, relations: list[Relation]) -> tuple[str, list[str]]:
    """The text, and its references."""
    sentences = [
        f"We clustered the units with a Bayesian mixture model, in partita {_core.VERSION}.",
        *in_words(run),
        *_sources(None if run.recipe is None else run.recipe.given_prior),
        *_sampling(run, found),
        "As the estimate we report the partition of least posterior expected variation of "
        "information, following Wade and Ghahramani (2018).",
    ]
    if any(own.is_corrected for own in relations):
        sentences.append(
            "Outcomes that were not clustered on were corrected for misclassification as in "
            "Bolck, Croon and Hagenaars (2004), with intervals from a Bayesian bootstrap."
        )
    text = " ".join(sentences)
    return text, sorted(reference for name, reference in _WORKS.items() if name in text)
