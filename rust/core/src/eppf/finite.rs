//! Partitions from mixtures with finitely many components.

use rand::RngExt;

use super::Eppf;
use crate::numeric::random::{Rng, weighted_index};
use crate::numeric::special::{ln_factorial, ln_rising, log_add_exp};

/// ln of m (m − 1) ⋯ (m − k + 1), the ways to give k clusters their own components.
fn ln_falling(m: usize, k: usize) -> f64 {
    if k > m {
        return f64::NEG_INFINITY;
    }
    ln_rising((m - k + 1) as f64, k as f64)
}

/// A fixed number of components with weights Dirichlet(concentration / components, …).
#[derive(Clone, Debug)]
pub struct SymmetricDirichlet {
    pub components: usize,
    pub concentration: f64,
}

impl Eppf for SymmetricDirichlet {
    fn log_v(&self, n: usize, k: usize) -> f64 {
        ln_falling(self.components, k) - ln_rising(self.concentration, n as f64)
    }

    fn log_cohesion(&self, size: usize) -> f64 {
        ln_rising(self.concentration / self.components as f64, size as f64)
    }

    fn log_join(&self, size: usize) -> f64 {
        (size as f64 + self.concentration / self.components as f64).ln()
    }

    fn set_parameter(&mut self, _index: usize, value: f64) {
        self.concentration = value;
    }

    fn boxed(&self) -> Box<dyn Eppf> {
        Box::new(self.clone())
    }
}

/// The prior of the number of components.
#[derive(Clone, Debug)]
pub enum ComponentCount {
    /// One more than a Poisson count with this rate.
    ShiftedPoisson(f64),
    /// The probabilities of 1, 2, … components.
    Table(Vec<f64>),
}

/// Miller and Harrison's mixture of finite mixtures: a random number of components, with weights
/// Dirichlet(concentration, …).
#[derive(Clone, Debug)]
pub struct FiniteMixtures {
    pub count: ComponentCount,
    pub concentration: f64,
}

impl Eppf for FiniteMixtures {
    fn log_v(&self, n: usize, k: usize) -> f64 {
        let given =
            |m: usize| ln_falling(m, k) - ln_rising(self.concentration * m as f64, n as f64);
        match &self.count {
            ComponentCount::Table(probabilities) => (k..=probabilities.len())
                .map(|m| probabilities[m - 1].ln() + given(m))
                .fold(f64::NEG_INFINITY, log_add_exp),
            ComponentCount::ShiftedPoisson(rate) => {
                let mut total = f64::NEG_INFINITY;
                for m in k.. {
                    let term = (m - 1) as f64 * rate.ln() - rate - ln_factorial(m - 1) + given(m);
                    total = log_add_exp(total, term);
                    // Past k + rate the terms fall faster than a Poisson tail.
                    if m as f64 > k as f64 + rate && (term < total - 40.0 || !term.is_finite()) {
                        break;
                    }
                }
                total
            }
        }
    }

    fn log_cohesion(&self, size: usize) -> f64 {
        ln_rising(self.concentration, size as f64)
    }

    fn log_join(&self, size: usize) -> f64 {
        (size as f64 + self.concentration).ln()
    }

    fn set_parameter(&mut self, _index: usize, value: f64) {
        self.concentration = value;
    }

    fn sample(&self, labels: &mut [u32], rng: &mut Rng) {
        let components = 1 + match &self.count {
            ComponentCount::Table(probabilities) => weighted_index(probabilities, 1.0, rng),
            ComponentCount::ShiftedPoisson(rate) => {
                rand_distr::Poisson::new(*rate).map_or(0, |law| rng.sample(law) as usize)
            }
        };
        let concentration = self.concentration * components as f64;
        SymmetricDirichlet {
            components,
            concentration,
        }
        .sample(labels, rng);
    }

    fn boxed(&self) -> Box<dyn Eppf> {
        Box::new(self.clone())
    }
}
