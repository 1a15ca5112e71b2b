//! Normal clusters that keep their σ, with the mean integrated out.

use partita_core::likelihood::{HierarchicalGaussian, Hierarchy, Likelihood};
use partita_core::record::Record;

use super::conjugate::log_normal;
use super::{Data, Reference, moments};
use crate::support::column;

pub struct Hierarchical(pub Data);

impl Hierarchical {
    pub const SIGMA_MIN: f64 = 0.2;
    pub const SIGMA_MAX: f64 = 1.5;

    fn sigma(cluster: usize, saved: &Record) -> f64 {
        column(saved, "sigma").expect("a σ for each cluster")[cluster]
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

    /// For three values or more, ln σ is proposed from a normal law reflected at the upper bound.
    fn log_prior_over_proposal(
        &self,
        members: &[usize],
        cluster: usize,
        saved: &Record,
        is_carried: bool,
    ) -> f64 {
        let (values, sigma) = (self.0.values(members, 0), Self::sigma(cluster, saved));
        if sigma < Self::SIGMA_MIN {
            return crate::support::IMPOSSIBLE;
        }
        if is_carried || values.len() < 3 {
            return 0.0;
        }
        let n = values.len() as f64;
        let mean = values.iter().sum::<f64>() / n;
        let variance = values.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / (n - 2.0);
        let center = variance.sqrt().clamp(Self::SIGMA_MIN, Self::SIGMA_MAX).ln();
        let images = [sigma, Self::SIGMA_MAX.powi(2) / sigma];
        let at = |image: f64| log_normal(&[image.ln()], center, 0.0, 0.81 / (n - 2.0));
        let log_proposal = crate::support::log_sum(images.map(at)) - sigma.ln();
        -(Self::SIGMA_MAX - Self::SIGMA_MIN).ln() - log_proposal
    }
}
