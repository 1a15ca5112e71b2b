"""A fit as one HTML page that needs no other file. All text is escaped."""

from __future__ import annotations

import base64
import os
from collections.abc import Callable, Iterable, Iterator
from html import escape
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from partita._base.display import shorten
from partita._base.errors import warn
from partita._results.clusters.overlap import Reference
from partita._results.clusters.table import cluster_table
from partita._results.convergence.diagnostics import Diagnostics, of_hills, remedy
from partita._results.groups.draws import Matched, has_groups
from partita._results.groups.table import group_table, makeup
from partita._results.outcomes.relation import Relation
from partita._results.reporting import certainty, knowledge, methods
from partita._results.reporting.overview import headline, indexed, verdict_and_chains
from partita._results.run import Run
from partita._results.suitability import has_relevance, relevance
from partita._results.temporal import has_data, matched_labels
from partita._summary.ball import credible_ball

#: Gives a fit's plots, each as a caption and a PNG.
Plots: TypeAlias = Callable[[Any], Iterable[tuple[str, bytes]]]
_plots: list[Plots] = []
_MAX_ROWS, _MAX_COLUMNS, _MAX_TIMES = 300, 30, 24
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem }
.table { overflow: auto; max-height: 32rem; margin: .8rem 0; overflow-wrap: normal }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; text-align: right; vertical-align: top;
         border-bottom: 1px solid #eee }
.good, .bad { padding: .5rem .8rem; border-left: 4px solid #009E73; background: #f0f8f5 }
.bad { border-color: #D55E00; background: #fdf3ec }
code, figcaption, .note { font-size: 13px; color: #555 }
figure { margin: 1.5rem 0; break-inside: avoid } img { max-width: 100% }
summary { cursor: pointer; font-weight: 600; margin: .4rem 0 }
@media print { .table { max-height: none } }
"""


def use_plots(plots: Plots) -> None:
    """The plots lie in a higher layer, so the package hands them in."""
    _plots[:] = [plots]


def _tag(name: str, text: object, style: str = "") -> str:
    return f"<{name}{f' class={style}' * bool(style)}>{escape(str(text))}</{name}>"


def _figure_text(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.4g}"


def _table(frame: pd.DataFrame, index: bool = True) -> str:
    if frame.empty:
        return ""
    shown = frame.iloc[:_MAX_ROWS, :_MAX_COLUMNS]
    html = shown.to_html(float_format=_figure_text, na_rep="", border=0, index=index)
    note = "The first {:,} × {:,} of {:,} × {:,} cells.".format(*shown.shape, *frame.shape)
    return f"<div class=table>{html}</div>" + _tag("p", note, "note") * (shown.size < frame.size)


def _knowledge(run: Run, audit: pd.DataFrame | None, matched: Matched | None) -> Iterator[str]:
    if audit is not None and not audit.empty:
        yield _tag("h2", "What became of your statements")
        yield from (_tag("p", line) for line in knowledge.in_words(run, audit))
        yield _table(audit[audit["probability_wrong"] > 0.1].fillna(np.nan), index=False)
    if matched is not None:
        yield _tag("h2", "The groups")
        what = "what your statements describe" if has_groups(run) else "a hill of the density"
        yield _tag("p", f"A group is {what}. It may be made of several clusters.")
        yield _table(makeup(run, matched))
        yield _tag("p", "What each group's members have, with 95% credible intervals.", "note")
        yield _table(indexed(group_table(run, matched, 0.95)))


def _convergence(run: Run, found: Diagnostics) -> Iterator[str]:
    yield _tag("h2", "Convergence")
    verdict, chains = verdict_and_chains(run, found)
    if found.ok:
        yield _tag("p", "There is no sign of trouble.", "good")
    else:
        yield _tag("p", f"The chains may not have converged: {verdict}. {remedy(run)}", "bad")
    yield from (_tag("p", line) for line in of_hills(run, found))
    if not np.isnan(found.similarity_error):
        chains += f". The worst similarity has a Monte Carlo error of {found.similarity_error:.3f}"
    if not np.isnan(found.similarity_gap):
        chains += f"; two chains differ on a similarity by at most {found.similarity_gap:.3f}"
    yield _tag("p", f"{chains}.")
    yield _table(found.table.round({"r_hat": 3, "ess": 0}))
    if not found.contested.empty:
        yield _tag("h3", "Units whose company is not settled")
        yield _tag("p", f"There are {len(found.contested):,}; the worst come first.", "note")
        yield _table(found.contested.head(10), index=False)
    yield f"<details>{_tag('summary', 'Moves')}{_table(found.moves)}</details>"


def _partition(run: Run, time: int, matched: pd.DataFrame | None, heading: str) -> Iterator[str]:
    draws = run.draws_at(time)
    best = run.estimate_at(time)
    labels = best if matched is None else matched.iloc[:, time]
    reference = Reference.read(run, time, labels)
    names, codes = reference.names, reference.codes
    yield _tag(heading, "The estimate")
    yield _tag(
        "p",
        f"The partition of least expected variation of information ({best.expected_loss:.3g} bits) "
        f"has {len(names)} cluster{'s' * (len(names) != 1)}.",
    )
    yield _tag("p", " ".join(certainty.of_clusters(run, time, reference.sizes)))
    members = [shorten(run.units[codes == code]) for code in range(min(len(names), _MAX_ROWS))]
    sizes = pd.DataFrame({"size": reference.sizes}, names)
    yield _table(sizes.join(pd.Series(members, names[: len(members)], name="units")))
    if not reference.present.all():
        yield _tag("p", f"No data at this time: {shorten(run.units[~reference.present])}.", "note")
    if run.center is not None and (both := reference.present & run.center.notna().to_numpy()).any():
        groups, group_names = pd.factorize(run.center[both])
        counts = np.zeros((len(names), len(group_names)), int)
        np.add.at(counts, (codes[both], groups), 1)
        columns = pd.Index(list(group_names), name="centre", tupleize_cols=False)
        yield _tag(heading, "The estimate against the centre")
        yield _table(pd.DataFrame(counts, names, columns))
    yield _tag(heading, "The clusters")
    yield _tag("p", "Posterior means, with 95% credible intervals.", "note")
    yield _table(indexed(cluster_table(run, time, labels, 0.95)))
    title, lines, bounds = credible_ball(draws, best, 0.95, "vi")._shown()
    yield _tag(heading, f"The {title}")
    counted = "" if reference.present.all() else ", counting the units that have no data"
    yield _tag("p", f"It has {lines[0]}{counted}.")
    yield from map(_table, bounds)


def _partitions(run: Run) -> Iterator[str]:
    if run.times is None:
        yield from _partition(run, 0, None, "h2")
        return
    matched, name = matched_labels(run, "vi", True, {}), run.times.name or "time"
    yield _tag("h2", f"Clusters by {name}")
    yield _tag("p", "A cluster keeps its label. A dash marks where a unit has no data.", "note")
    yield _table(matched.astype(object).where(has_data(run), "–"))
    shown = np.unique(np.linspace(0, len(run.times) - 1, _MAX_TIMES).round().astype(int)).tolist()
    if len(shown) < len(run.times):
        yield _tag("p", f"Details follow for {len(shown)} evenly spaced times.", "note")
    for time in shown:
        yield f"<details{' open' * (time == shown[-1])}>"
        yield _tag("summary", f"{name} {run.times[time]}")
        yield from _partition(run, time, matched, "h3")
        yield "</details>"


def _columns(run: Run) -> Iterator[str]:
    if has_relevance(run):
        yield _tag("h2", "Which columns matter")
        yield _tag(
            "p",
            "Relevance is the probability that a column differs between the clusters. Where it is "
            "low, the column played no part, and the table of clusters shows what the members "
            "happen to have.",
        )
        yield _table(relevance(run, None).sort_values(ascending=False, kind="stable").to_frame())


def _figures(fit: Any) -> Iterator[str]:
    try:
        figures = _plots[0](fit)
    except ImportError as error:
        warn(f"the report has no plots, since {error}")
        yield _tag("p", f"There are none, since {error}.")
        return
    for caption, png in figures:
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        image = f'<img alt="{escape(caption)}" src="{source}">'
        yield f"<figure>{image}{_tag('figcaption', caption)}</figure>"


def _methods(run: Run, found: Diagnostics, relations: list[Relation]) -> Iterator[str]:
    text, references = methods.paragraph(run, found, relations)
    yield _tag("p", "You can paste this paragraph and its references into a paper.", "note")
    yield _tag("p", text)
    yield f"<ul>{''.join(_tag('li', own, 'note') for own in references)}</ul>"


def _outcomes(relations: Iterable[Relation]) -> Iterator[str]:
    for relation in relations:
        title, lines, tables = relation._shown()
        yield _tag("h2", f"Outcome: {title}")
        yield _tag("p", " ".join(lines))
        yield from map(_table, tables)
        yield from _figures(relation)


def write(
    run: Run, found: Diagnostics, fit: Any, path: str | os.PathLike[str], outcomes: Any
) -> None:
    """`fit` is passed on to the plots, and has the audit and the groups."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name a file, not {path!r}")
    if not (target := Path(path).expanduser()).parent.is_dir():
        raise FileNotFoundError(f"path: there is no folder {str(target.parent)!r}")
    if target.is_dir():
        raise IsADirectoryError(f"path must name a file, but {str(target)!r} is a folder")
    relations = outcomes if isinstance(outcomes, list | tuple) else [outcomes]
    if not all(isinstance(own, Relation) for own in relations):
        raise TypeError("outcomes must be a result of fit.relate(...), or a list of them")
    run.require_draws()
    title = headline(run, found)[0]
    page = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', title)}<style>{_STYLE}</style></head><body>",
        _tag("h1", title),
        *_knowledge(run, *fit._knowledge),
        _tag("h2", "The model and the methods"),
        *_methods(run, found, list(relations)),
        _tag("code", run.model_text),
        *_convergence(run, found),
        *_partitions(run),
        *_columns(run),
        *_outcomes(relations),
        _tag("h2", "Plots"),
        *_figures(fit),
        "</body></html>\n",
    ]
    target.write_text("\n".join(page), encoding="utf-8", errors="replace")
