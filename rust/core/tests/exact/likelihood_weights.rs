//! A likelihood's seat weights, columns and log ratios are differences of its log density.
//!
//! Kept parameters can be read only once the slots are renumbered, which also rebuilds the
//! statistics under test. So each outcome is reached by replaying one seeded history.

use partita_core::likelihood::{Likelihood, Regime};
use partita_core::numeric::CHUNK;
use partita_core::numeric::lanes::padded;
use partita_core::numeric::random::{Rng, below, stream, uniform};
use partita_core::partition::{Clustering, Regrouping};
use partita_core::record::Record;

use crate::likelihoods::{Case, Reference, Route, cases};
use crate::support::{
    IMPOSSIBLE, assert_close, blocks, canonical, empty_slot, pick, random_regrouping, regroup,
};

const N_UNITS: usize = 21;

struct Scene<'a> {
    reference: &'a dyn Reference,
    likelihood: Box<dyn Likelihood>,
    partition: Clustering,
    rng: Rng,
}

/// A canonical partition, and all else that the likelihood holds.
struct Outcome<'a> {
    reference: &'a dyn Reference,
    blocks: Vec<Vec<usize>>,
    saved: Record,
}

impl Outcome<'_> {
    fn log_density(&self) -> f64 {
        let clusters = self.blocks.iter().enumerate();
        clusters
            .map(|(k, block)| self.reference.log_density(block, k, &self.saved))
            .sum()
    }

    /// The log density, times prior over proposal for the clusters that `sides` make.
    fn log_weight(&self, change: &Regrouping, sides: &[Vec<u32>; 2]) -> f64 {
        let of_side = |side: usize| {
            let Some(&member) = sides[side].first() else {
                return 0.0;
            };
            let holds_it = |block: &Vec<usize>| block.contains(&(member as usize));
            let k = self.blocks.iter().position(holds_it).expect("a cluster");
            let lasts = !change.old[side].is_empty() && !change.new[side].is_empty();
            self.reference.log_prior_over_proposal(
                &self.blocks[k],
                k,
                &self.saved,
                change.gradual && lasts,
            )
        };
        self.log_density() + of_side(0) + of_side(1)
    }
}

impl<'a> Scene<'a> {
    /// Up to 14 random clusters, just after an iteration's end.
    fn start(case: &'a Case, n_units: usize, seed: u64) -> Self {
        let mut rng = stream(seed, 0);
        let n_clusters = 1 + seed as usize % 14;
        let labels = canonical((0..n_units).map(|_| below(n_clusters, &mut rng)));
        let mut scene = Self {
            reference: &*case.reference,
            likelihood: case.reference.build(),
            partition: Clustering::new(labels),
            rng,
        };
        scene
            .likelihood
            .initialize(&scene.partition, &mut scene.rng);
        scene.end_iteration();
        scene
    }

    /// The same after some reseatings and regroupings, taken or refused at random.
    fn stirred(case: &'a Case, seed: u64) -> Self {
        let mut scene = Self::start(case, N_UNITS, seed);
        for step in 0..12 {
            if step == 4 {
                scene.end_iteration();
            } else if below(3, &mut scene.rng) == 0 {
                let (change, log_ratio) = scene.propose();
                if below(2, &mut scene.rng) == 0 && log_ratio.is_finite() {
                    scene.accept(&change);
                }
            } else {
                let (unit, home, weights) = scene.unseat();
                let other = pick(open_slots(&weights), &mut scene.rng);
                let slot = pick([home, other, other], &mut scene.rng);
                scene.seat(unit, slot);
            }
        }
        scene
    }

    fn renumber(&mut self) {
        let mut origins = Vec::new();
        self.partition.compact(&mut origins, &mut Vec::new());
        self.likelihood.reset(&self.partition, &origins);
    }

    fn end_iteration(&mut self) {
        self.renumber();
        self.likelihood.update(&self.partition, &mut self.rng);
    }

    fn saved(&self) -> Record {
        let mut saved = Record::default();
        self.likelihood.save(&self.partition, &mut saved);
        saved
    }

    fn outcome(mut self) -> Outcome<'a> {
        self.renumber();
        Outcome {
            reference: self.reference,
            blocks: blocks(self.partition.labels()),
            saved: self.saved(),
        }
    }

    fn spare_slot(&mut self) -> usize {
        empty_slot(&self.partition).unwrap_or_else(|| {
            self.partition.grow();
            self.likelihood.grow(self.partition.n_slots());
            self.spare_slot()
        })
    }

    /// The log weights of a removed unit in the clusters and in `extra`; other slots are closed.
    fn weigh(&mut self, unit: usize, extra: &[usize]) -> Vec<f64> {
        let offsets: Vec<f64> = (0..self.partition.n_slots())
            .map(|_| uniform(&mut self.rng))
            .collect();
        let mut out = vec![IMPOSSIBLE; offsets.len()];
        for slot in self.partition.occupied().chain(extra.iter().copied()) {
            out[slot] = offsets[slot];
        }
        let closed: Vec<usize> = (0..out.len())
            .filter(|&slot| out[slot] == IMPOSSIBLE)
            .collect();
        self.likelihood.add_log_weights(unit, &mut out);
        assert!(closed.iter().all(|&slot| out[slot] == IMPOSSIBLE));
        out.iter()
            .zip(offsets)
            .map(|(out, offset)| out - offset)
            .collect()
    }

    /// Removes a random unit, and gives it with its slot and its log weights.
    fn unseat(&mut self) -> (usize, usize, Vec<f64>) {
        let (unit, spare) = (below(N_UNITS, &mut self.rng), self.spare_slot());
        if let Some(own) = self.likelihood.kept_parameters() {
            own.set_regime(Regime::Collapsed, &mut self.rng);
            own.draw_prior(spare, &mut self.rng);
        }
        let home = self.partition.remove(unit);
        self.likelihood.remove(unit, home);
        (unit, home, self.weigh(unit, &[home, spare]))
    }

    fn seat(&mut self, unit: usize, slot: usize) {
        self.partition.add(unit, slot);
        self.likelihood.add(unit, slot, &mut self.rng);
    }

    fn propose(&mut self) -> (Regrouping, f64) {
        self.spare_slot();
        let change = random_regrouping(&self.partition, &mut self.rng);
        let log_ratio = self.likelihood.propose(&change, &mut self.rng);
        (change, log_ratio)
    }

    fn accept(&mut self, change: &Regrouping) {
        regroup(&mut self.partition, change);
        self.likelihood.accept(change, &mut self.rng);
    }

    /// Every unit's log likelihood under the parameters that are next drawn for `blocks`.
    fn foresee(&self, blocks: &[Vec<usize>]) -> Vec<Vec<f64>> {
        self.reference
            .log_likelihoods(blocks, &self.saved(), &mut self.rng.clone())
    }

    fn log_prior_predictive(&self, unit: usize) -> f64 {
        self.reference.log_density(&[unit], 0, &self.saved())
    }
}

fn open_slots(weights: &[f64]) -> impl Iterator<Item = usize> {
    (0..weights.len()).filter(|&slot| weights[slot] != IMPOSSIBLE)
}

#[test]
fn seat_weights_are_differences_of_the_log_density() {
    for case in &cases(N_UNITS) {
        for seed in 0..42 {
            let before = Scene::stirred(case, seed).outcome().log_density();
            let mut scene = Scene::stirred(case, seed);
            let (unit, home, weights) = scene.unseat();
            assert!(open_slots(&weights).count() > scene.partition.n_clusters());
            for slot in open_slots(&weights) {
                let mut scene = Scene::stirred(case, seed);
                scene.unseat();
                scene.seat(unit, slot);
                let context = format!("{}, seed {seed}, slot {slot}", case.name);
                let after = scene.outcome().log_density();
                assert_close(weights[slot] - weights[home], after - before, &context);
            }
        }
    }
}

#[test]
fn a_proposal_gives_the_metropolis_hastings_ratio() {
    for case in &cases(N_UNITS) {
        for seed in 0..140 {
            let before = Scene::stirred(case, seed).outcome();
            let mut scene = Scene::stirred(case, seed);
            let (change, found) = scene.propose();
            scene.accept(&change);
            let expected = scene.outcome().log_weight(&change, &change.new)
                - before.log_weight(&change, &change.old);
            assert_close(
                found,
                expected,
                &format!("{}, seed {seed}, {change:?}", case.name),
            );
        }
    }
}

#[test]
fn weights_under_drawn_parameters_are_log_likelihoods() {
    let cases = cases(N_UNITS);
    for case in cases
        .iter()
        .filter(|case| case.routes.contains(&Route::Regimes))
    {
        for (seed, regime) in
            (0..28).flat_map(|seed| [(seed, Regime::KeptWhereOccupied), (seed, Regime::Kept)])
        {
            let mut scene = Scene::start(case, N_UNITS, seed);
            let spare = scene.spare_slot();
            let mut by_slot = scene.foresee(&blocks(scene.partition.labels()));
            let kept = scene.likelihood.kept_parameters().expect("regimes");
            kept.set_regime(regime, &mut scene.rng);
            by_slot.push(match regime {
                Regime::Kept => scene.foresee(&[Vec::new()]).remove(0),
                _ => (0..N_UNITS)
                    .map(|unit| scene.log_prior_predictive(unit))
                    .collect(),
            });
            let kept = scene.likelihood.kept_parameters().expect("regimes");
            kept.draw_prior(spare, &mut scene.rng);
            for unit in 0..N_UNITS {
                let home = scene.partition.remove(unit);
                scene.likelihood.remove(unit, home);
                let weights = scene.weigh(unit, &[spare]);
                for slot in open_slots(&weights) {
                    let context = format!(
                        "{}, {regime:?}, seed {seed}, unit {unit}, slot {slot}",
                        case.name
                    );
                    let expected = by_slot[slot][unit] - by_slot[spare][unit];
                    assert_close(weights[slot] - weights[spare], expected, &context);
                }
                if regime == Regime::KeptWhereOccupied && scene.partition.sizes()[home] == 0 {
                    by_slot[home] = scene.foresee(&[vec![unit]]).remove(0);
                }
                scene.seat(unit, home);
            }
        }
    }
}

/// Two whole chunks, and one that ends within a vector.
const MANY_UNITS: usize = 2 * CHUNK + 44;

/// The column of every unit, a chunk at a time, added to a constant that is then taken off.
fn whole_column(likelihood: &mut dyn Likelihood, slot: Option<usize>) -> Vec<f64> {
    let mut out = vec![1.0; padded(MANY_UNITS)];
    for (index, chunk) in out.chunks_mut(CHUNK).enumerate() {
        likelihood
            .columns()
            .expect("columns")
            .add_log_column(slot, index * CHUNK, chunk);
    }
    out[..MANY_UNITS].iter().map(|sum| sum - 1.0).collect()
}

#[test]
fn columns_are_log_likelihoods_over_the_prior_predictive() {
    for case in &cases(MANY_UNITS) {
        let mut scene = Scene::start(case, MANY_UNITS, 9);
        let has_columns = case.routes.contains(&Route::Columns);
        assert_eq!(
            scene.likelihood.columns().is_some(),
            has_columns,
            "{}",
            case.name
        );
        // Later rounds come after new hyperparameters, which the prior predictive must follow.
        for round in (0..4).filter(|_| has_columns) {
            let mut by_slot = scene.foresee(&blocks(scene.partition.labels()));
            scene
                .likelihood
                .columns()
                .expect("columns")
                .draw_clusters(&mut scene.rng);

            let (founder, spare) = (below(MANY_UNITS, &mut scene.rng), scene.spare_slot());
            by_slot.extend(scene.foresee(&[vec![founder]]));
            scene.partition.remove(founder);
            scene.partition.add(founder, spare);
            scene
                .likelihood
                .columns()
                .expect("columns")
                .draw_given_unit(founder, spare, &mut scene.rng);

            let alone = whole_column(&mut *scene.likelihood, None);
            let predictives: Vec<f64> = (0..MANY_UNITS)
                .map(|unit| scene.log_prior_predictive(unit))
                .collect();
            for (slot, expected) in by_slot.iter().enumerate() {
                let found = whole_column(&mut *scene.likelihood, Some(slot));
                for unit in 0..MANY_UNITS {
                    let context = format!("{}, round {round}, slot {slot}, unit {unit}", case.name);
                    assert_close(
                        found[unit] - alone[unit],
                        expected[unit] - predictives[unit],
                        &context,
                    );
                }
            }
            scene.end_iteration();
        }
    }
}
