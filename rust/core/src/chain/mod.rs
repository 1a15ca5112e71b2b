//! One Markov chain, and running several at once.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use crate::moves::{Move, State};
use crate::numeric::random::{stream, uniform};
use crate::partition::LabelStore;
use crate::record::Record;

/// Moves, each with how often it is applied in an iteration; a fraction is a probability.
pub type Mix = Vec<(Box<dyn Move>, f64)>;

/// Which iterations are kept: every `thin`-th after the first `warmup`.
#[derive(Clone, Copy)]
pub struct Schedule {
    pub warmup: u64,
    pub thin: u64,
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
    moves: Mix,
    key: u64,
    iterations: u64,
}

impl Chain {
    pub fn start(mut state: State, moves: Mix, key: u64) -> Self {
        state.initialize(&mut stream(key, 0));
        Self {
            state,
            draws: Draws::default(),
            moves,
            key,
            iterations: 0,
        }
    }

    pub fn resume(mut state: State, moves: Mix, key: u64, iterations: u64, saved: &Record) -> Self {
        state.restore(saved);
        Self {
            state,
            draws: Draws::default(),
            moves,
            key,
            iterations,
        }
    }

    pub fn step(&mut self) {
        self.iterations += 1;
        let rng = &mut stream(self.key, 2 * self.iterations);
        for (step, rate) in &mut self.moves {
            for _ in 0..(*rate + uniform(rng)) as usize {
                step.apply(&mut self.state, rng);
            }
        }
        self.state.update(rng);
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
            self.step();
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
