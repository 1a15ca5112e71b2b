//! One Markov chain, and running several at once.

mod population;

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

pub use population::Population;

use crate::moves::{Landmarks, Move, State};
use crate::numeric::random::{stream, uniform};
use crate::partition::LabelStore;
use crate::record::Record;
use crate::work::Tally;

/// Moves, each with how often it is applied in an iteration; a fraction is a probability.
pub type Mix = Vec<(Box<dyn Move>, f64)>;

/// Which iterations are kept: every `thin`-th after the first `warmup`.
#[derive(Clone, Copy)]
pub struct Schedule {
    pub warmup: u64,
    pub thin: u64,
    pub annealing: Option<Annealing>,
}

/// The power on the likelihood rises geometrically from `power` after `start` iterations, to 1 at
/// `end`.
#[derive(Clone, Copy)]
pub struct Annealing {
    pub start: u64,
    pub end: u64,
    pub power: f64,
}

impl Schedule {
    fn power(&self, iteration: u64) -> f64 {
        match self.annealing {
            Some(Annealing { start, end, power }) if (start..end).contains(&iteration) => {
                power.powf((end - iteration) as f64 / (end - start) as f64)
            }
            _ => 1.0,
        }
    }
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
    /// One for each move, and a last one for the updates of parameters.
    pub tallies: Vec<Tally>,
    moves: Mix,
    key: u64,
    iterations: u64,
}

impl Chain {
    fn new(state: State, moves: Mix, key: u64, iterations: u64) -> Self {
        Self {
            state,
            draws: Draws::default(),
            tallies: vec![Tally::default(); moves.len() + 1],
            moves,
            key,
            iterations,
        }
    }

    pub fn start(mut state: State, moves: Mix, key: u64) -> Self {
        state.initialize(&mut stream(key, 0));
        Self::new(state, moves, key, 0)
    }

    pub fn start_from_prior(mut state: State, moves: Mix, key: u64) -> Self {
        state.start_from_prior(&mut stream(key, 0));
        Self::new(state, moves, key, 0)
    }

    pub fn resume(mut state: State, moves: Mix, key: u64, iterations: u64, saved: &Record) -> Self {
        state.restore(saved);
        state.landmarks = Landmarks::restore(saved, state.n_units(), state.n_times());
        Self::new(state, moves, key, iterations)
    }

    /// All that `resume` needs beside the partitions.
    pub fn save(&self) -> Record {
        let mut record = self.state.save();
        self.state.landmarks.save(&mut record);
        record
    }

    pub fn set_moves(&mut self, moves: Mix) {
        self.tallies = vec![Tally::default(); moves.len() + 1];
        self.moves = moves;
    }

    /// One iteration, with the likelihood raised to `power`.
    pub fn step(&mut self, power: f64) {
        self.iterations += 1;
        self.state.temper(power);
        let rng = &mut stream(self.key, 2 * self.iterations);
        for ((step, rate), tally) in self.moves.iter_mut().zip(&mut self.tallies) {
            for _ in 0..(*rate + uniform(rng)) as usize {
                step.apply(&mut self.state, rng);
                tally.applied += 1;
            }
            *tally += std::mem::take(&mut self.state.tally);
        }
        self.state.update(rng);
        self.state.tally.applied += 1;
        self.tallies[self.moves.len()] += std::mem::take(&mut self.state.tally);
    }

    fn log_likelihood(&mut self) -> f64 {
        let value = self.state.log_likelihood();
        self.tallies[self.moves.len()] += std::mem::take(&mut self.state.tally);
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

    pub fn advance(&mut self, iterations: u64, schedule: Schedule) {
        for _ in 0..iterations {
            let power = schedule.power(self.iterations + 1);
            self.step(power);
            if power < 1.0 && self.iterations <= schedule.warmup {
                self.state
                    .update_inexactly(&mut stream(self.key, 2 * self.iterations + 1));
            }
            if self.iterations > schedule.warmup
                && (self.iterations - schedule.warmup).is_multiple_of(schedule.thin)
            {
                self.keep();
            }
        }
    }
}

/// Advances every chain by `iterations` on the present rayon pool.
///
/// Threads take turns of the chains from a queue, so that none idles while a slow chain
/// finishes; threads beyond the number of chains serve the parallel loops inside them.
pub fn advance_all(chains: &mut [Chain], iterations: u64, schedule: Schedule) {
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
