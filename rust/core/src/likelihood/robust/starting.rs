//! A chain's first state, from scratch or from that of a subsample.

use super::Robust;
use super::tails::Tails;
use crate::likelihood::Likelihood;
use crate::likelihood::capabilities::Subsamples;
use crate::numeric::lanes::Lanes;
use crate::numeric::random::{Rng, uniform};
use crate::partition::{Clustering, canonicalize};
use crate::record::Record;

const N_STARTING_UPDATES: usize = 30;
const N_CATCHING_UP: usize = 4;
/// What the clusters share is first fitted to about so many units.
const N_STARTING_UNITS: usize = 1000;

impl Robust {
    fn draw_from_hyperpriors(&mut self, rng: &mut Rng) {
        let (own, prior) = (self.hyperpriors, &mut self.prior);
        prior.log_scales.fill_with(|| own.scale.draw(rng));
        [prior.log_likeness, prior.log_kappa, prior.log_borrowed] =
            [own.likeness, own.kappa, own.borrowed].map(|own| own.draw(rng));
        self.tails = Tails::new(own.tail_dof.draw(rng));
        self.warps = self.warps.iter().map(|warp| warp.redrawn(rng)).collect();
        let law = self.tails.given(0.0);
        self.rows.weights.fill_with(|| law.draw(0.0, rng));
    }

    fn start_latents(&mut self, rng: &mut Rng) {
        self.rows.set_latent_values(0..self.rows.len(), |cell| {
            let centered = uniform(rng) - 0.5;
            let cauchy = (std::f64::consts::PI * centered).tan().clamp(-3.0, 3.0);
            match cell {
                _ if cell.is_missing() => cauchy,
                _ if cell.is_censored() => cell.observed + cauchy.copysign(cell.width),
                _ => cell.observed + cell.width * centered,
            }
        });
        (0..self.rows.n_columns).for_each(|column| self.rewarp(column));
    }

    /// Wild rows start light, lest they swamp their first clusters.
    fn start_weights(&mut self) {
        for row in 0..self.rows.len() {
            let z = Lanes::flatten(self.rows.warped(row));
            let farthest = z.iter().fold(5.0, |far: f64, z| far.max(z.abs()));
            self.rows.weights[row] = (5.0 / farthest).powi(2);
        }
    }

    fn start_from_subsample(&mut self, partition: &Clustering, rng: &mut Rng) {
        let step = partition.n_units() / N_STARTING_UNITS;
        let units: Vec<u32> = (0..partition.n_units() as u32).step_by(step).collect();
        let mut labels: Vec<u32> = partition.labels().iter().step_by(step).copied().collect();
        canonicalize(&mut labels);
        let (mut few, mut record) = (self.of_units(&units), Record::default());
        few.start(&Clustering::new(labels), rng);
        few.save_shared(&mut record);
        self.restore_shared(&record);
    }

    pub(super) fn start(&mut self, partition: &Clustering, rng: &mut Rng) {
        if self.power == 0.0 {
            self.draw_from_hyperpriors(rng);
        }
        self.prior.turn_on_only(&self.relevance.is_on);
        self.start_latents(rng);
        if self.power == 0.0 {
            return self.rebuild(partition);
        }
        let is_large = partition.n_units() >= 2 * N_STARTING_UNITS;
        if is_large {
            self.start_from_subsample(partition, rng);
        } else if !self.has_started {
            self.start_warps(rng);
        }
        self.has_started = true;
        self.start_weights();
        self.rebuild(partition);
        // The scales settle before any unit moves, since a wide prior would dissolve small clusters.
        for _ in (0..N_STARTING_UPDATES).filter(|_| !is_large) {
            self.update(partition, rng);
            self.relevance.wait_afresh();
        }
    }

    fn of_units(&self, units: &[u32]) -> Self {
        let (hyperpriors, quartiles) = (self.hyperpriors, self.quartiles.clone());
        let (prior, relevance) = (self.prior.clone(), self.relevance.clone());
        Self {
            power: self.power,
            warps: self.warps.clone(),
            tails: self.tails,
            has_started: self.has_started,
            ..Self::around(
                self.rows.select(units),
                hyperpriors,
                quartiles,
                prior,
                relevance,
            )
        }
    }
}

impl Subsamples for Robust {
    fn subsample(&mut self, units: &[u32]) -> Option<Box<dyn Likelihood>> {
        Some(Box::new(self.of_units(units)))
    }

    fn catch_up(&mut self, partition: &Clustering, rng: &mut Rng) {
        for _ in 0..N_CATCHING_UP {
            self.update_columns(partition.n_clusters(), 1.0, rng);
        }
        self.prior.settle();
        self.rebuild(partition);
    }

    fn adopt(&mut self, units: &[u32], partition: &Clustering, record: &Record) {
        self.restore_rows(
            self.rows.of_units(units).collect::<Vec<_>>().into_iter(),
            record,
        );
        self.restore_shared(record);
        self.rebuild(partition);
    }
}
