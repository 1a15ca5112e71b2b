//! The copy of a state on which quick moves work, one unit at a time.

use std::ops::Range;

use super::filter::{Filter, Rule};
use super::likelihood::{self, CompactLikelihood};
use super::prior::CompactPrior;
use super::seats::Seats;
use crate::memory;
use crate::moves::Landmarks;
use crate::moves::State;
use crate::numeric::lanes::vectorized;
use crate::numeric::random::Rng;
use crate::numeric::singles::LOG_RANGE;
use crate::partition::Clustering;
use crate::work::Tally;

/// Rounding grows with the size of a cluster, to about 0.001 in a log weight here.
const MOST_UNITS: usize = 20_000;
/// A step's ratio beyond this may have been cut off. The way back has the inverse ratio, so both
/// are refused.
const LARGEST_LOG_RATIO: f64 = LOG_RANGE as f64 - 8.0;

pub struct Compact<'a> {
    pub law: CompactPrior,
    pub seats: Seats,
    pub filter: Filter,
    pub weigher: Box<dyn CompactLikelihood + 'a>,
    /// The state's power on the likelihood.
    pub power: f64,
    pub tally: Tally,
    kept: Seats,
    /// The slots of the unit that is being seated, and its indicators if it has a cap.
    homes: Vec<u32>,
    had_stayed: Vec<bool>,
    /// The work of one unit at one time.
    cost: f64,
}

/// Runs `work` on a copy of `state`, and takes that up if `work` says so. Returns whether the
/// model allows it; with `needs_form`, only where the likelihood is quick too.
pub fn with_panel(
    state: &mut State,
    needs_form: bool,
    rng: &mut Rng,
    work: impl FnOnce(&mut Compact, &mut Landmarks, &mut Rng) -> bool,
) -> bool {
    let (n_units, n_times, power) = (state.n_units(), state.n_times(), state.power());
    let Some(urn) = state
        .prior
        .urn()
        .filter(|_| (2..=MOST_UNITS).contains(&n_units))
    else {
        return false;
    };
    let Some(law) = CompactPrior::of(&urn, n_units, n_times) else {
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
    seats.recount(&law, false);
    let general = (!needs_form).then_some((&mut state.partitions[..], &state.costs[..]));
    let Some(weigher) = likelihood::choose(&mut state.likelihoods, general, rng) else {
        return false;
    };
    let mut panel = Compact::new(law, seats, weigher, power, rng);
    let is_taken = work(&mut panel, &mut state.landmarks, rng);
    let (seats, tally) = panel.close(is_taken, rng);
    state.tally += tally;
    if is_taken {
        if let Some(stays) = urn.stays {
            for (time, row) in stays.stayed.chunks_mut(n_units).enumerate() {
                row.iter_mut()
                    .zip(seats.stayed[time..].iter().step_by(n_times))
                    .for_each(|(to, &from)| *to = from);
            }
        }
        for (time, partition) in state.partitions.iter_mut().enumerate() {
            *partition = Clustering::new(
                seats.labels[time..]
                    .iter()
                    .step_by(n_times)
                    .copied()
                    .collect(),
            );
        }
    }
    state.compact();
    true
}

impl<'a> Compact<'a> {
    fn new(
        law: CompactPrior,
        seats: Seats,
        weigher: Box<dyn CompactLikelihood + 'a>,
        power: f64,
        rng: &mut Rng,
    ) -> Self {
        let mut panel = Self {
            law,
            seats,
            filter: Filter::new(),
            weigher,
            power,
            tally: Tally::default(),
            kept: Seats::default(),
            homes: Vec::new(),
            had_stayed: Vec::new(),
            cost: 0.0,
        };
        panel.weigher.temper(power);
        panel.follow_seats(rng);
        panel
    }

    fn close(self, is_taken: bool, rng: &mut Rng) -> (Seats, Tally) {
        self.weigher.close(is_taken, rng);
        (self.seats, self.tally)
    }

    fn fit(&mut self) {
        self.filter.fit(&self.seats);
        let width = self.seats.width as f64;
        let own = if self.law.is_linked {
            40.0 + 8.0 * width
        } else {
            30.0 + 3.0 * width
        };
        self.cost = own + self.weigher.cost(self.seats.width);
    }

    fn follow_seats(&mut self, rng: &mut Rng) {
        self.weigher.follow(&self.seats, rng);
        self.fit();
        self.tally.spend(0.5 * self.sweep_work());
    }

    pub fn sweep_work(&self) -> f64 {
        self.cost * self.seats.labels.len() as f64
    }

    pub fn capped_units(&self) -> Vec<usize> {
        (0..self.seats.n_units())
            .filter(|&unit| self.law.has_cap[unit])
            .collect()
    }

    /// Whether its states can be swapped for landmarks.
    pub fn can_jump(&self) -> bool {
        !self.weigher.keeps_parameters() && !self.law.has_cap.contains(&true)
    }

    pub fn all_times(&self) -> Range<usize> {
        0..self.seats.n_times
    }

    /// Summed over the times.
    pub fn n_clusters(&self) -> f64 {
        let totals = self.seats.totals.iter();
        totals.map(|own| f64::from(own.n_clusters)).sum()
    }

    /// Takes up other labels and indicators. Only for a likelihood that keeps no parameters.
    pub fn adopt(&mut self, labels: impl Iterator<Item = u32>, stayed: &[bool], rng: &mut Rng) {
        self.seats.labels.clear();
        self.seats.labels.extend(labels);
        self.seats.stayed.copy_from_slice(stayed);
        self.seats.recount(&self.law, false);
        self.follow_seats(rng);
    }

    /// Remembers the state for `undo`.
    pub fn keep(&mut self) {
        self.kept.copy_from(&self.seats);
        self.weigher.keep();
    }

    pub fn undo(&mut self, rng: &mut Rng) {
        self.seats.copy_from(&self.kept);
        self.weigher.undo(&self.seats, rng);
        self.fit();
    }

    /// Up to a constant.
    pub fn log_density(&mut self) -> f64 {
        self.seats.log_prior(&self.law) + self.power * self.weigher.log_likelihood(self.all_times())
    }

    /// Draws the unit's slots at `times` from their full conditional; returns how many changed.
    pub fn redraw(&mut self, unit: usize, times: Range<usize>, rng: &mut Rng) -> usize {
        self.unseat(unit, times.clone());
        let Self {
            law, seats, filter, ..
        } = self;
        let mut has_opened = vectorized(
            #[inline(always)]
            || {
                // Panels mostly have this width, and a constant unrolls the loops.
                match seats.width {
                    2 => filter.redraw(seats, law, unit, times.clone(), 2, rng),
                    width => filter.redraw(seats, law, unit, times.clone(), width, rng),
                }
            },
        );
        if self.breaks_a_cap(unit) {
            has_opened = self.put_back(unit, times.clone());
        }
        self.settle(unit, times, has_opened, rng)
    }

    #[inline(always)]
    fn breaks_a_cap(&self, unit: usize) -> bool {
        let changed = |(cell, &before): (usize, &bool)| {
            self.law.is_capped(cell) && self.seats.stayed[cell] != before
        };
        self.law.has_cap[unit]
            && (unit * self.seats.n_times..)
                .zip(&self.had_stayed)
                .any(changed)
    }

    /// Gives the unit its homes and its indicators again. Returns whether it took a spare.
    #[cold]
    fn put_back(&mut self, unit: usize, times: Range<usize>) -> bool {
        let Self { law, seats, .. } = self;
        seats.vacate(unit, times.clone(), law);
        let (row, mut has_opened) = (unit * seats.n_times, false);
        for (time, &home) in times.zip(&self.homes) {
            seats.labels[row + time] = home;
            has_opened |= seats.enter(time, home as usize, law);
        }
        for (time, &had_stayed) in self.had_stayed.iter().enumerate() {
            if had_stayed && !seats.stayed[row + time] {
                seats.tie(
                    unit,
                    time,
                    seats.origin(unit, time, law),
                    seats.slot(unit, time),
                    law,
                );
            }
        }
        has_opened
    }

    /// Draws them under a new rule, and returns the log of the sum of the weights that it allows
    /// over that under the old one: the step's weight in annealed importance sampling. After
    /// `None` the panel is fit only to be undone or abandoned.
    pub fn switch(
        &mut self,
        unit: usize,
        times: Range<usize>,
        rules: [Rule; 2],
        rng: &mut Rng,
    ) -> Option<f64> {
        self.unseat(unit, times.clone());
        self.tally.spend(30.0 * times.len() as f64);
        let Self {
            law, seats, filter, ..
        } = self;
        let drawn = vectorized(
            #[inline(always)]
            || {
                let mut log_ratio = 0.0;
                for rule in rules {
                    filter.forward(seats, law, unit, times.clone(), rule, seats.width);
                    log_ratio = filter.log_normalizer(seats, law, unit, times.clone()) - log_ratio;
                }
                if log_ratio.abs() < LARGEST_LOG_RATIO {
                    Some((
                        log_ratio,
                        filter.backward(seats, law, unit, times.clone(), seats.width, rng),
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
            law,
            seats,
            filter,
            homes,
            ..
        } = self;
        homes.clear();
        homes.extend_from_slice(&seats.labels[unit * seats.n_times..][times.clone()]);
        if law.has_cap[unit] {
            self.had_stayed.clear();
            self.had_stayed
                .extend_from_slice(&seats.stayed[unit * seats.n_times..][..seats.n_times]);
        }
        seats.vacate(unit, times.clone(), law);
        let out = &mut filter.likelihood[times.start * seats.width..times.end * seats.width];
        self.weigher.weigh(unit, times.start, homes, out);
        self.tally.spend(self.cost * times.len() as f64);
    }

    #[inline(always)]
    fn settle(
        &mut self,
        unit: usize,
        times: Range<usize>,
        has_opened: bool,
        rng: &mut Rng,
    ) -> usize {
        let slots = &self.seats.labels[unit * self.seats.n_times..][times.clone()];
        let n_moved = self
            .weigher
            .settle(unit, times.start, &self.homes, slots, rng);
        if has_opened {
            self.replace_spares(times, rng);
        }
        n_moved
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
                self.seats.recount(&self.law, true);
                return self.follow_seats(rng);
            }
            self.weigher
                .offer(time, self.seats.totals[time].spare as usize, rng);
        }
    }

    /// A sweep, then the kept parameters; or the exact reverse of that.
    pub fn sweep(&mut self, times: Range<usize>, is_reversed: bool, rng: &mut Rng) {
        let n_units = self.seats.n_units();
        if is_reversed {
            self.weigher.refresh(&self.seats, times.clone(), rng);
        }
        for turn in 0..n_units {
            let unit = if is_reversed {
                n_units - 1 - turn
            } else {
                turn
            };
            self.redraw(unit, times.clone(), rng);
        }
        if !is_reversed {
            self.weigher.refresh(&self.seats, times, rng);
        }
    }
}
