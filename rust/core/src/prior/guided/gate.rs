//! How a unit's group follows from its cluster's lead and from its own responses.

use std::sync::Arc;

use crate::numeric::lanes::WIDTH;
use crate::numeric::random::exponentiate;

/// No group is quite impossible, so that any start has a finite density.
pub const LEAST: f64 = 1e-200;

/// A multinomial logistic regression that all clusters share gives each unit chances p of the first
/// `n_open` groups. A unit is in its cluster's lead d with odds `purity` × (p_d + `floor`), and
/// otherwise in a group drawn from p. Under the lead `n_groups`, that of a *mixed* cluster, it is
/// always drawn from p.
#[derive(Clone)]
pub struct Gate {
    pub n_groups: usize,
    pub n_open: usize,
    /// By unit; the first is the constant 1.
    pub features: Arc<[f64]>,
    pub n_features: usize,
    pub floor: f64,
    pub purity: f64,
    /// By feature and group, `stride` apart.
    pub weights: Vec<f64>,
}

impl Gate {
    pub fn stride(&self) -> usize {
        self.n_open.next_multiple_of(WIDTH)
    }

    pub fn features(&self, unit: usize) -> &[f64] {
        &self.features[unit * self.n_features..][..self.n_features]
    }

    /// Writes p, for `stride` groups.
    #[inline(always)]
    pub fn regress(&self, unit: usize, out: &mut [f64]) {
        out.fill(0.0);
        for (&feature, row) in self
            .features(unit)
            .iter()
            .zip(self.weights.chunks_exact(out.len()))
        {
            out.iter_mut()
                .zip(row)
                .for_each(|(sum, weight)| *sum += feature * weight);
        }
        out[self.n_open..].fill(f64::NEG_INFINITY);
        let scale = exponentiate(out).recip();
        out.iter_mut().for_each(|chance| *chance *= scale);
    }

    #[inline(always)]
    pub fn odds_of_following(&self, p: &[f64], lead: usize) -> f64 {
        match lead == self.n_groups {
            true => 0.0,
            false => self.purity * (p.get(lead).unwrap_or(&0.0) + self.floor),
        }
    }

    pub fn chance(&self, p: &[f64], lead: usize, group: usize) -> f64 {
        let odds = self.odds_of_following(p, lead);
        let own = if group == lead { odds } else { 0.0 };
        ((own + p.get(group).unwrap_or(&0.0)) / (1.0 + odds)).max(LEAST)
    }

    /// By lead, the mean of `evidence` over the unit's group.
    #[inline(always)]
    pub fn average(&self, p: &[f64], evidence: &[f64], out: &mut [f64]) {
        let drawn: f64 = p
            .iter()
            .zip(evidence)
            .map(|(chance, own)| chance * own)
            .sum();
        for (lead, out) in out.iter_mut().enumerate() {
            let odds = self.odds_of_following(p, lead);
            *out = ((odds * evidence.get(lead).unwrap_or(&0.0) + drawn) / (1.0 + odds)).max(LEAST);
        }
    }
}
