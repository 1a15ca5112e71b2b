//! ln Z as a function of the random parameters, fast enough to sit inside a sampler.
//!
//! Z = Σₖ V(N, k) Aₖ. V is cheap, and Aₖ depends only on ψ and on the base's cohesion. So ln Aₖ is
//! computed exactly on a fine grid in those two, each node when it is first needed, and
//! interpolated by polynomials of degree five.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::{Curve, ExactSum};
use crate::eppf::{Eppf, Hyperprior, RandomParameter};
use crate::numeric::special::log_sum_exp;

const NODES: i32 = 6;
const COHESION_SPACING: f64 = 0.2;

/// A place on the grid, in ψ and in the cohesion's parameter.
type Node = (i32, i32);

pub enum NormalizerTable {
    Exact(Box<Grid>),
    /// Where no sum reaches, for a base with no random parameter.
    Estimated(Curve),
}

impl NormalizerTable {
    pub fn new(
        sum: Arc<dyn ExactSum>,
        eppf: Box<dyn Eppf>,
        random: &[RandomParameter],
        n_units: usize,
        psi_is_random: bool,
    ) -> Self {
        Self::Exact(Box::new(Grid::new(
            sum,
            eppf,
            random,
            n_units,
            psi_is_random,
        )))
    }

    /// ln Z, where `eppf` has its random parameters at `values`.
    pub fn at(&self, psi: f64, eppf: &dyn Eppf, values: &[f64]) -> f64 {
        match self {
            Self::Exact(grid) => grid.at(psi, eppf, values),
            Self::Estimated(curve) => curve.at(psi),
        }
    }
}

pub struct Grid {
    sum: Arc<dyn ExactSum>,
    eppf: Box<dyn Eppf>,
    n_units: usize,
    /// The grid's spacing in ln(1 + ψ), if ψ is random.
    psi_spacing: Option<f64>,
    /// The random parameter that the cohesion depends on, and its place among the values.
    shaping: Option<(usize, RandomParameter)>,
    /// False for a plugin whose parameters the grid cannot follow; then Z is summed each time.
    is_tabulated: bool,
    nodes: Mutex<HashMap<Node, Arc<[f64]>>>,
}

/// The nodes around `position` with their Lagrange weights, or node 0 alone for no position.
fn stencil(position: Option<f64>) -> Vec<(i32, f64)> {
    let Some(position) = position else {
        return vec![(0, 1.0)];
    };
    let first = position.floor() as i32 - NODES / 2 + 1;
    let weight = |node: i32| -> f64 {
        let others = (first..first + NODES).filter(|&other| other != node);
        others
            .map(|other| (position - f64::from(other)) / f64::from(node - other))
            .product()
    };
    (first..first + NODES)
        .map(|node| (node, weight(node)))
        .collect()
}

impl Grid {
    fn new(
        sum: Arc<dyn ExactSum>,
        eppf: Box<dyn Eppf>,
        random: &[RandomParameter],
        n_units: usize,
        psi_is_random: bool,
    ) -> Self {
        let shapes = |(_, parameter): &(usize, RandomParameter)| {
            let mut other = eppf.clone();
            other.set_parameter(parameter.index, 0.5 * parameter.prior.mean());
            eppf.shapes_cohesion(parameter.index) || other.log_cohesion(2) != eppf.log_cohesion(2)
        };
        let shaping: Vec<_> = random.iter().cloned().enumerate().filter(shapes).collect();
        Self {
            is_tabulated: match shaping[..] {
                [] => true,
                [(_, ref only)] => {
                    eppf.is_product() && !matches!(only.prior, Hyperprior::Normal { .. })
                }
                _ => false,
            },
            shaping: shaping.into_iter().next(),
            // More units make the turn towards the centre sharper.
            psi_spacing: psi_is_random.then(|| (0.7 / n_units as f64).min(0.1)),
            sum,
            eppf,
            n_units,
            nodes: Mutex::default(),
        }
    }

    fn log_v(&self, eppf: &dyn Eppf, k: usize) -> f64 {
        if eppf.is_product() {
            eppf.log_v(self.n_units, k)
        } else {
            0.0
        }
    }

    /// ln Aₖ for k from 1.
    fn node(&self, key: (i32, i32), fixed_psi: f64) -> Arc<[f64]> {
        let nodes = || self.nodes.lock().unwrap_or_else(PoisonError::into_inner);
        let known = nodes().get(&key).cloned();
        known.unwrap_or_else(|| {
            let psi = self
                .psi_spacing
                .map_or(fixed_psi, |spacing| (f64::from(key.0) * spacing).exp_m1());
            let mut eppf = self.eppf.clone();
            if let Some((_, parameter)) = &self.shaping {
                let free = f64::from(key.1) * COHESION_SPACING;
                eppf.set_parameter(parameter.index, parameter.prior.constrain(free));
            }
            let sums = self.sum.by_clusters(&*eppf, psi);
            let node: Arc<[f64]> = (1..=self.n_units)
                .map(|k| sums[k] - self.log_v(&*eppf, k))
                .collect();
            nodes().insert(key, node.clone());
            node
        })
    }

    fn at(&self, psi: f64, eppf: &dyn Eppf, values: &[f64]) -> f64 {
        if !self.is_tabulated {
            return self.sum.log_normalizer(eppf, psi);
        }
        let free = self
            .shaping
            .as_ref()
            .map(|(place, parameter)| match parameter.prior {
                Hyperprior::Beta { .. } => (values[*place] / (1.0 - values[*place])).ln().min(30.0),
                prior => prior.free(values[*place]),
            });
        let mut terms: Vec<f64> = (1..=self.n_units).map(|k| self.log_v(eppf, k)).collect();
        for (row, row_weight) in stencil(self.psi_spacing.map(|spacing| psi.ln_1p() / spacing)) {
            for (column, column_weight) in stencil(free.map(|free| free / COHESION_SPACING)) {
                for (term, value) in terms.iter_mut().zip(self.node((row, column), psi).iter()) {
                    *term += row_weight * column_weight * value;
                }
            }
        }
        // A number of clusters that cannot occur has met infinities on the way.
        terms.retain(|term| term.is_finite());
        log_sum_exp(&terms)
    }
}
