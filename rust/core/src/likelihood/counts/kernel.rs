//! What a model of one column, or of one row of counts, provides.

use super::curvature::Curvature;
use crate::likelihood::ColumnKind;
use crate::numeric::lanes::Lanes;
use crate::numeric::random::Rng;
use crate::partition::Regrouping;
use crate::record::Record;

/// A unit, and how many with the same data it stands for.
pub type Member = (usize, f64);
/// A cluster's members and its parameters.
pub type Group = (Vec<Member>, Vec<f64>);

/// Each cluster has a vector of parameters with independent normal priors. Likelihoods leave out
/// `log_constant`, which does not depend on them.
pub trait Kernel: Clone + Send + Sync + 'static {
    type Curvature: Curvature + Sync;

    const KIND: ColumnKind = ColumnKind::Counts;
    /// Whether it can propose a *rival*: other values of what the clusters share.
    const HAS_RIVALS: bool = false;

    fn n_units(&self) -> usize;

    /// All that a unit's likelihood depends on, if other units may well have the same.
    fn data(&self, _unit: usize) -> Option<&[f64]> {
        None
    }

    /// The same kernel for `units` alone, if nothing that it saves belongs to a unit.
    fn select(&self, _units: &[u32]) -> Option<Self> {
        None
    }

    /// The means and the precisions.
    fn prior(&self) -> (&[f64], &[f64]);

    /// How many numbers `prepare` derives from the parameters.
    fn n_prepared(&self) -> usize;

    fn prepare(&self, parameters: &[f64], prepared: &mut [f64]);

    /// The unit's log likelihood in eight clusters. Mark it `#[inline(always)]`.
    fn predict(&self, unit: usize, prepared: &[Lanes]) -> Lanes;

    fn log_likelihood(&self, members: &[Member], parameters: &[f64]) -> f64;

    fn log_constant(&self) -> f64;

    /// Improves on the prior means as a start for Newton's method.
    fn guess(&self, members: &[Member], parameters: &mut [f64]);

    /// Adds to `gradient` and to `curvature`, which need only be roughly the negative Hessian.
    fn differentiate(
        &self,
        members: &[Member],
        parameters: &[f64],
        gradient: &mut [f64],
        curvature: &mut Self::Curvature,
    );

    /// Draws what the clusters share: from its prior, or else somewhere sensible.
    fn start(&mut self, from_prior: bool, rng: &mut Rng);

    /// Redraws what the clusters share. It may move their parameters too.
    fn update(&mut self, groups: &mut [Group], power: f64, rng: &mut Rng);

    /// Perhaps sets up a rival to go with a regrouping, and gives its part of the log ratio apart
    /// from the likelihood. The reverse regrouping must be as likely to lead back.
    fn propose_rival(&mut self, _labels: &[u32], _: &Regrouping, _: &mut Rng) -> Option<f64> {
        None
    }

    fn swap_with_rival(&mut self) {}

    /// The work of an average unit's likelihood under one vector of parameters.
    fn cost(&self) -> f64;

    /// That of `update`, if it is more than a few passes over the units.
    fn update_cost(&self) -> f64 {
        0.0
    }

    /// What a draw holds of a cluster with these parameters.
    fn reported(&self, parameters: &[f64]) -> Vec<f64> {
        parameters.to_vec()
    }

    /// What a draw holds of what the clusters share.
    fn record(&self, record: &mut Record) {
        self.save(record);
    }

    fn save(&self, record: &mut Record);

    fn restore(&mut self, record: &Record);
}
