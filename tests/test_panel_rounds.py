"""The warm-up and the rounds of a panel with quick sweeps."""

from dataclasses import replace

import numpy as np
import pytest

import partita
from partita._engine import policy, rounds, runner
from partita._results import diagnostics

MODEL = partita.Model(partita.Informed(None, partita.GlobalStay(5, 1)), partita.Gaussian())


def bands(n_units, n_times=6):
    time, unit = np.indices((n_times, n_units)).reshape(2, -1)
    return {"y": np.random.default_rng(1).normal(10 * (unit % 3)), "unit": unit, "time": time}


@pytest.fixture(scope="module")
def second_round():
    run = MODEL.fit(**bands(24), seed=1)._run
    later = replace(run.progress.rounds, number=2, is_finished=False)
    return replace(run, progress=replace(run.progress, rounds=later))


def judged(run):
    verdict = diagnostics.verdict(run, diagnostics.diagnose(run, 1), 1)
    return verdict, *rounds.after_round(run.progress, run.problem, verdict)


def trapped(run, draws):
    """The first chain holds all units in one cluster at those draws."""
    labels = run.trace.labels.copy()
    labels[0, draws] = 0
    return replace(run, trace=replace(run.trace, labels=labels))


@pytest.mark.parametrize(("warmup", "n_crowded"), [(1000, 1), (200, 0)])
def test_a_warm_up_that_is_long_enough_crowds_once(monkeypatch, warmup, n_crowded):
    advance, iterations = runner.LocalChains.advance, []

    def counting(self, start, target):
        for length in advance(self, start, target):
            iterations.append(length * ("crowd" in self._names))
            yield length

    monkeypatch.setattr(runner.LocalChains, "advance", counting)
    fit = MODEL.fit(**bands(24), draws=200, warmup=warmup, seed=1)
    assert sum(iterations) == n_crowded
    assert "crowd" not in fit.moves


def test_crowding_leaves_no_large_cluster_cut_in_two():
    fit = MODEL.fit(**bands(480), draws=100, seed=1)
    alike = np.arange(480)[:, None] % 3 == np.arange(480) % 3
    assert np.abs(fit.similarity(3).to_numpy() - alike).mean() < 0.01


def test_a_trap_at_the_start_is_dropped_and_its_draws_are_replaced(second_round):
    verdict, following, kept = judged(trapped(second_round, slice(480)))
    assert verdict.started_badly and following.is_choosing_length
    assert (kept[0], following.thin) == (500, second_round.progress.thin)


def test_a_later_trap_is_kept_and_the_chains_go_on_without_annealing(second_round):
    verdict, following, kept = judged(trapped(second_round, slice(520, None)))
    assert not verdict.started_badly and not following.is_annealing
    assert kept[0] < 200 and following.thin == 3 * second_round.progress.thin


@pytest.mark.parametrize(("rounds_left", "thin", "n_kept"), [(1, 14, 700), (0.1, 10, 1000)])
def test_draws_are_not_given_up_for_a_shorter_round(second_round, rounds_left, thin, n_kept):
    progress = replace(second_round.progress, thin=10)
    work = rounds.iteration_work(progress.moves, progress.tallies) * 10 * 1000
    spent = 4 * int(policy.QUICK_PANEL.budget - rounds_left * work)
    late = replace(progress, work=spent, rounds=replace(progress.rounds, number=6))
    verdict = rounds.Verdict(1.3, False, False, "")
    following, kept = rounds.after_round(late, second_round.problem, verdict)
    assert following.thin == thin and len(kept) >= n_kept
    assert following.rounds.is_finished == (thin == 10)


def test_a_second_round_has_rates_of_its_own_and_none_of_the_first_draws(second_round):
    first = replace(second_round.progress, rounds=replace(second_round.progress.rounds, number=1))
    verdict = rounds.Verdict(2.5, False, False, "")
    following, _ = rounds.after_round(first, second_round.problem, verdict)
    assert (following.warmup, following.thin) == (first.iterations, 3)
    assert following.stage_end() is None and not following.tallies
    assert following.moves["lineage_split_merge"] > first.moves["lineage_split_merge"]


def at_thinning(run, thin, number):
    progress = replace(run.progress, thin=thin, rounds=replace(run.progress.rounds, number=number))
    return replace(progress, iterations=progress.iterations_for(1000))


@pytest.mark.parametrize(("shortfall", "thin"), [(1.01, 14), (1.65, 17), (5, 20)])
def test_a_near_miss_grows_by_less_than_a_doubling(second_round, shortfall, thin):
    progress, verdict = (
        at_thinning(second_round, 10, 4),
        rounds.Verdict(shortfall, False, False, ""),
    )
    following, kept = rounds.after_round(progress, second_round.problem, verdict)
    assert following.thin == thin and len(kept) == following.draws_after(progress.iterations)
    drawn_at = progress.iterations_for(np.add(kept, 1))
    lags = following.iterations_for(np.arange(len(kept)) + 1) - drawn_at
    assert lags.min() >= 0 and lags.max() < 10 and np.diff(kept).min() >= 1


@pytest.mark.parametrize(
    ("reserve", "error", "is_tried"),
    [
        (["melt"], 0.12, False),
        (["melt"], 0.18, True),
        (["melt", "mode_jump"], 0.1, False),
        (["melt", "mode_jump"], 0.12, True),
        (["melt", "mode_jump"], 0.18, True),
    ],
)
def test_melts_wait_until_the_last_aim_is_out_of_reach_and_jumps_until_it_is_in_doubt(
    second_round, monkeypatch, reserve, error, is_tried
):
    """The budget pays for ten more such rounds, and the aim eases from 0.03 to 0.045."""
    monkeypatch.setattr(second_round.problem, "reserve", reserve)
    progress, spent = at_thinning(second_round, 1, 4), 4.5e9
    work = rounds.iteration_work(progress.moves, progress.tallies) * 1000
    thin = round((policy.QUICK_PANEL.budget - spent) / 10 / work)
    progress = replace(at_thinning(second_round, thin, 4), work=4 * int(spent))
    verdict = rounds.Verdict((error / 0.03) ** 2, False, False, "")
    following, _ = rounds.after_round(progress, second_round.problem, verdict)
    assert [name in following.moves for name in reserve] == [is_tried] * len(reserve)


@pytest.mark.parametrize(("error", "growth"), [(0.021, 1.1025), (0.03, 2), (0.07, 4)])
def test_a_round_is_planned_for_the_aim_that_will_hold_at_its_end(error, growth):
    eased = policy.QUICK_PANEL.eased((error / 0.02) ** 2, work=2.5e9, of_the_round=1.5e9)
    assert eased == pytest.approx(growth)
