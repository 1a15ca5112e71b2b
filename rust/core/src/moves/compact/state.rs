//! The copy of a state in single precision, and the reseating of one unit in it.

use std::ops::Range;

use super::filter::{Filter, Rule};
use super::likelihood::{self, CompactLikelihood};
use super::prior::CompactPrior;
use super::seats::Seats;
use crate::memory;
use crate::moves::workspace::{Pinnable, Shape, Workspace};
use crate::moves::{Energy, Heat, State};
use crate::numeric::lanes::vectorized;
use crate::numeric::random::Rng;
use crate::numeric::singles::LOG_RANGE;
use crate::work::Tally;

/// Rounding grows with the size of a cluster, to about 0.001 in a log weight here.
pub const MOST_UNITS: usize = 20_000;
/// A step's ratio beyond this may have been cut off. The way back has the inverse ratio, so both
/// are refused.
const LARGEST_LOG_RATIO: f64 = LOG_RANGE as f64 - 8.0;

pub struct Compact<'a> {
    pub prior: CompactPrior,
    pub seats: Seats,
    pub filter: Filter,
    pub likelihood: Box<dyn CompactLikelihood + 'a>,
    pub tally: Tally,
    kept: Seats,
    /// The slots of the unit that is being seated, and its indicators if it has a cap.
    homes: Vec<u32>,
    had_stayed: Vec<bool>,
    /// The work of one unit at one time.
    cost: f64,
}

/// Runs `work` on a copy of `state`, which then takes up the result. Returns whether the model and
/// its present hyperparameters allow a copy.
pub fn with_compact(
    state: &mut State,
    rng: &mut Rng,
    work: impl FnOnce(&mut Compact, &mut Rng),
) -> bool {
    let (n_units, n_times, power) = (state.n_units(), state.n_times(), state.power());
    let Some(urn) = state
        .prior
        .urn()
        .filter(|_| (2..=MOST_UNITS).contains(&n_units))
    else {
        return false;
    };
    let Some(prior) = CompactPrior::of(&urn, n_units, n_times) else {
        return false;
    };
    let mut seats = Seats {
        n_times,
        labels: memory::filled(0, n_units * n_times),
        stayed: memory::filled(false, n_units * n_times),
        ..Seats::default()
    };
    for (time, partition) in state.partitions.iter().enumerate() {
        for (unit, &slot) in partition.labels().iter().enumerate() {
            seats.labels[unit * n_times + time] = slot;
            seats.stayed[unit * n_times + time] = urn
                .stays
                .as_ref()
                .is_some_and(|own| own.stayed[time * n_units + unit]);
        }
    }
    seats.recount(&prior, false);
    let delegate = prior
        .is_linked
        .then_some((&mut state.partitions[..], state.costs[0]));
    let Some(likelihood) = likelihood::choose(&mut state.likelihoods, delegate, rng) else {
        return false;
    };
    let mut compact = Compact {
        prior,
        seats,
        likelihood,
        filter: Filter::new(),
        tally: Tally::default(),
        kept: Seats::default(),
        homes: Vec::new(),
        had_stayed: Vec::new(),
        cost: 0.0,
    };
    compact.likelihood.temper(power);
    compact.follow_seats(rng);
    work(&mut compact, rng);
    let (seats, tally) = compact.close();
    state.tally += tally;
    if let Some(stays) = urn.stays {
        for (cell, &stayed) in seats.stayed.iter().enumerate() {
            stays.stayed[cell % n_times * n_units + cell / n_times] = stayed;
        }
    }
    state.set_cells(&seats.labels);
    true
}

impl Compact<'_> {
    fn close(self) -> (Seats, Tally) {
        self.likelihood.close();
        (self.seats, self.tally)
    }

    fn fit(&mut self) {
        self.filter.fit(&self.seats);
        let width = self.seats.width as f64;
        let own = if self.prior.is_linked {
            40.0 + 8.0 * width
        } else {
            30.0 + 3.0 * width
        };
        self.cost = own + self.likelihood.cost(self.seats.width);
    }

    pub fn follow_seats(&mut self, rng: &mut Rng) {
        self.likelihood.follow(&self.seats, rng);
        self.fit();
        self.tally
            .spend(0.5 * self.cost * self.seats.labels.len() as f64);
    }

    /// Draws the unit's slots at `times` from their full conditional.
    fn redraw(&mut self, unit: usize, times: Range<usize>, rng: &mut Rng) {
        self.unseat(unit, times.clone());
        let Self {
            prior,
            seats,
            filter,
            ..
        } = self;
        let mut has_opened = vectorized(
            #[inline(always)]
            || {
                // Panels mostly have this width, and a constant unrolls the loops.
                match seats.width {
                    2 => filter.redraw(seats, prior, unit, times.clone(), 2, rng),
                    width => filter.redraw(seats, prior, unit, times.clone(), width, rng),
                }
            },
        );
        if self.breaks_a_cap(unit) {
            has_opened = self.put_back(unit, times.clone());
        }
        self.settle(unit, times, has_opened, rng);
    }

    #[inline(always)]
    fn breaks_a_cap(&self, unit: usize) -> bool {
        let changed = |(cell, &before): (usize, &bool)| {
            self.prior.is_capped(cell) && self.seats.stayed[cell] != before
        };
        self.prior.has_cap[unit]
            && (unit * self.seats.n_times..)
                .zip(&self.had_stayed)
                .any(changed)
    }

    /// Gives the unit its homes and its indicators again. Returns whether it took a spare.
    #[cold]
    fn put_back(&mut self, unit: usize, times: Range<usize>) -> bool {
        let Self { prior, seats, .. } = self;
        seats.vacate(unit, times.clone(), prior);
        let (row, mut has_opened) = (unit * seats.n_times, false);
        for (time, &home) in times.zip(&self.homes) {
            seats.labels[row + time] = home;
            has_opened |= seats.enter(time, home as usize, prior);
        }
        for (time, &had_stayed) in self.had_stayed.iter().enumerate() {
            if had_stayed && !seats.stayed[row + time] {
                seats.tie(
                    unit,
                    time,
                    seats.origin(unit, time, prior),
                    seats.slot(unit, time),
                    prior,
                );
            }
        }
        has_opened
    }

    /// Draws them under a new rule, and returns the log of the sum of the weights that it allows
    /// over that under the old one: the step's weight in annealed importance sampling. After
    /// `None` the seats must be restored or replaced.
    pub fn change_rule(
        &mut self,
        unit: usize,
        times: Range<usize>,
        rules: [Rule; 2],
        rng: &mut Rng,
    ) -> Option<f64> {
        self.unseat(unit, times.clone());
        self.tally.spend(30.0 * times.len() as f64);
        let Self {
            prior,
            seats,
            filter,
            ..
        } = self;
        let drawn = vectorized(
            #[inline(always)]
            || {
                let mut log_ratio = 0.0;
                for rule in rules {
                    filter.forward(seats, prior, unit, times.clone(), rule, seats.width);
                    log_ratio =
                        filter.log_normalizer(seats, prior, unit, times.clone()) - log_ratio;
                }
                if log_ratio.abs() < LARGEST_LOG_RATIO {
                    Some((
                        log_ratio,
                        filter.backward(seats, prior, unit, times.clone(), seats.width, rng),
                    ))
                } else {
                    None
                }
            },
        );
        self.settle(
            unit,
            times,
            drawn.is_some_and(|(_, has_opened)| has_opened),
            rng,
        );
        drawn
            .filter(|_| !self.breaks_a_cap(unit))
            .map(|(log_ratio, _)| log_ratio)
    }

    #[inline(always)]
    fn unseat(&mut self, unit: usize, times: Range<usize>) {
        let Self {
            prior,
            seats,
            filter,
            homes,
            ..
        } = self;
        homes.clear();
        homes.extend_from_slice(&seats.labels[unit * seats.n_times..][times.clone()]);
        if prior.has_cap[unit] {
            self.had_stayed.clear();
            self.had_stayed
                .extend_from_slice(&seats.stayed[unit * seats.n_times..][..seats.n_times]);
        }
        seats.vacate(unit, times.clone(), prior);
        let out = &mut filter.likelihood[times.start * seats.width..times.end * seats.width];
        self.likelihood.weigh(unit, times.start, homes, out);
        self.tally.spend(self.cost * times.len() as f64);
    }

    #[inline(always)]
    fn settle(&mut self, unit: usize, times: Range<usize>, has_opened: bool, rng: &mut Rng) {
        let slots = &self.seats.labels[unit * self.seats.n_times..][times.clone()];
        self.likelihood
            .settle(unit, times.start, &self.homes, slots, rng);
        if has_opened {
            self.replace_spares(times, rng);
        }
    }

    fn replace_spares(&mut self, times: Range<usize>, rng: &mut Rng) {
        for time in times {
            if self
                .seats
                .size(time, self.seats.totals[time].spare as usize)
                == 0
            {
                continue;
            }
            if !self.seats.find_spare(time) {
                self.seats.recount(&self.prior, true);
                return self.follow_seats(rng);
            }
            self.likelihood
                .offer(time, self.seats.totals[time].spare as usize, rng);
        }
    }
}

impl Workspace for Compact<'_> {
    fn shape(&self) -> Shape {
        Shape {
            n_units: self.seats.n_units(),
            n_times: self.seats.n_times,
            is_chained: self.prior.is_chained,
        }
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.tally
    }

    fn heat(&mut self, heat: Heat) {
        self.likelihood.temper(heat.power);
        self.prior.cluster_tilt = heat.cluster_tilt.exp() as f32;
        self.prior.stayer_tilt = heat.stayer_tilt.exp() as f32;
    }

    fn energy(&mut self, times: Range<usize>) -> Energy {
        let totals = self.seats.totals.iter();
        Energy {
            log_likelihood: self.likelihood.log_likelihood(times),
            n_clusters: totals.clone().map(|own| f64::from(own.n_clusters)).sum(),
            n_stayers: totals.map(|own| f64::from(own.n_stayers)).sum(),
        }
    }

    fn sweep(&mut self, times: Range<usize>, is_reversed: bool, rng: &mut Rng) {
        let n_units = self.seats.n_units();
        for turn in 0..n_units {
            let unit = if is_reversed {
                n_units - 1 - turn
            } else {
                turn
            };
            self.redraw(unit, times.clone(), rng);
        }
    }

    fn stir(&mut self, times: Range<usize>, is_reversed: bool, rng: &mut Rng) {
        if is_reversed {
            self.likelihood.refresh(&self.seats, times.clone(), rng);
        }
        self.sweep(times.clone(), is_reversed, rng);
        if !is_reversed {
            self.likelihood.refresh(&self.seats, times, rng);
        }
    }

    fn snapshot(&mut self) {
        self.kept.copy_from(&self.seats);
        self.likelihood.snapshot();
    }

    fn restore(&mut self, rng: &mut Rng) {
        self.seats.copy_from(&self.kept);
        self.likelihood.restore(&self.seats, rng);
        self.fit();
    }

    fn retie(&mut self, rng: &mut Rng) -> bool {
        self.prior.is_linked && super::retie::propose(self, rng)
    }

    fn held_units(&self) -> Vec<usize> {
        (0..self.seats.n_units())
            .filter(|&unit| self.prior.has_cap[unit])
            .collect()
    }

    fn pinnable(&mut self) -> Option<&mut dyn Pinnable> {
        (self.likelihood.log_density().is_some() && !self.prior.has_cap.contains(&true))
            .then_some(self)
    }
}
