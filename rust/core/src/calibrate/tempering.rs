//! Parallel tempering of the centered prior over a ladder of ψ.

use std::sync::atomic::{AtomicBool, Ordering};

use super::Center;
use crate::chain::Chain;
use crate::likelihood::Product;
use crate::moves::{ColumnSweep, Mix, Move, SplitMerge, State, Transfer};
use crate::numeric::random::{log_uniform, stream};
use crate::partition::Clustering;
use crate::prior::{Centered, Exchangeable};

/// One ψ with its partition, and what each sweep there gave.
pub struct Rung {
    pub psi: f64,
    pub labels: Vec<u32>,
    pub distances: Vec<f64>,
    pub n_clusters: Vec<u32>,
}

/// Runs `sweeps` sweeps on every rung, each followed by exchanges between neighbours, accepted
/// with probability min(1, exp((ψ − ψ′)(d − d′))).
pub fn temper(
    base: &Exchangeable,
    center: &Center,
    rungs: &mut [Rung],
    sweeps: usize,
    key: u64,
    stop: &AtomicBool,
) {
    let rng = &mut stream(key, 0);
    // Near the turn towards the centre whole groups merge and part, which no one-unit move does.
    let group_moves = crate::partition::n_labels(&center.labelled).min(30) as f64;
    let start = |rung: &Rung| {
        let prior = Box::new(Centered::new(base.clone(), center.clone(), rung.psi));
        let state = State::new(
            prior,
            vec![Box::new(Product::default())],
            vec![rung.labels.clone()],
        );
        let moves: Vec<(_, Box<dyn Move>, _)> = vec![
            ("neal2", Box::new(ColumnSweep::default()), 1.0),
            ("split_merge", Box::new(SplitMerge::default()), 1.0),
            (
                "group_transfer",
                Box::new(Transfer::new(Some(center.groups.clone()))),
                group_moves,
            ),
        ];
        let mix = Mix {
            moves,
            ..Mix::default()
        };
        Chain::start(state, mix, rand::RngExt::random(rng))
    };
    let mut chains: Vec<Chain> = rungs.iter().map(start).collect();
    let mut distances = vec![0.0; rungs.len()];
    for sweep in (0..sweeps).take_while(|_| !stop.load(Ordering::Relaxed)) {
        for (index, chain) in chains.iter_mut().enumerate() {
            chain.step(1.0);
            let partition: &Clustering = &chain.state.partitions[0];
            distances[index] = center.distance_to(partition.labels());
            rungs[index].distances.push(distances[index]);
            rungs[index].n_clusters.push(partition.n_clusters() as u32);
        }
        for low in (sweep % 2..rungs.len().saturating_sub(1)).step_by(2) {
            let log_ratio =
                (rungs[low + 1].psi - rungs[low].psi) * (distances[low + 1] - distances[low]);
            if let (true, [a, b, ..]) = (log_ratio > log_uniform(rng), &mut chains[low..]) {
                std::mem::swap(&mut a.state.partitions, &mut b.state.partitions);
                a.state.prior.reset(&a.state.partitions);
                b.state.prior.reset(&b.state.partitions);
            }
        }
    }
    for (rung, chain) in rungs.iter_mut().zip(&chains) {
        rung.labels
            .copy_from_slice(chain.state.partitions[0].labels());
    }
}
