use super::Eppf;
use crate::numeric::random::{Rng, below, weighted_index};
use crate::numeric::special::{ln_factorial, log_sum_exp};
use crate::partition::canonicalize;

/// Every partition equally likely. It is not consistent across sample sizes.
#[derive(Clone, Debug)]
pub struct Uniform;

/// The logs of the terms kⁿ / (e k!) of Dobiński's series for the Bell number, from k = 1 until
/// they no longer count.
fn dobinski_terms(n: usize) -> Vec<f64> {
    let mut peak = f64::NEG_INFINITY;
    (1..)
        .map(|k| n as f64 * (k as f64).ln() - ln_factorial(k) - 1.0)
        .take_while(|&term| {
            peak = peak.max(term);
            term > peak - 45.0
        })
        .collect()
}

impl Eppf for Uniform {
    fn log_v(&self, n: usize, _k: usize) -> f64 {
        -log_sum_exp(&dobinski_terms(n))
    }

    fn log_cohesion(&self, _size: usize) -> f64 {
        0.0
    }

    fn log_open(&self, _n: usize, _k: usize) -> f64 {
        0.0
    }

    /// Stam's sampler: draw a number of urns from Dobiński's series, throw the units into them
    /// and drop the urns left empty.
    fn sample(&self, labels: &mut [u32], rng: &mut Rng) {
        let mut terms = dobinski_terms(labels.len());
        let log_bell = log_sum_exp(&terms);
        terms
            .iter_mut()
            .for_each(|term| *term = (*term - log_bell).exp());
        let urns = 1 + weighted_index(&terms, 1.0, rng);
        labels.fill_with(|| below(urns, rng) as u32);
        canonicalize(labels);
    }

    fn boxed(&self) -> Box<dyn Eppf> {
        Box::new(Self)
    }
}
