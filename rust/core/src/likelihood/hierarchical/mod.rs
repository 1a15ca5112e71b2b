//! Models (24) and (26) of the informed-partition paper.
//!
//! y ~ N(μ, σ²) within a cluster, with μ ~ N(θ, τ²), σ and τ uniform, and θ ~ N(φ, λ²). At a
//! single time φ and λ are given; over several times they have a normal and a uniform prior.
//! Each slot keeps its σ, and μ is integrated out.

mod autoregressive;
mod sigma_grid;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use self::sigma_grid::SigmaGrid;
use super::conjugate::UnitStatistics;
use super::{Likelihood, NormalClusters, PredictiveForm};
use crate::likelihood::capabilities::{Capabilities, KeptParameters};
use crate::numeric::lanes::{Lanes, WIDTH, larger, ln, vectorized};
use crate::numeric::random::{Rng, normal, uniform};
use crate::numeric::slice::slice_sample_within;
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// A split's guess at each side's σ starts from this share of the whole's deviation, which counts
/// as so many values. A sharper guess misleads a split over many times, whose advice multiplies.
const GUIDE_SHARE: f64 = 0.9;
const GUIDE_WEIGHT: f64 = 2.0;

#[derive(Clone, Copy, Debug)]
pub struct Hierarchy {
    pub sigma_min: f64,
    pub sigma_max: f64,
    pub tau_max: f64,
    pub lambda_max: f64,
    pub mean: f64,
    pub mean_variance: f64,
}

/// What the times of one chain share.
struct Top {
    thetas: Vec<f64>,
    phi: f64,
    lambda: f64,
}

/// Count, sum and sum of squares.
type Moments = [f64; 3];

fn shift(moments: &mut Moments, by: &[f64], sign: f64) {
    moments
        .iter_mut()
        .zip(by)
        .for_each(|(sum, x)| *sum += sign * x);
}

/// The mean and the sum of squares about it.
#[inline]
fn centered(&[n, sum, squares]: &Moments) -> (f64, f64) {
    let mean = sum / larger(n, 1.0);
    (
        mean,
        if n > 1.0 {
            larger(squares - sum * mean, 0.0)
        } else {
            0.0
        },
    )
}

pub struct HierarchicalGaussian {
    units: UnitStatistics,
    bounds: Hierarchy,
    top: Arc<Mutex<Top>>,
    time: usize,
    power: f64,
    theta: f64,
    tau: f64,
    /// Otherwise several times share it, and it is updated for them all.
    has_own_tau: bool,
    moments: Vec<Moments>,
    sigmas: Vec<f64>,
    /// The mean and variance of each slot's μ.
    means: Vec<f64>,
    variances: Vec<f64>,
    proposed: [f64; 2],
    sides: [Moments; 2],
    guide_sigma: f64,
}

impl HierarchicalGaussian {
    /// One likelihood per time, for one chain. Statistics are (count, sum, sum of squares).
    pub fn over_times(times: &[UnitStatistics], bounds: Hierarchy) -> Vec<Self> {
        let lambda = if times.len() == 1 {
            bounds.mean_variance.sqrt()
        } else {
            0.5 * bounds.lambda_max
        };
        let top = Arc::new(Mutex::new(Top {
            thetas: vec![0.0; times.len()],
            phi: bounds.mean,
            lambda,
        }));
        let at = |(time, units): (usize, &UnitStatistics)| Self {
            units: units.clone(),
            bounds,
            top: top.clone(),
            time,
            power: 1.0,
            theta: 0.0,
            tau: 0.5 * bounds.tau_max,
            has_own_tau: true,
            moments: Vec::new(),
            sigmas: Vec::new(),
            means: Vec::new(),
            variances: Vec::new(),
            proposed: [0.0; 2],
            sides: [[0.0; 3]; 2],
            guide_sigma: 0.0,
        };
        times.iter().enumerate().map(at).collect()
    }

    fn top(&self) -> MutexGuard<'_, Top> {
        self.top.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn sum(&self, members: &[u32]) -> Moments {
        let mut moments = [0.0; 3];
        members
            .iter()
            .for_each(|&unit| shift(&mut moments, self.units.of(unit as usize), 1.0));
        moments
    }

    /// The log density of values whose μ is N(`mean`, `variance`), without powers of 2π.
    #[inline]
    pub(crate) fn log_marginal(moments: &Moments, sigma: f64, mean: f64, variance: f64) -> f64 {
        let (n, (average, scatter), noise) = (moments[0], centered(moments), sigma * sigma);
        let spread = noise + n * variance;
        -0.5 * ((n - 1.0) * ln(noise)
            + ln(spread)
            + scatter / noise
            + n * (average - mean).powi(2) / spread)
    }

    fn log_evidence(&self, moments: &Moments, sigma: f64) -> f64 {
        self.power * Self::log_marginal(moments, sigma, self.theta, self.tau * self.tau)
    }

    #[inline]
    fn posterior(&self, &[n, sum, _]: &Moments, noise: f64) -> (f64, f64) {
        let prior = self.tau * self.tau;
        let scale = 1.0 / (noise + n * prior);
        (
            (noise * self.theta + prior * sum) * scale,
            noise * prior * scale,
        )
    }

    #[inline]
    fn prepare(&mut self, slot: usize) {
        (self.means[slot], self.variances[slot]) =
            self.posterior(&self.moments[slot], self.sigmas[slot].powi(2));
    }

    fn recount(&mut self, partition: &Clustering) {
        self.moments.clear();
        self.grow(partition.n_slots());
        for (unit, &slot) in partition.labels().iter().enumerate() {
            shift(&mut self.moments[slot as usize], self.units.of(unit), 1.0);
        }
        (0..partition.n_slots()).for_each(|slot| self.prepare(slot));
    }

    fn prior_sigma(&self, rng: &mut Rng) -> f64 {
        self.bounds.sigma_min + (self.bounds.sigma_max - self.bounds.sigma_min) * uniform(rng)
    }

    fn sigma_grid(&self, moments: &Moments) -> SigmaGrid {
        let range = (self.bounds.sigma_min, self.bounds.sigma_max);
        SigmaGrid::new(moments, (self.theta, self.tau), range, self.power)
    }

    /// ln (prior × likelihood / proposal) of a block with this σ.
    fn log_weight(&self, moments: &Moments, sigma: f64, grid: &SigmaGrid) -> f64 {
        let width = self.bounds.sigma_max - self.bounds.sigma_min;
        self.log_evidence(moments, sigma) - (width * grid.density(sigma)).ln()
    }

    /// Each cluster's average, and its variance given μ.
    fn averages(&self, n_clusters: usize) -> impl Iterator<Item = (f64, f64)> {
        let clusters = self.moments[..n_clusters].iter().zip(&self.sigmas);
        clusters
            .filter(|(m, _)| m[0] > 0.0)
            .map(|(m, sigma)| (m[1] / m[0], sigma * sigma / m[0]))
    }

    fn log_tau_likelihood(&self, n_clusters: usize, tau: f64) -> f64 {
        let deviance = |(mean, noise): (f64, f64)| {
            ln(noise + tau * tau) + (mean - self.theta).powi(2) / (noise + tau * tau)
        };
        -0.5 * self.power * self.averages(n_clusters).map(deviance).sum::<f64>()
    }

    /// Draws τ and then θ, with every μ integrated out.
    fn update_location(&mut self, n_clusters: usize, rng: &mut Rng) {
        let target = |tau| self.log_tau_likelihood(n_clusters, tau);
        let tau = match self.has_own_tau {
            true => slice_sample_within(self.tau, (0.0, self.bounds.tau_max), target, rng),
            false => self.tau,
        };
        let mut top = self.top();
        let mut precision = top.lambda.powi(-2);
        let mut weighted = top.phi * precision;
        for (mean, noise) in self.averages(n_clusters) {
            precision += self.power / (noise + tau * tau);
            weighted += self.power * mean / (noise + tau * tau);
        }
        let theta = weighted / precision + normal(rng) / precision.sqrt();
        top.thetas[self.time] = theta;
        if self.time > 0 && self.time + 1 == top.thetas.len() {
            top.update(&self.bounds, rng);
        }
        drop(top);
        (self.theta, self.tau) = (theta, tau);
    }

    fn save_hyperparameters(&self, record: &mut Record) {
        record.push("theta", &[self.theta]);
        record.push("tau", &[self.tau]);
        self.save_top(record);
    }

    fn save_top(&self, record: &mut Record) {
        let top = self.top();
        if self.time == 0 && top.thetas.len() > 1 {
            record.push("phi", &[top.phi]);
            record.push("lambda", &[top.lambda]);
        }
    }
}

impl Top {
    fn update(&mut self, bounds: &Hierarchy, rng: &mut Rng) {
        let (n, weight) = (self.thetas.len() as f64, self.lambda.powi(-2));
        let precision = n * weight + 1.0 / bounds.mean_variance;
        let weighted =
            weight * self.thetas.iter().sum::<f64>() + bounds.mean / bounds.mean_variance;
        self.phi = weighted / precision + normal(rng) / precision.sqrt();
        let squares: f64 = self
            .thetas
            .iter()
            .map(|theta| (theta - self.phi).powi(2))
            .sum();
        let target = |lambda: f64| -n * lambda.ln() - 0.5 * squares / (lambda * lambda);
        self.lambda = slice_sample_within(self.lambda, (0.0, bounds.lambda_max), target, rng);
    }
}

impl Guide for HierarchicalGaussian {
    fn start_split(&mut self, members: &[u32]) {
        let moments = self.sum(members);
        let deviation = (centered(&moments).1 / larger(moments[0], 1.0)).sqrt();
        self.guide_sigma =
            (GUIDE_SHARE * deviation).clamp(self.bounds.sigma_min, self.bounds.sigma_max);
        self.sides = [[0.0; 3]; 2];
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        shift(&mut self.sides[side], self.units.of(unit), 1.0);
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        shift(&mut self.sides[side], self.units.of(unit), -1.0);
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        let &[n, sum, _] = self.units.of(unit) else {
            return 0.0;
        };
        let [(first, first_spread), (second, second_spread)] = self.sides.map(|side| {
            let scatter = centered(&side).1 + GUIDE_WEIGHT * self.guide_sigma.powi(2);
            let noise = scatter / (larger(side[0] - 1.0, 0.0) + GUIDE_WEIGHT);
            let noise = noise.min(self.bounds.sigma_max.powi(2));
            let (mean, variance) = self.posterior(&side, noise);
            let spread = noise + n * variance;
            (n * (sum / larger(n, 1.0) - mean).powi(2) / spread, spread)
        });
        0.5 * self.power * (first - second + n.min(1.0) * ln(first_spread / second_spread))
    }
}

impl Likelihood for HierarchicalGaussian {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.sigmas =
            vec![0.5 * (self.bounds.sigma_min + self.bounds.sigma_max); partition.n_slots()];
        self.recount(partition);
        self.update(partition, rng);
    }

    fn temper(&mut self, power: f64) {
        self.power = power;
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        let (theta, variance) = (self.theta, self.tau * self.tau);
        let marginal = |slot: usize| {
            Self::log_marginal(&self.moments[slot], self.sigmas[slot], theta, variance)
        };
        partition.occupied().map(marginal).sum()
    }

    fn costs(&self) -> Costs {
        Costs {
            unit: 25.0,
            slot: 1.5,
            column: 0.0,
            advice: 40.0,
            proposal: 400.0,
            member: 3.0,
            cluster: 350.0,
            ..Costs::default()
        }
    }

    fn grow(&mut self, n_slots: usize) {
        self.moments.resize(n_slots, [0.0; 3]);
        self.sigmas.resize(n_slots, self.bounds.sigma_max);
        self.means.resize(n_slots, 0.0);
        self.variances.resize(n_slots, 0.0);
    }

    fn reset(&mut self, partition: &Clustering, origins: &[usize]) {
        self.means.clear();
        self.means
            .extend(origins.iter().map(|&slot| self.sigmas[slot]));
        std::mem::swap(&mut self.means, &mut self.sigmas);
        self.recount(partition);
    }

    fn remove(&mut self, unit: usize, slot: usize) {
        shift(&mut self.moments[slot], self.units.of(unit), -1.0);
        if self.moments[slot][0] == 0.0 {
            self.moments[slot] = [0.0; 3];
        }
        self.prepare(slot);
    }

    fn add(&mut self, unit: usize, slot: usize, _rng: &mut Rng) {
        shift(&mut self.moments[slot], self.units.of(unit), 1.0);
        self.prepare(slot);
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        match *self.units.of(unit) {
            [1.0, value, _] => vectorized(
                #[inline(always)]
                || {
                    let [means, variances, sigmas] = [&self.means, &self.variances, &self.sigmas]
                        .map(|v| v.as_chunks::<WIDTH>().0);
                    for (block, out) in out.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
                        let (gap, sigma) = (Lanes(means[block]) - value, Lanes(sigmas[block]));
                        let spread = Lanes(variances[block]) + sigma * sigma;
                        *out = (Lanes(*out)
                            - (spread.ln() + gap * gap / spread) * (0.5 * self.power))
                            .0;
                    }
                },
            ),
            [n, sum, squares] if n > 1.0 => {
                for (slot, out) in out
                    .iter_mut()
                    .enumerate()
                    .filter(|(_, out)| out.is_finite())
                {
                    let (mean, variance) = (self.means[slot], self.variances[slot]);
                    *out += self.power
                        * Self::log_marginal(&[n, sum, squares], self.sigmas[slot], mean, variance);
                }
            }
            _ => {}
        }
    }

    fn propose(&mut self, change: &Regrouping, rng: &mut Rng) -> f64 {
        let mut log_ratio = 0.0;
        for (side, &slot) in change.slots.iter().enumerate() {
            let (was, will) = (!change.old[side].is_empty(), !change.new[side].is_empty());
            let (moments, sigma) = (self.sum(&change.new[side]), self.sigmas[slot]);
            self.proposed[side] = sigma;
            if change.gradual && was && will {
                log_ratio += self.log_evidence(&moments, sigma)
                    - self.log_evidence(&self.moments[slot], sigma);
                continue;
            }
            if will {
                let grid = self.sigma_grid(&moments);
                self.proposed[side] = grid.draw(rng);
                log_ratio += self.log_weight(&moments, self.proposed[side], &grid);
            }
            if was {
                let before = &self.moments[slot];
                log_ratio -= self.log_weight(before, sigma, &self.sigma_grid(before));
            }
        }
        log_ratio
    }

    fn accept(&mut self, change: &Regrouping, _rng: &mut Rng) {
        for (side, &slot) in change.slots.iter().enumerate() {
            (self.moments[slot], self.sigmas[slot]) =
                (self.sum(&change.new[side]), self.proposed[side]);
            self.prepare(slot);
        }
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        let range = (self.bounds.sigma_min, self.bounds.sigma_max);
        for slot in 0..partition.n_clusters() {
            let target = |sigma| self.log_evidence(&self.moments[slot], sigma);
            self.sigmas[slot] = slice_sample_within(self.sigmas[slot], range, target, rng);
        }
        self.update_location(partition.n_clusters(), rng);
        (0..partition.n_slots()).for_each(|slot| self.prepare(slot));
    }

    fn record(&mut self, partition: &Clustering, record: &mut Record, rng: &mut Rng) {
        for slot in 0..partition.n_clusters() {
            let mean = self.means[slot] + self.variances[slot].sqrt() * normal(rng);
            record.push("clusters", &[mean, self.sigmas[slot]]);
        }
        self.save_hyperparameters(record);
    }

    fn save(&self, partition: &Clustering, record: &mut Record) {
        record.push("sigma", &self.sigmas[..partition.n_clusters()]);
        self.save_hyperparameters(record);
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        self.sigmas = record.read("sigma", partition.n_clusters()).to_vec();
        (self.theta, self.tau) = (record.read("theta", 1)[0], record.read("tau", 1)[0]);
        let mut top = self.top();
        top.thetas[self.time] = self.theta;
        if self.time == 0 && top.thetas.len() > 1 {
            (top.phi, top.lambda) = (record.read("phi", 1)[0], record.read("lambda", 1)[0]);
        }
        drop(top);
        self.recount(partition);
    }
}

impl Capabilities for HierarchicalGaussian {
    fn predictive_form(&mut self) -> Option<PredictiveForm<'_>> {
        Some(PredictiveForm::Normal(NormalClusters {
            moments: self.units.values.as_chunks().0,
            theta: self.theta,
            tau: self.tau,
            sigma_range: (self.bounds.sigma_min, self.bounds.sigma_max),
            sigmas: &mut self.sigmas,
        }))
    }

    fn kept_parameters(&mut self) -> Option<&mut dyn KeptParameters> {
        Some(self)
    }
}

impl KeptParameters for HierarchicalGaussian {
    fn n_auxiliaries(&mut self) -> usize {
        2
    }

    fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        self.sigmas[slot] = self.prior_sigma(rng);
        self.prepare(slot);
    }
}
