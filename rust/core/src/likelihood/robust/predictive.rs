//! A row's density in a cluster, and how its weight and missing values follow it there.
//!
//! A weight that suits one cluster is wrong for another, and so are imputed values. Holding them
//! fixed would pin a row to its cluster. So a row is seated with its *pivots* fixed: weight ×
//! (dof + squared distance), and the missing values standardised by their conditional law. That is
//! a change of variables, whose Jacobian joins the seat's weight.

use std::f64::consts::PI;

use super::cluster::{Cluster, Gap, add_scaled};
use super::prior::Prior;
use super::rows::log_reference;
use super::tails::Tails;
use crate::numeric::lanes::{Lanes, WIDTH, ln};
use crate::numeric::packed;

/// What a row's density in a cluster that does not hold it depends on, beside its weight.
#[derive(Clone, Copy)]
pub struct Predictive<T = f64> {
    constant: T,
    /// The likeness and the number of rows.
    pub dof: T,
    kappa: T,
    pub distance: T,
    /// The part of the distance that is due to the observed values.
    observed: T,
}

impl Predictive {
    /// `log_gammas` is the table of [`Prior::tabulate`].
    #[inline(always)]
    pub fn new(
        prior: &Prior,
        log_gammas: &[f64],
        (n_rows, kappa, log_determinant): (usize, f64, f64),
        distance: f64,
    ) -> Self {
        Self {
            constant: log_gammas[n_rows + prior.on.len()]
                - log_gammas[n_rows]
                - 0.5 * (log_determinant + prior.n_on() * PI.ln()),
            dof: prior.likeness + n_rows as f64,
            kappa,
            distance,
            observed: distance,
        }
    }

    /// For a measured row of `weight` that the cluster does hold, as if it did not.
    #[inline(always)]
    pub fn without(
        prior: &Prior,
        log_gammas: &[f64],
        cluster: &Cluster,
        gap: &Gap,
        weight: f64,
    ) -> Self {
        let (growth, kappa) = (cluster.growth(gap, -weight), cluster.kappa - weight);
        let summary = (
            cluster.n_rows - 1,
            kappa,
            cluster.log_determinant + ln(growth),
        );
        let stretch = cluster.kappa / kappa;
        Self::new(
            prior,
            log_gammas,
            summary,
            stretch * stretch * gap.distance / growth,
        )
    }

    #[inline(always)]
    pub fn log_density(&self, n_on: f64, weight: f64) -> f64 {
        let precision = weight * self.kappa / (self.kappa + weight);
        self.constant
            + 0.5 * (n_on * ln(precision) - (self.dof + n_on) * ln(1.0 + precision * self.distance))
    }

    /// About the squared Mahalanobis distance; far less where the mean is too vague to tell.
    #[inline(always)]
    pub fn squares(&self) -> f64 {
        let certainty = self.kappa / (1.0 + self.kappa);
        self.dof * self.observed * certainty * certainty
    }

    /// The pivot over the weight.
    #[inline(always)]
    pub fn leverage(&self, tails: &Tails, power: f64) -> f64 {
        tails.dof() + power * self.squares()
    }

    /// The log weight of the seat, in the coordinate ln pivot.
    #[inline(always)]
    pub fn log_weight(&self, n_on: f64, tails: &Tails, power: f64, pivot: f64) -> f64 {
        let weight = pivot / self.leverage(tails, power);
        tails.log_density(weight) + power * self.log_density(n_on, weight)
    }
}

impl Predictive<Lanes> {
    #[inline(always)]
    pub fn harmless() -> Self {
        let one = Lanes::splat(1.0);
        Self {
            constant: one,
            dof: one,
            kappa: one,
            distance: one,
            observed: one,
        }
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, own: &Predictive) {
        self.constant.0[lane] = own.constant;
        self.dof.0[lane] = own.dof;
        self.kappa.0[lane] = own.kappa;
        self.distance.0[lane] = own.distance;
        self.observed.0[lane] = own.observed;
    }

    /// [`Predictive::log_weight`] in eight clusters.
    #[inline(always)]
    pub fn log_weights(&self, n_on: f64, tails: &Tails, power: f64, pivot: f64) -> Lanes {
        let mut out = Lanes::splat(0.0);
        for lane in 0..WIDTH {
            let own = Predictive {
                constant: self.constant.0[lane],
                dof: self.dof.0[lane],
                kappa: self.kappa.0[lane],
                distance: self.distance.0[lane],
                observed: self.observed.0[lane],
            };
            out.0[lane] = own.log_weight(n_on, tails, power, pivot);
        }
        out
    }
}

/// The missing values of the row that is being seated.
#[derive(Clone, Default)]
pub struct Missing {
    pub columns: Vec<usize>,
    pivots: Vec<f64>,
    /// Of the cluster last looked at: the factor of the values' precision, and how far they move.
    root: Vec<f64>,
    pub shifts: Vec<f64>,
}

impl Missing {
    /// Factors the precision, leaves the whitened values in `shifts`, and returns the scale of the
    /// pivots and the distance of the observed values.
    fn whiten(&mut self, cluster: &Cluster, gap: &Gap, own: &Predictive) -> (f64, f64) {
        self.root.clear();
        self.shifts.clear();
        for (place, &j) in self.columns.iter().enumerate() {
            let row = Lanes::flatten(cluster.row(j));
            self.root
                .extend(self.columns[..=place].iter().map(|&l| row[l]));
            self.shifts.push(Lanes::flatten(&gap.solved)[j]);
        }
        packed::cholesky(&mut self.root, self.columns.len());
        packed::solve(&self.root, &mut self.shifts);
        let squares: f64 = self.shifts.iter().map(|x| x * x).sum();
        let scale = (own.dof * own.kappa / (1.0 + own.kappa)).sqrt();
        (scale, (gap.distance - squares).max(0.0))
    }

    /// Takes the pivots from the cluster that the measured row has just left.
    pub fn take_pivots(&mut self, cluster: &Cluster, gap: &Gap, own: &mut Predictive) {
        let scale;
        (scale, own.observed) = self.whiten(cluster, gap, own);
        self.pivots.clear();
        self.pivots.extend(self.shifts.iter().map(|x| x * scale));
    }

    /// Moves the missing values of the measured row `z` to where they would be in `cluster`, and
    /// returns what that adds to the log weight of the seat.
    pub fn follow(
        &mut self,
        cluster: &Cluster,
        z: &[Lanes],
        gap: &mut Gap,
        own: &mut Predictive,
        power: f64,
    ) -> f64 {
        let scale;
        (scale, own.observed) = self.whiten(cluster, gap, own);
        own.distance = own.observed;
        for (shift, pivot) in self.shifts.iter_mut().zip(&self.pivots) {
            own.distance += (pivot / scale).powi(2);
            *shift = pivot / scale - *shift;
        }
        packed::solve_transposed(&self.root, &mut self.shifts);
        gap.distance = own.distance;
        let n_missing = self.columns.len();
        let mut log_weight =
            -packed::log_diagonal(&self.root, 0..n_missing) - n_missing as f64 * scale.ln();
        for (&j, &shift) in self.columns.iter().zip(&self.shifts) {
            Lanes::flatten_mut(&mut gap.gap)[j] += shift;
            add_scaled(&mut gap.solved, cluster.row(j), shift);
            log_weight += (1.0 - power) * log_reference(Lanes::flatten(z)[j] + shift);
        }
        log_weight
    }
}
