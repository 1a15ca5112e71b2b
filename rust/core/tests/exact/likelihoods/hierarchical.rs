//! Normal clusters that keep their σ, with the mean integrated out.

use partita_core::likelihood::{HierarchicalGaussian, Hierarchy, Likelihood};
use partita_core::record::Record;

use super::conjugate::log_normal;
use super::{Data, Reference, moments};
use crate::support::{column, log_sum};

pub struct Hierarchical(pub Data);

impl Hierarchical {
    pub const SIGMA_MIN: f64 = 0.2;
    pub const SIGMA_MAX: f64 = 1.5;

    fn sigma(cluster: usize, saved: &Record) -> f64 {
        column(saved, "sigma").expect("a σ for each cluster")[cluster]
    }

    fn span_of_bins(values: &[f64]) -> (f64, f64) {
        if values.len() < 3 {
            return (Self::SIGMA_MIN, Self::SIGMA_MAX);
        }
        let n = values.len() as f64;
        let mean = values.iter().sum::<f64>() / n;
        let variance = values.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / (n - 1.0);
        let slope = (n - 1.0) * (variance / Self::SIGMA_MAX.powi(2) - 1.0).max(0.0);
        let deviation = 1.0 / ((2.0 * (n - 1.0)).sqrt() + 0.7 * slope);
        let best = variance.sqrt().clamp(Self::SIGMA_MIN, Self::SIGMA_MAX);
        (
            (best * (-4.0 * deviation).exp()).max(Self::SIGMA_MIN),
            (best * (1.0 + 7.0 * deviation + 21.0 * deviation.powi(2))).min(Self::SIGMA_MAX),
        )
    }
}

impl Reference for Hierarchical {
    fn build(&self) -> Box<dyn Likelihood> {
        let bounds = Hierarchy {
            sigma_min: Self::SIGMA_MIN,
            sigma_max: Self::SIGMA_MAX,
            tau_max: 2.0,
            lambda_max: 3.0,
            mean: 0.5,
            mean_variance: 2.0,
        };
        Box::new(HierarchicalGaussian::over_times(&[self.0.statistics(moments)], bounds).remove(0))
    }

    fn log_density(&self, members: &[usize], cluster: usize, saved: &Record) -> f64 {
        let [theta, tau] = ["theta", "tau"].map(|name| saved.read(name, 1)[0]);
        log_normal(
            &self.0.values(members, 0),
            theta,
            tau * tau,
            Self::sigma(cluster, saved).powi(2),
        )
    }

    /// σ is proposed from 24 equal bins, each weighed by the likelihood at its middle.
    fn log_prior_over_proposal(
        &self,
        members: &[usize],
        cluster: usize,
        saved: &Record,
        is_carried: bool,
    ) -> f64 {
        if is_carried {
            return 0.0;
        }
        let (values, sigma) = (self.0.values(members, 0), Self::sigma(cluster, saved));
        let [theta, tau] = ["theta", "tau"].map(|name| saved.read(name, 1)[0]);
        let (first, last) = Self::span_of_bins(&values);
        if !(first..last).contains(&sigma) {
            return f64::INFINITY;
        }
        let step = (last - first) / 24.0;
        let at = |bin: usize| {
            let middle = first + step * (bin as f64 + 0.5);
            log_normal(&values, theta, tau * tau, middle * middle)
        };
        let log_share = at(((sigma - first) / step) as usize) - log_sum((0..24).map(at));
        (step / (Self::SIGMA_MAX - Self::SIGMA_MIN)).ln() - log_share
    }
}
