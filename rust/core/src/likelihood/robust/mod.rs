//! Measurements whose clusters may be skewed, heavy-tailed and correlated, with a learnt prior.
//!
//! Each column goes through a [`Warp`]. Over the columns that are on, a warped row is normal with
//! its cluster's mean, and its cluster's covariance divided by the row's own weight. The means and
//! covariances are integrated out; the weights, the warps and the [`Prior`] are drawn.

mod atoms;
mod blocked;
mod blocked_updates;
mod cluster;
mod column_updates;
mod predictive;
mod prior;
mod recording;
mod regrouping;
mod row_updates;
mod rows;
mod seating;
mod shared_updates;
mod starting;
mod tails;
#[cfg(test)]
mod tests;
mod warp;

use rayon::prelude::*;

pub use prior::Hyperpriors;

use self::atoms::Atoms;
use self::cluster::{Cluster, Gap, Scatter};
use self::column_updates::Regression;
use self::predictive::Missing;
use self::prior::Prior;
use self::regrouping::Sides;
use self::rows::Rows;
use self::seating::Unseated;
use self::tails::Tails;
use self::warp::Warp;
use super::{BLOCK, Blocks, ColumnKind, Likelihood, Relevance, conjugate};
use crate::likelihood::capabilities::{Capabilities, InexactUpdate, Subsamples};
use crate::memory;
use crate::numeric::lanes::{Lanes, ln, vectorized};
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// Each thread sums so many rows at a time.
const ROWS_TO_SUM: usize = 4 * BLOCK;
/// Updating the columns takes several blocked sweeps. Many rows fix the warps so closely that it may
/// be done in fewer iterations: in proportion beyond so many rows, but in no smaller share than that.
const ROWS_FOR_EVERY_ITERATION: f64 = 1000.0;
const LEAST_SHARE_OF_ITERATIONS: f64 = 1.0 / 24.0;

/// What is known of the columns beforehand. Each has median 0.
pub struct Survey {
    pub quartiles: Vec<[f64; 2]>,
    pub correlations: Vec<Vec<f64>>,
    /// The columns that are on when a chain starts; see [`Relevance`].
    pub is_promising: Vec<bool>,
    /// Those of them that a warm-up keeps on.
    pub is_favored: Vec<bool>,
}

#[derive(Clone)]
pub struct Robust {
    hyperpriors: Hyperpriors,
    quartiles: Vec<[f64; 2]>,
    power: f64,
    rows: Rows,
    warps: Vec<Warp>,
    tails: Tails,
    prior: Prior,
    relevance: Relevance,

    /// By row.
    slots: Vec<u32>,
    clusters: Vec<Cluster>,
    /// The prior, as a cluster of no rows.
    empty: Cluster,
    /// Of the occupied slots. They are right from a rebuilding until a unit moves.
    scatters: Vec<Scatter>,
    /// [`Prior::tabulate`], and the likeness that it is for.
    log_gammas: Vec<f64>,
    tabulated_likeness: f64,
    /// By column. Redrawing rounded values leaves them behind, until `rewarp`.
    log_jacobians: Vec<f64>,
    /// What `sum_log_weights` last found.
    log_weights: f64,

    /// Whether the warps have left their first values.
    has_started: bool,
    /// Whether a blocked sweep has redrawn the rows and the tails in this iteration.
    has_fresh_rows: bool,
    /// What a blocked sweep holds. The last two are by row.
    atoms: Atoms,
    is_stray: Vec<bool>,
    at_home: (Vec<f64>, Vec<u32>),

    unseated: Option<Unseated>,
    missing: Missing,
    sides: Sides,
    /// By row: the weights that a step proposes.
    proposed: Vec<f64>,

    // Scratch space.
    typical: Vec<f64>,
    gap: Gap,
    trial: Cluster,
    scatter: Scatter,
    spare_scatters: Vec<Scatter>,
    fits: [Regression; 2],
    root: Vec<f64>,
    column: Vec<Lanes>,
}

impl Robust {
    /// `widths` says to within what each value is known, and is 0 for one that is exact.
    pub fn new(
        data: &conjugate::Rows,
        widths: &[f64],
        survey: Survey,
        hyperpriors: Hyperpriors,
    ) -> Self {
        let prior = Prior::new(&hyperpriors, &survey.correlations);
        let relevance =
            Relevance::starting_with(survey.is_promising, survey.is_favored, ColumnKind::Numbers);
        Self::around(
            Rows::new(data, widths),
            hyperpriors,
            survey.quartiles,
            prior,
            relevance,
        )
    }

    fn around(
        rows: Rows,
        hyperpriors: Hyperpriors,
        quartiles: Vec<[f64; 2]>,
        prior: Prior,
        relevance: Relevance,
    ) -> Self {
        let identity = |&own: &[f64; 2]| Warp::new([0.0, 0.0, 1.0], own);
        Self {
            power: 1.0,
            warps: quartiles.iter().map(identity).collect(),
            tails: Tails::new(hyperpriors.tail_dof.center),
            prior,
            relevance,
            tabulated_likeness: f64::NAN,
            has_started: false,
            has_fresh_rows: false,
            atoms: Atoms::default(),
            is_stray: Vec::new(),
            at_home: Default::default(),
            slots: memory::filled(0, rows.len()),
            clusters: Vec::new(),
            empty: Cluster::default(),
            scatters: Vec::new(),
            log_gammas: Vec::new(),
            log_jacobians: vec![0.0; rows.n_columns],
            log_weights: 0.0,
            unseated: None,
            missing: Missing::default(),
            sides: Sides::default(),
            proposed: Vec::new(),
            typical: Vec::new(),
            gap: Gap::new(rows.width),
            trial: Cluster::default(),
            scatter: Scatter::default(),
            spare_scatters: Vec::new(),
            fits: Default::default(),
            root: Vec::new(),
            column: Vec::new(),
            hyperpriors,
            quartiles,
            rows,
        }
    }

    fn log_marginal(&self, summary: (usize, f64, f64)) -> f64 {
        self.prior.log_marginal(summary, |m| self.log_gammas[m])
    }

    fn sum_log_weights(&mut self) {
        self.log_weights = self.rows.weights.iter().map(|&weight| ln(weight)).sum();
    }

    fn rewarp(&mut self, column: usize) {
        self.log_jacobians[column] =
            self.rows
                .try_warp(column, &self.warps[column], &mut self.column);
        self.rows.set_column(column, &self.column);
    }

    /// Fills the scatters of the first `n_slots` slots, which hold all rows.
    fn sum_rows(&mut self, n_slots: usize) {
        memory::resize(&mut self.scatters, n_slots, Scatter::default());
        for scatter in &mut self.scatters {
            scatter.clear(&self.rows);
        }
        let (rows, on) = (&self.rows, &self.prior.on);
        if rows.len() <= ROWS_TO_SUM {
            return Scatter::add_all(&mut self.scatters, rows, on, 0, &self.slots);
        }
        // The parts depend on the rows alone, so that no sum depends on the threads.
        let len = ROWS_TO_SUM.max(rows.len().div_ceil(16));
        let of_part = |(part, slots)| {
            let mut own = self.scatters.clone();
            Scatter::add_all(&mut own, rows, on, part * len, slots);
            own
        };
        let parts: Vec<_> = self
            .slots
            .par_chunks(len)
            .enumerate()
            .map(of_part)
            .collect();
        for part in &parts {
            (self.scatters.iter_mut().zip(part)).for_each(|(sum, own)| sum.absorb(own));
        }
    }

    fn invert_scatters(&mut self) {
        let (prior, root, spare) = (&self.prior, &mut self.root, &mut self.column);
        self.scatter.clear(&self.rows);
        self.empty.fill(prior, &self.scatter, root, spare);
        for (slot, cluster) in self.clusters.iter_mut().enumerate() {
            match self.scatters.get(slot).filter(|own| own.n_rows > 0) {
                Some(scatter) => cluster.fill(prior, scatter, root, spare),
                None => cluster.copy_from(&self.empty),
            }
        }
    }

    /// Must come before any collapsed density.
    #[inline]
    fn tabulate(&mut self) {
        if self.tabulated_likeness != self.prior.likeness {
            self.tabulated_likeness = self.prior.likeness;
            let last = self.rows.len() + self.rows.n_columns;
            self.prior.tabulate(last, &mut self.log_gammas);
        }
    }

    fn take_slots(&mut self, partition: &Clustering) {
        if self.rows.are_units {
            return self.slots.copy_from_slice(partition.labels());
        }
        for (unit, &slot) in partition.labels().iter().enumerate() {
            self.slots[self.rows.of_unit(unit)].fill(slot);
        }
    }

    fn rebuild(&mut self, partition: &Clustering) {
        self.take_slots(partition);
        memory::resize(&mut self.clusters, partition.n_slots(), Cluster::default());
        self.sum_rows(partition.occupied().last().map_or(0, |last| last + 1));
        self.invert_scatters();
    }

    #[cold]
    fn rebuild_one(&mut self, slot: usize) {
        let all = self.rows.weights.iter().copied().enumerate();
        let members = all.filter(|&(row, _)| self.slots[row] as usize == slot);
        self.scatter.fill(&self.rows, &self.prior.on, members);
        self.clusters[slot].fill(&self.prior, &self.scatter, &mut self.root, &mut self.column);
    }

    fn save_shared(&self, record: &mut Record) {
        let shapes: Vec<_> = self.warps.iter().map(|warp| warp.shape).collect();
        record.push("warps", shapes.as_flattened());
        record.push("log_scales", &self.prior.log_scales);
        let logs = [
            self.prior.log_likeness,
            self.prior.log_kappa,
            self.tails.log_dof,
            self.prior.log_borrowed,
        ];
        record.push("logs", &logs);
        self.relevance.save(record);
    }

    /// The columns are warped afresh.
    fn restore_shared(&mut self, record: &Record) {
        let (d, logs) = (self.rows.n_columns, record.read("logs", 4));
        self.relevance.restore(record);
        let prior = &mut self.prior;
        [prior.log_likeness, prior.log_kappa, prior.log_borrowed] = [logs[0], logs[1], logs[3]];
        prior.log_scales = record.read("log_scales", d).to_vec();
        prior.turn_on_only(&self.relevance.is_on);
        (self.tails, self.has_started) = (Tails::new(logs[2]), true);
        for (column, &shape) in record.read("warps", 3 * d).as_chunks().0.iter().enumerate() {
            self.warps[column] = Warp::new(shape, self.quartiles[column]);
            self.rewarp(column);
        }
    }

    /// The record has the weights and the latent values of these rows.
    fn restore_rows(
        &mut self,
        rows: impl ExactSizeIterator<Item = usize> + Clone,
        record: &Record,
    ) {
        for (row, &weight) in rows.clone().zip(record.read("weights", rows.len())) {
            self.rows.weights[row] = weight;
        }
        let n_latents = rows.clone().map(|row| self.rows.latents(row).len()).sum();
        let mut imputed = record.read("imputed", n_latents).iter();
        (self.rows).set_latent_values(rows, |_| imputed.next().copied().unwrap_or(0.0));
    }
}

impl Likelihood for Robust {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.start(partition, rng);
    }

    fn temper(&mut self, power: f64) {
        (self.power, self.has_fresh_rows) = (power, false);
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        self.tabulate();
        self.sum_log_weights();
        let mut total = 0.5 * self.prior.n_on() * self.log_weights - self.rows.log_references();
        for column in 0..self.rows.n_columns {
            if self.rows.has_inexact[column] {
                self.rewarp(column);
            }
            total += self.log_jacobians[column];
            if !self.relevance.is_on[column] {
                total += self.rows.pooled(column).log_marginal();
            }
        }
        let of_slot = |slot: usize| self.log_marginal(self.clusters[slot].summary());
        total + partition.occupied().map(of_slot).sum::<f64>()
    }

    fn costs(&self) -> Costs {
        let d = self.rows.n_columns as f64;
        let share = self.rows.len() as f64 / self.rows.n_units().max(1) as f64;
        let product = share * (12.0 + 0.9 * d * self.rows.width as f64);
        let inversion = 300.0 + 30.0 * d * d + 0.3 * d * d * d;
        let latents = 80.0 * self.rows.n_latents() as f64 / self.rows.n_units().max(1) as f64;
        Costs {
            // The updates cost more for each row than a regrouping does, and follow each sweep.
            unit: share * (250.0 + 20.0 * d) + 2.0 * product + latents,
            slot: 8.0 + 0.6 * product,
            column: share * (1.5 + 0.04 * d * d),
            block: share * (40.0 + 2.5 * d + 0.12 * d * d) + 0.3 * latents,
            advice: 120.0 * share + 4.0 * product,
            proposal: 6.0 * inversion,
            member: 100.0 * share + 7.0 * product,
            cluster: 5.0 * inversion,
            ..Costs::default()
        }
    }

    fn grow(&mut self, n_slots: usize) {
        memory::claim((n_slots - self.clusters.len()) * size_of_val(&self.empty.inverse[..]));
        self.clusters.resize(n_slots, self.empty.clone());
    }

    fn reset(&mut self, partition: &Clustering, _origins: &[usize]) {
        self.rebuild(partition);
    }

    fn remove(&mut self, unit: usize, slot: usize) {
        self.tabulate();
        if !self.prior.on.is_empty() {
            vectorized(
                #[inline(always)]
                || self.unseat(unit, slot),
            );
        }
    }

    fn add(&mut self, unit: usize, slot: usize, _rng: &mut Rng) {
        if !self.prior.on.is_empty() {
            vectorized(
                #[inline(always)]
                || self.seat(unit, slot),
            );
        }
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        if !self.prior.on.is_empty() {
            self.weigh(unit, out);
        }
    }

    fn propose(&mut self, change: &Regrouping, _rng: &mut Rng) -> f64 {
        match self.prior.on.is_empty() {
            true => 0.0,
            false => self.regrouping_ratio(change),
        }
    }

    fn accept(&mut self, change: &Regrouping, _rng: &mut Rng) {
        if self.prior.on.is_empty() {
            return;
        }
        for (block, &slot) in change.new.iter().zip(&change.slots) {
            for row in block
                .iter()
                .flat_map(|&unit| self.rows.of_unit(unit as usize))
            {
                self.slots[row] = slot as u32;
            }
            for &unit in block {
                let rows = self.rows.of_unit(unit as usize);
                self.rows.weights[rows.clone()].copy_from_slice(&self.proposed[rows]);
            }
        }
        change.slots.iter().for_each(|&slot| self.rebuild_one(slot));
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        let n_clusters = partition.n_clusters();
        if std::mem::take(&mut self.has_fresh_rows) {
            let share = ROWS_FOR_EVERY_ITERATION / self.rows.len() as f64;
            self.update_scales(n_clusters, rng);
            if self.update_columns(n_clusters, share.max(LEAST_SHARE_OF_ITERATIONS), rng) {
                self.sum_rows(n_clusters);
            }
            // Beside many rows these steps cost nothing.
            self.update_shared(n_clusters, rng);
        } else {
            self.update_rows(rng);
            self.update_columns(n_clusters, 1.0, rng);
            self.update_tails(n_clusters, rng);
        }
        self.update_shared(n_clusters, rng);
        self.invert_scatters();
    }

    fn record(&mut self, partition: &Clustering, record: &mut Record, rng: &mut Rng) {
        self.record_clusters(partition.n_clusters(), record, rng);
        self.record_relevance(partition.n_clusters(), record);
        self.save_shared(record);
    }

    fn save(&self, _partition: &Clustering, record: &mut Record) {
        self.save_shared(record);
        record.push("weights", &self.rows.weights);
        record.push("imputed", &self.rows.latent_values(0..self.rows.len()));
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        self.restore_rows(0..self.rows.len(), record);
        self.restore_shared(record);
        self.rebuild(partition);
    }
}

impl Capabilities for Robust {
    fn blocks<'a>(&'a mut self, factors: &mut Vec<&'a mut dyn Blocks>) -> bool {
        let is_untempered = self.power == 1.0;
        factors.push(self);
        is_untempered
    }

    fn subsamples(&mut self) -> Option<&mut dyn Subsamples> {
        Some(self)
    }

    fn relevance(&mut self) -> Option<&mut Relevance> {
        Some(&mut self.relevance)
    }

    fn inexact_update(&mut self) -> Option<&mut dyn InexactUpdate> {
        Some(self)
    }
}

impl InexactUpdate for Robust {
    fn update_inexactly(&mut self, partition: &Clustering, rng: &mut Rng) {
        let columns = self.relevance.worth_trying(rng);
        for &column in &columns {
            self.relevance.is_on[column] = true;
            self.prior.log_scales[column] = 0.0;
        }
        if !columns.is_empty() {
            self.prior.turn_on_only(&self.relevance.is_on);
            self.rebuild(partition);
        }
    }
}
