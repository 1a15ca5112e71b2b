"""Many fits at once: over values of ψ, or over data sets and models."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from partita._api.fit import Fit
from partita._api.model import Model
from partita._base.checks import number, resolve_seed, stream_key
from partita._base.display import Display
from partita._base.errors import ConvergenceWarning, silenced, warn
from partita._base.typing import Seed
from partita._distances import distance
from partita._engine.executors import gather
from partita._engine.watch import progress_bar
from partita._priors.centered import Centered
from partita._priors.covariates.prior import CovariateDependent
from partita._results.convergence.diagnostics import advice


def _fit_one(
    model: Model, data: Any, options: dict[str, Any], summarize: Callable[[Fit], Any] | None
) -> tuple[Any, str]:
    with silenced():
        fit = model.fit(data, **options)
    if vars(fit).get("_was_interrupted"):
        raise KeyboardInterrupt
    trouble = "" if fit.diagnostics.ok else advice(fit._run, fit.diagnostics)
    return fit if summarize is None else summarize(fit), trouble


def _named(items: Any, what: str) -> dict[Hashable, Any]:
    if not isinstance(items, Mapping | list | tuple) or not items:
        raise TypeError(f"{what} must be a dict or a list, and not empty")
    return dict(items) if isinstance(items, Mapping) else dict(enumerate(items))


def fit_many(
    models: Mapping[Any, Model] | list[Model],
    datasets: Mapping[Any, Any] | list[Any],
    *,
    summarize: Callable[[Fit], Any] | None = None,
    executor: Executor | None = None,
    seed: Seed = None,
    progress: bool | None = None,
    **options: Any,
) -> dict[tuple[Hashable, Hashable], Any]:
    """Fit every model to every data set; the result is keyed by (data set, model).

    `options` go to `Model.fit`. `summarize` reduces each fit where it ran, so that only its result
    travels back. Each pair has its own seed, so any `executor` gives the draws of a local run.
    """
    named_models = _named(models, "models")
    named_data = _named(datasets, "datasets")
    seed = resolve_seed(seed)
    if "checkpoint" in options:
        raise TypeError("checkpoint names one file, so it cannot serve many fits")
    shared = {"threads": None if executor is None else 1, "progress": False} | options
    for model in named_models.values():
        if not isinstance(model, Model):
            raise TypeError(f"models must hold Model objects, not {model!r}")
        # Errors and warnings about the input then come at once, and from this process.
        first = next(iter(named_data.values()))
        model._problem(first, *map(options.get, ("y", "x", "unit", "time")))
    tasks: dict[tuple[Hashable, Hashable], tuple[Any, ...]] = {
        (data_name, model_name): (
            _fit_one,
            model,
            data,
            shared | {"seed": stream_key(seed, i, j)},
            summarize,
        )
        for i, (data_name, data) in enumerate(named_data.items())
        for j, (model_name, model) in enumerate(named_models.items())
    }
    results = []
    with progress_bar(progress, len(tasks), "fitting", unit="fit") as bar:
        if executor is not None:
            results = gather(executor, list(tasks.values()), bar) or []
        else:
            for _, *arguments in tasks.values():
                results.append(_fit_one(*arguments))
                bar.advance(1)
    if troubled := [
        (key, trouble) for key, (_, trouble) in zip(tasks, results, strict=True) if trouble
    ]:
        warn(
            f"{len(troubled)} of {len(tasks)} fits may not have converged; in {troubled[0][0]!r}, "
            f"{troubled[0][1]}",
            ConvergenceWarning,
        )
    return {key: result for key, (result, _) in zip(tasks, results, strict=True)}


@dataclass(frozen=True, repr=False, eq=False)
class PsiSweep(Display):
    """`fits` by ψ, the estimated `partitions` with a column per ψ, and a `table` of them."""

    fits: dict[float, Fit]
    partitions: pd.DataFrame
    table: pd.DataFrame

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        return (
            f"Estimates of {len(self.partitions)} units over {len(self.fits)} values of psi",
            [],
            self.table,
        )


def sweep_psi(
    model: Model,
    psis: Iterable[float],
    data: Any = None,
    *,
    loss: Any = "vi",
    evidence: bool = False,
    **options: Any,
) -> PsiSweep:
    """Refit a model with a `Centered` prior at each of `psis`, and compare the estimates.

    The table has each fit's WAIC and LPML and, with `evidence`, its log evidence, which takes about
    as long as a fit and is the sounder guide. `options` are those of `Model.fit`; an `executor`
    runs the fits side by side.
    """
    outer = model.prior if isinstance(model, Model) else None
    centered = outer.base if isinstance(outer, CovariateDependent) else outer
    if not isinstance(centered, Centered):
        raise TypeError(f"model must be a Model with a Centered prior, not {model!r}")
    if not isinstance(psis, Iterable):
        raise TypeError(f"psis must list values of psi, not {psis!r}")
    priors = {
        number("psis", psi, at_least=0, infinite=True): replace(centered, psi=psi) for psi in psis
    }
    models = {
        psi: replace(
            model,
            prior=replace(outer, base=prior) if isinstance(outer, CovariateDependent) else prior,
        )
        for psi, prior in priors.items()
    }
    fits: dict[Any, Fit] = {
        psi: fit for (_, psi), fit in fit_many(models, [data], **options).items()
    }
    rows, columns = {}, {}
    for psi, fit in fits.items():
        with silenced():
            scores = {"waic": float(fit.waic()), "lpml": float(fit.lpml())}
        if evidence:
            effort, threads = options.get("effort") or 1.0, options.get("threads")
            value = fit.log_evidence(
                effort=effort, threads=threads, progress=options.get("progress")
            )
            scores |= {"log_evidence": float(value), "log_evidence_error": value.standard_error}
        for time in [None] if fit.times is None else fit.times:
            found = fit.estimate(loss, time)
            key = psi if fit.times is None else (psi, time)
            columns[key] = labels = found.partition.to_series()
            rows[key] = {
                "n_clusters": found.partition.n_clusters,
                "expected_loss": found.expected_loss,
                "converged": fit.diagnostics.ok,
            }
            if (center := fit.center) is not None:
                known = center.notna().to_numpy()
                rows[key]["distance_from_center"] = distance(
                    center.to_numpy()[known], labels.to_numpy()[known], centered.distance
                )
            rows[key] |= scores
    table = pd.DataFrame.from_dict(rows, orient="index")
    partitions = pd.DataFrame(columns)
    table.index.names = partitions.columns.names = ["psi", "time"][: table.index.nlevels]
    return PsiSweep(fits, partitions, table)
