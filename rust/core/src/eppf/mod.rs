//! Exchangeable partition probability functions of the form V(n, k) ∏ c(size).

mod finite;
mod hyperprior;
mod pitman_yor;
mod seating;
mod tabulated;
mod uniform;
mod varying;

pub use finite::{ComponentCount, FiniteMixtures, SymmetricDirichlet};
pub use hyperprior::{Hyperprior, RandomParameter};
pub use pitman_yor::PitmanYor;
pub use seating::Seating;
pub use tabulated::{General, Tabulated};
pub use uniform::Uniform;
pub use varying::{EppfFamily, Varying, VaryingGeneral};

use crate::numeric::random::Rng;
use crate::partition::UNLABELLED;

pub trait Eppf: Send + Sync {
    /// ln V(n, k), for 1 ≤ k ≤ n; −∞ where k clusters cannot occur.
    fn log_v(&self, n: usize, k: usize) -> f64;

    /// ln c(size), for size ≥ 1.
    fn log_cohesion(&self, size: usize) -> f64;

    fn boxed(&self) -> Box<dyn Eppf>;

    /// Whether it has the product form. If not, only [`Eppf::log_prob`] may be called.
    fn is_product(&self) -> bool {
        true
    }

    /// Its parameters, if it is a Pitman-Yor process.
    fn pitman_yor(&self) -> Option<&PitmanYor> {
        None
    }

    /// Its concentration, if it is a Dirichlet process.
    fn dirichlet_concentration(&self) -> Option<f64> {
        let urn = self.pitman_yor()?;
        (urn.discount == 0.0).then_some(urn.concentration)
    }

    /// Sets the parameter that a hyperprior governs; each family numbers its own.
    fn set_parameter(&mut self, _index: usize, _value: f64) {}

    /// Whether that parameter may change the cohesions in ways that one of them does not show.
    fn shapes_cohesion(&self, _index: usize) -> bool {
        false
    }

    /// The log weight of joining a cluster that has `size` ≥ 1 members; −∞ if it is full.
    fn log_join(&self, size: usize) -> f64 {
        match self.log_cohesion(size + 1) {
            f64::NEG_INFINITY => f64::NEG_INFINITY,
            joined => joined - self.log_cohesion(size),
        }
    }

    /// On the same scale, the log weight with which the n-th unit opens a cluster beside `k` others.
    fn log_open(&self, n: usize, k: usize) -> f64 {
        if k == 0 {
            return 0.0;
        }
        match self.log_v(n, k + 1) {
            f64::NEG_INFINITY => f64::NEG_INFINITY,
            opened => opened - self.log_v(n, k) + self.log_cohesion(1),
        }
    }

    /// The log probability of one partition with these block sizes; zeros are skipped.
    fn log_prob(&self, sizes: &[u32]) -> f64 {
        let (mut n, mut k, mut cohesion) = (0, 0, 0.0);
        for &size in sizes.iter().filter(|&&size| size > 0) {
            n += size as usize;
            k += 1;
            cohesion += self.log_cohesion(size as usize);
        }
        if n == 0 {
            0.0
        } else {
            self.log_v(n, k) + cohesion
        }
    }

    /// Fills `labels` with one canonical draw. The default seats units in turn, which is right
    /// only for a family that is consistent across sample sizes.
    fn sample(&self, labels: &mut [u32], rng: &mut Rng) {
        labels.fill(UNLABELLED);
        Seating::new(self.boxed(), labels.len()).complete(labels, rng);
    }
}

impl Clone for Box<dyn Eppf> {
    fn clone(&self) -> Self {
        self.boxed()
    }
}
