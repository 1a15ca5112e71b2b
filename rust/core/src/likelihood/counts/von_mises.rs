//! One column of angles, by von Mises's law.

use super::curvature::Dense;
use super::kernel::{Group, Kernel, Member};
use crate::likelihood::ColumnKind;
use crate::likelihood::conjugate::Rows;
use crate::numeric::lanes::Lanes;
use crate::numeric::log_prior::LogPrior;
use crate::numeric::packed;
use crate::numeric::random::Rng;
use crate::numeric::slice::slice_sample_within;
use crate::numeric::special::ln_bessel_i;
use crate::record::Record;

/// The parameters are a vector that points in the cluster's direction, and whose length is its
/// concentration. They are normal about 0, with a learnt standard deviation, the scale.
#[derive(Clone)]
pub struct VonMises {
    /// Each row is a cosine and a sine.
    rows: Rows,
    hyperprior: LogPrior,
    log_scale: f64,
    precisions: [f64; 2],
}

fn length(parameters: &[f64]) -> f64 {
    parameters[0].hypot(parameters[1]).max(1e-8)
}

impl VonMises {
    pub fn new(rows: Rows, hyperprior: LogPrior) -> Self {
        let mut kernel = Self {
            rows,
            hyperprior,
            log_scale: 0.0,
            precisions: [1.0; 2],
        };
        kernel.rescale(hyperprior.center.clamp(hyperprior.low, hyperprior.high));
        kernel
    }

    fn rescale(&mut self, log_scale: f64) {
        (self.log_scale, self.precisions) = (log_scale, [(-2.0 * log_scale).exp(); 2]);
    }

    /// Of the cosines, the sines and the rows.
    #[inline(always)]
    fn sums(&self, members: &[Member]) -> [f64; 3] {
        let mut sums = [0.0; 3];
        for &(unit, times) in members {
            for row in self.rows.of(unit).chunks_exact(2) {
                sums = [
                    sums[0] + times * row[0],
                    sums[1] + times * row[1],
                    sums[2] + times,
                ];
            }
        }
        sums
    }
}

impl Kernel for VonMises {
    type Curvature = Dense;

    const KIND: ColumnKind = ColumnKind::Numbers;

    fn n_units(&self) -> usize {
        self.rows.n_units()
    }

    fn data(&self, unit: usize) -> Option<&[f64]> {
        Some(self.rows.of(unit))
    }

    fn select(&self, units: &[u32]) -> Option<Self> {
        Some(Self {
            rows: self.rows.select(units),
            ..self.clone()
        })
    }

    fn prior(&self) -> (&[f64], &[f64]) {
        (&[0.0; 2], &self.precisions)
    }

    fn n_prepared(&self) -> usize {
        3
    }

    fn prepare(&self, parameters: &[f64], prepared: &mut [f64]) {
        prepared[..2].copy_from_slice(parameters);
        prepared[2] = -ln_bessel_i(0.0, length(parameters));
    }

    #[inline(always)]
    fn predict(&self, unit: usize, prepared: &[Lanes]) -> Lanes {
        let [cosines, sines, count] = self.sums(&[(unit, 1.0)]);
        prepared[0] * cosines + prepared[1] * sines + prepared[2] * count
    }

    fn log_likelihood(&self, members: &[Member], parameters: &[f64]) -> f64 {
        let [cosines, sines, count] = self.sums(members);
        parameters[0] * cosines + parameters[1] * sines
            - count * ln_bessel_i(0.0, length(parameters))
    }

    fn log_constant(&self) -> f64 {
        0.0
    }

    /// The mode, where the mean cosine is about 1 − 1 / (2 × the concentration).
    fn guess(&self, members: &[Member], parameters: &mut [f64]) {
        let [cosines, sines, count] = self.sums(members);
        let resultant = length(&[cosines, sines]);
        let shortfall = (count - resultant).max(0.0);
        let mode = count
            / (shortfall + (shortfall.powi(2) + 2.0 * count * self.precisions[0]).sqrt() + 1e-9);
        let factor = mode / count.max(1.0);
        parameters.copy_from_slice(&[factor * cosines, factor * sines]);
    }

    fn differentiate(
        &self,
        members: &[Member],
        parameters: &[f64],
        gradient: &mut [f64],
        curvature: &mut Dense,
    ) {
        let ([cosines, sines, count], kappa) = (self.sums(members), length(parameters));
        let mean = (ln_bessel_i(1.0, kappa) - ln_bessel_i(0.0, kappa)).exp();
        let (x, y) = (parameters[0] / kappa, parameters[1] / kappa);
        gradient[0] += cosines - count * mean * x;
        gradient[1] += sines - count * mean * y;
        let along = (1.0 - mean / kappa - mean * mean).max(0.0);
        packed::add_outer(&mut curvature.packed, &[x, y], count * along);
        packed::add_outer(&mut curvature.packed, &[-y, x], count * mean / kappa);
    }

    fn start(&mut self, from_prior: bool, rng: &mut Rng) {
        if from_prior {
            self.rescale(self.hyperprior.draw(rng));
        }
    }

    fn update(&mut self, groups: &mut [Group], _power: f64, rng: &mut Rng) {
        let squares: f64 = groups.iter().map(|own| length(&own.1).powi(2)).sum();
        let prior = self.hyperprior;
        let log_density = |log: f64| {
            prior.log_kernel(log)
                - 2.0 * groups.len() as f64 * log
                - 0.5 * squares * (-2.0 * log).exp()
        };
        self.rescale(slice_sample_within(
            self.log_scale,
            (prior.low, prior.high),
            log_density,
            rng,
        ));
    }

    fn cost(&self) -> f64 {
        3.0 * self.rows.values.len() as f64 / self.rows.n_units().max(1) as f64
    }

    fn save(&self, record: &mut Record) {
        record.push("log_scale", &[self.log_scale]);
    }

    fn restore(&mut self, record: &Record) {
        self.rescale(record.read("log_scale", 1)[0]);
    }
}
