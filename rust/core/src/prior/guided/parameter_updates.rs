//! Redrawing the regression, the purity and the rates of error, given the leads.
//!
//! The groups of units outside pairs are summed out, or they would hold all of these in place.

use super::Guided;
use super::gate::LEAST;
use crate::eppf::Hyperprior;
use crate::numeric::lanes::vectorized;
use crate::numeric::random::{Rng, below, log_uniform, normal, uniform};
use crate::record::Record;

const N_LEAPFROGS: usize = 5;
const N_JOINT_STEPS: usize = 4;

fn log_uniform_between(low: f64, high: f64, rng: &mut Rng) -> f64 {
    low * (high / low).powf(uniform(rng))
}

impl Guided {
    /// Of the labels and of the paired units' groups. It adds its slopes in the weights to `slopes`.
    fn log_likelihood(&self, mut slopes: Option<&mut [f64]>) -> f64 {
        let (gate, stride) = (&self.gate, self.gate.stride());
        let (mut p, mut evidence) = (vec![0.0; stride], vec![0.0; stride.max(gate.n_groups + 1)]);
        let (mut total, mut product) = (0.0, 1.0f64);
        vectorized(
            #[inline(always)]
            || {
                for &unit in &self.given.statements.stated {
                    gate.regress(unit, &mut p);
                    self.weigh_labels(unit, &mut evidence[..gate.n_groups]);
                    let lead = self.leads[unit];
                    let odds = gate.odds_of_following(&p, lead);
                    let drawn: f64 = p
                        .iter()
                        .zip(&evidence)
                        .map(|(chance, own)| chance * own)
                        .sum();
                    let joint = (odds * evidence[lead] + drawn).max(LEAST);
                    product *= joint / (1.0 + odds);
                    if product < 1e-80 {
                        total += std::mem::replace(&mut product, 1.0).ln();
                    }
                    let Some(slopes) = slopes.as_deref_mut() else {
                        continue;
                    };
                    // The slopes in the logits, of which the lead's has a part through the odds.
                    let through_odds = match lead < gate.n_open {
                        true => {
                            p[lead] * gate.purity * (evidence[lead] / joint - 1.0 / (1.0 + odds))
                        }
                        false => 0.0,
                    };
                    for (chance, own) in p.iter_mut().zip(&evidence) {
                        *chance *= (own - drawn) / joint - through_odds;
                    }
                    p[lead.min(stride - 1)] += through_odds;
                    for (&feature, row) in gate
                        .features(unit)
                        .iter()
                        .zip(slopes.chunks_exact_mut(stride))
                    {
                        row.iter_mut()
                            .zip(&p)
                            .for_each(|(slope, own)| *slope += feature * own);
                    }
                }
            },
        );
        total + product.ln()
    }

    /// The prior precision of each weight, and 0 for padding.
    pub(super) fn precisions(&self) -> Vec<f64> {
        let stride = self.gate.stride();
        let of = |place: usize| match place {
            _ if place % stride >= self.gate.n_open => 0.0,
            _ if place < stride => self.given.intercept_deviation.powi(-2),
            _ => self.scale.powi(-2),
        };
        (0..self.gate.weights.len()).map(of).collect()
    }

    /// A Hamiltonian step. How much the statements say of the weights varies widely, so the
    /// curvature that the masses suppose is drawn afresh. Returns the log likelihood at its end.
    fn update_weights(&mut self, rng: &mut Rng) -> f64 {
        let (precisions, stride) = (self.precisions(), self.gate.stride());
        let curvature = log_uniform_between(0.002, 0.2, rng);
        let mut squares = vec![0.0; self.gate.n_features];
        for &unit in &self.given.statements.stated {
            squares
                .iter_mut()
                .zip(self.gate.features(unit))
                .for_each(|(sum, own)| *sum += own * own);
        }
        let step = 0.1 + 0.4 * uniform(rng);
        let steps: Vec<f64> = (precisions.iter().enumerate())
            .map(|(place, &own)| {
                if own > 0.0 {
                    step / (own + curvature * squares[place / stride]).sqrt()
                } else {
                    0.0
                }
            })
            .collect();
        let mut momenta: Vec<f64> = steps.iter().map(|_| normal(rng)).collect();
        let (start, mut slopes, mut ends) =
            (self.gate.weights.clone(), steps.clone(), [(0.0, 0.0); 2]);
        for leap in 0..=N_LEAPFROGS {
            slopes.fill(0.0);
            let log_likelihood = self.log_likelihood(Some(&mut slopes));
            let (is_end, mut energy) = (leap % N_LEAPFROGS == 0, 0.0);
            for (place, weight) in self.gate.weights.iter_mut().enumerate() {
                let (before, force) = (momenta[place], slopes[place] - precisions[place] * *weight);
                momenta[place] += if is_end { 0.5 } else { 1.0 } * steps[place] * force;
                let momentum = if leap == 0 { before } else { momenta[place] };
                energy += 0.5 * (momentum * momentum + precisions[place] * *weight * *weight);
                *weight += if leap < N_LEAPFROGS {
                    steps[place] * momenta[place]
                } else {
                    0.0
                };
            }
            ends[usize::from(leap > 0)] = (log_likelihood, log_likelihood - energy);
        }
        if ends[1].1 - ends[0].1 > log_uniform(rng) {
            return ends[1].0;
        }
        self.gate.weights = start;
        ends[0].0
    }

    /// A Metropolis step for some of the purity, the labels' rates of error and the scale, which
    /// takes the slopes with it. They trade against each other, so they move together.
    fn step_jointly(&mut self, current: f64, rng: &mut Rng) -> f64 {
        let (given, reach) = (self.given.clone(), log_uniform_between(0.1, 1.5, rng));
        let before = (
            self.gate.purity,
            self.scale,
            self.errors.clone(),
            self.gate.weights.clone(),
        );
        let mut log_ratio = -current;
        let mut step = |prior: Hyperprior, value: f64, reach: f64| {
            let free = prior.free(value);
            let next = free + below(2, rng) as f64 * reach * normal(rng);
            log_ratio += prior.log_density(next) - prior.log_density(free);
            prior.constrain(next)
        };
        self.gate.purity = step(given.purity_prior, self.gate.purity.ln(), reach).exp();
        self.scale = step(given.scale_prior, self.scale.ln(), 0.4 * reach).exp();
        let n_sources = self.errors.len() - 1;
        for (error, prior) in self.errors[..n_sources].iter_mut().zip(&given.error_priors) {
            *error = prior.map_or(*error, |prior| step(prior, *error, reach));
        }
        let stride = self.gate.stride();
        self.gate.weights[stride..]
            .iter_mut()
            .for_each(|own| *own *= self.scale / before.1);
        let proposed = self.log_likelihood(None);
        if log_ratio + proposed > log_uniform(rng) {
            return proposed;
        }
        (self.gate.purity, self.scale, self.errors, self.gate.weights) = before;
        current
    }

    pub(super) fn update_parameters(&mut self, rng: &mut Rng) {
        let mut current = self.update_weights(rng);
        for _ in 0..N_JOINT_STEPS {
            current = self.step_jointly(current, rng);
        }
        let slopes = &self.gate.weights[self.gate.stride()..];
        let count = ((self.gate.n_features - 1) * self.gate.n_open) as f64;
        let squares: f64 = slopes.iter().map(|own| own * own).sum();
        let of_slopes = |log: f64| -count * log - 0.5 * squares * (-2.0 * log).exp();
        self.scale = self
            .given
            .scale_prior
            .update(self.scale.ln(), of_slopes, rng)
            .exp();
    }

    /// Given all units' groups, each rate has the plain likelihood of its count of errors.
    pub(super) fn update_errors(&mut self, rng: &mut Rng) {
        for (source, prior) in self.given.error_priors.iter().enumerate() {
            if let Some(prior) = prior {
                let [wrong, right] = self.given.statements.count(source, &self.groups);
                let at = |error: f64| wrong * error.ln() + right * (-error).ln_1p();
                self.errors[source] = prior.update(self.errors[source], at, rng);
            }
        }
    }

    pub(super) fn save_parameters(&self, record: &mut Record) {
        record.push("_errors", &self.errors);
        record.push("_purity", &[self.gate.purity]);
        record.push("_slope_scale", &[self.scale]);
        record.push("_log_shares", &self.log_shares);
        record.push("_weights", &self.gate.weights);
    }

    pub(super) fn restore_parameters(&mut self, record: &Record) {
        self.gate.purity = record.read("_purity", 1)[0];
        self.scale = record.read("_slope_scale", 1)[0];
        for (name, values) in [
            ("_errors", &mut self.errors),
            ("_log_shares", &mut self.log_shares),
            ("_weights", &mut self.gate.weights),
        ] {
            *values = record.read(name, values.len()).to_vec();
        }
    }
}
