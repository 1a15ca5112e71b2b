//! Under the informed prior, each move alone leaves the posterior invariant.
//!
//! A chain needs a sweep that redraws who stays, and that exact sweep repairs most of what a wrong
//! move does. Starting from exact draws needs no chain.

mod check;
mod observed;
mod posterior;
mod workspace;

use partita_core::likelihood::Regime;
use partita_core::moves::{
    ColumnSweep, Gibbs, LatticeSplitMerge, LineageSplitMerge, Move, NeighborSplitMerge, SplitMerge,
    Transfer, UnitPath,
};
use partita_core::partition::UNLABELLED as NONE;

use self::check::assert_invariant;
use self::observed::{Gridded, Observed};
use self::posterior::Posterior;
use crate::likelihoods::{Data, Gaussian};
use crate::priors::{Base, Informed, Urn};

const N_DRAWS: usize = 20_000;

/// Each move, with how often to apply it so that its error builds up.
fn moves() -> Vec<(&'static str, Box<dyn Move>, usize)> {
    vec![
        ("path", Box::new(UnitPath::default()), 1),
        ("neal2", Box::new(ColumnSweep::default()), 2),
        ("neal3", Box::new(Gibbs::new(Regime::Collapsed)), 2),
        ("neal8", Box::new(Gibbs::new(Regime::Kept)), 2),
        ("split_merge", Box::new(SplitMerge::default()), 6),
        (
            "lattice_split_merge",
            Box::new(LatticeSplitMerge::default()),
            6,
        ),
        (
            "neighbor_split_merge",
            Box::new(NeighborSplitMerge::default()),
            8,
        ),
        (
            "lineage_split_merge",
            Box::new(LineageSplitMerge::default()),
            8,
        ),
        ("lattice_walk", Box::new(Transfer::new(None)), 6),
    ]
}

fn posteriors() -> Vec<Posterior> {
    let gaussian: fn(Data) -> Box<dyn Observed> = |data| Box::new(Gaussian(data));
    let hierarchical: fn(Data) -> Box<dyn Observed> = |data| Box::new(Gridded::new(data));
    let posterior = |name, center: &'static [u32], markov, urn, n_times, observed: fn(_) -> _| {
        let stay = &[0.3, 0.6, 0.0, 0.5, 0.7, 1.0, 0.4];
        let prior = Informed {
            center,
            markov,
            stay,
            base: Base(urn, &[]),
        };
        let times = (0..n_times).map(|time| observed(Data::normals(center.len(), 2, 1, time)));
        Posterior::new(name, prior, times.collect())
    };
    let (dirichlet, pitman_yor) = (Urn::PitmanYor(1.3, 0.0), Urn::PitmanYor(0.3, 0.4));
    vec![
        posterior("four units", &[0, 0, 1, 1], true, dirichlet, 2, gaussian),
        posterior("three times", &[NONE; 3], true, pitman_yor, 3, gaussian),
        posterior(
            "independent times",
            &[0, NONE, 1, 0],
            false,
            Urn::Symmetric(3, 1.5),
            2,
            gaussian,
        ),
        posterior(
            "kept parameters",
            &[0, 1, 0],
            true,
            dirichlet,
            3,
            hierarchical,
        ),
    ]
}

#[test]
fn each_move_alone_leaves_the_informed_posterior_invariant() {
    for posterior in &posteriors() {
        for (name, mut step, repeats) in moves() {
            assert_invariant(posterior, name, &mut *step, repeats, N_DRAWS);
        }
    }
}
