//! One Markov chain, and running several at once.

mod population;

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

pub use population::Population;

use crate::moves::{Ladder, Landmarks, Mix, State};
use crate::numeric::random::{stream, uniform};
use crate::partition::LabelStore;
use crate::record::Record;
use crate::work::Tally;

/// Which iterations are kept: every `thin`-th after the first `warmup`.
pub struct Schedule {
    pub warmup: u64,
    pub thin: u64,
    /// The iteration that reaches rung 0 of a ladder, one rung an iteration.
    pub annealing: Option<(u64, Ladder)>,
}

#[derive(Default)]
pub struct Draws {
    /// By draw, time and unit.
    pub labels: LabelStore,
    pub n_clusters: Vec<u32>,
    pub record: Record,
}

/// Each iteration has its own random stream, so a chain's whole state is its partitions, its
/// parameters and the number of iterations done.
pub struct Chain {
    pub state: State,
    pub draws: Draws,
    /// One for each move, then one for the updates of parameters and one for the starters.
    pub tallies: Vec<Tally>,
    mix: Mix,
    key: u64,
    iterations: u64,
}

impl Chain {
    fn new(state: State, mix: Mix, key: u64, iterations: u64) -> Self {
        Self {
            state,
            draws: Draws::default(),
            tallies: vec![Tally::default(); mix.moves.len() + 2],
            mix,
            key,
            iterations,
        }
    }

    pub fn start(mut state: State, mix: Mix, key: u64) -> Self {
        state.initialize(&mut stream(key, 0));
        Self::new(state, mix, key, 0)
    }

    pub fn start_from_prior(mut state: State, mix: Mix, key: u64) -> Self {
        state.start_from_prior(&mut stream(key, 0));
        Self::new(state, mix, key, 0)
    }

    pub fn resume(mut state: State, mix: Mix, key: u64, iterations: u64, saved: &Record) -> Self {
        state.restore(saved);
        state.landmarks = Landmarks::restore(saved, state.n_units(), state.n_times());
        Self::new(state, mix, key, iterations)
    }

    /// All that `resume` needs beside the partitions.
    pub fn save(&self) -> Record {
        let mut record = self.state.save();
        self.state.landmarks.save(&mut record);
        record
    }

    pub fn set_mix(&mut self, mix: Mix) {
        self.tallies = vec![Tally::default(); mix.moves.len() + 2];
        self.mix = mix;
    }

    /// One iteration, with the likelihood raised to `power`.
    pub fn step(&mut self, power: f64) {
        self.iterations += 1;
        self.state.temper(power);
        let rng = &mut stream(self.key, 2 * self.iterations);
        for ((_, step, rate), tally) in self.mix.moves.iter_mut().zip(&mut self.tallies) {
            for _ in 0..(*rate + uniform(rng)) as usize {
                crate::interrupt::check();
                step.apply(&mut self.state, rng);
                tally.applied += 1;
            }
            *tally += std::mem::take(&mut self.state.tally);
        }
        self.state.update(rng);
        self.state.tally.applied += 1;
        self.tallies[self.mix.moves.len()] += std::mem::take(&mut self.state.tally);
    }

    /// The only place where starters run, so that none runs while draws are kept.
    fn nudge(&mut self) {
        let rng = &mut stream(self.key, 2 * self.iterations + 1);
        let mut has_run = false;
        for (starter, rate) in &mut self.mix.starters {
            if uniform(rng) < *rate {
                starter.nudge(&mut self.state, rng);
                has_run = true;
            }
        }
        if has_run {
            // A saved state must be canonical.
            self.state.canonicalize();
            self.tallies[self.mix.moves.len() + 1] += std::mem::take(&mut self.state.tally);
        }
    }

    fn log_likelihood(&mut self) -> f64 {
        let value = self.state.log_likelihood();
        self.tallies[self.mix.moves.len()] += std::mem::take(&mut self.state.tally);
        value
    }

    fn keep(&mut self) {
        for partition in &self.state.partitions {
            self.draws
                .labels
                .extend(partition.labels(), partition.n_clusters());
            self.draws.n_clusters.push(partition.n_clusters() as u32);
        }
        self.state.record(
            &mut self.draws.record,
            &mut stream(self.key, 2 * self.iterations + 1),
        );
    }

    pub fn advance(&mut self, iterations: u64, schedule: &Schedule) {
        for _ in 0..iterations {
            let annealing = schedule.annealing.as_ref();
            let heat =
                annealing.map(|(end, ladder)| ladder.rung(end.saturating_sub(self.iterations + 1)));
            self.step(heat.map_or(1.0, |heat| heat.power));
            if self.iterations <= schedule.warmup {
                self.nudge();
            } else if (self.iterations - schedule.warmup).is_multiple_of(schedule.thin) {
                self.keep();
            }
        }
    }
}

/// Advances every chain by `iterations` on the present rayon pool.
///
/// Threads take turns of the chains from a queue, so that none idles while a slow chain
/// finishes; threads beyond the number of chains serve the parallel loops inside them.
pub fn advance_all(chains: &mut [Chain], iterations: u64, schedule: &Schedule) {
    let workers = rayon::current_num_threads().min(chains.len());
    let turn = if workers == 1 {
        iterations
    } else {
        iterations.div_ceil(16)
    };
    let queue = Mutex::new(
        chains
            .iter_mut()
            .map(|chain| (chain, iterations))
            .collect::<VecDeque<_>>(),
    );
    let queue = || queue.lock().unwrap_or_else(PoisonError::into_inner);
    rayon::scope(|scope| {
        for _ in 0..workers {
            scope.spawn(|_| {
                loop {
                    let Some((chain, left)) = queue().pop_front() else {
                        break;
                    };
                    chain.advance(turn.min(left), schedule);
                    if left > turn {
                        queue().push_back((chain, left - turn));
                    }
                }
            });
        }
    });
}
