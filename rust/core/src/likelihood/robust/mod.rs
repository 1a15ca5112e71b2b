//! Measurements whose clusters may be skewed, heavy-tailed and correlated, with a learnt prior.
//!
//! Each column goes through a [`Warp`]. Over the columns that are on, a warped row is normal with
//! its cluster's mean, and its cluster's covariance divided by the row's own weight. The means and
//! covariances are integrated out; the weights, the warps and the [`Prior`] are drawn.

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
mod tails;
#[cfg(test)]
mod tests;
mod warp;

pub use prior::Hyperpriors;

use self::cluster::{Cluster, Gap, Scatter};
use self::column_updates::Regression;
use self::predictive::Missing;
use self::prior::{Pooled, Prior};
use self::regrouping::Sides;
use self::rows::Rows;
use self::seating::Unseated;
use self::tails::Tails;
use self::warp::Warp;
use super::{ColumnKind, Likelihood, Relevance, conjugate};
use crate::likelihood::capabilities::{Capabilities, InexactUpdate};
use crate::memory;
use crate::numeric::lanes::{Lanes, ln, vectorized};
use crate::numeric::random::{Rng, uniform};
use crate::partition::{Clustering, Regrouping};
use crate::record::Record;
use crate::work::Costs;

const N_STARTING_UPDATES: usize = 30;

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
    log_gammas: Vec<f64>,
    /// By column. Redrawing rounded values leaves them behind, until `rewarp`.
    log_jacobians: Vec<f64>,
    /// What `sum_log_weights` last found.
    log_weights: f64,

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
        let (rows, d) = (Rows::new(data, widths), data.width);
        let identity = |&own: &[f64; 2]| Warp::new([0.0, 0.0, 1.0], own);
        Self {
            power: 1.0,
            warps: survey.quartiles.iter().map(identity).collect(),
            tails: Tails::new(hyperpriors.tail_dof.center),
            prior: Prior::new(&hyperpriors, &survey.correlations),
            relevance: Relevance::starting_with(
                survey.is_promising,
                survey.is_favored,
                ColumnKind::Numbers,
            ),
            slots: memory::filled(0, rows.len()),
            clusters: Vec::new(),
            empty: Cluster::default(),
            scatters: Vec::new(),
            log_gammas: Vec::new(),
            log_jacobians: vec![0.0; d],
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
            quartiles: survey.quartiles,
            rows,
        }
    }

    fn log_marginal(&self, summary: (usize, f64, f64)) -> f64 {
        self.prior.log_marginal(summary, |m| self.log_gammas[m])
    }

    fn pooled(&self, column: usize) -> Pooled {
        Pooled::of((0..self.rows.len()).map(|row| self.rows.cell(row, column)))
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
        vectorized(
            #[inline(always)]
            || {
                for (row, (&slot, &weight)) in self.slots.iter().zip(&self.rows.weights).enumerate()
                {
                    self.scatters[slot as usize].add(&self.prior.on, self.rows.warped(row), weight);
                }
            },
        );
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

    fn tabulate(&mut self) {
        let last = self.rows.len() + self.rows.n_columns;
        self.prior.tabulate(last, &mut self.log_gammas);
    }

    fn rebuild(&mut self, partition: &Clustering) {
        for (unit, &slot) in partition.labels().iter().enumerate() {
            self.slots[self.rows.of_unit(unit)].fill(slot);
        }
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

    fn draw_from_hyperpriors(&mut self, rng: &mut Rng) {
        let Hyperpriors {
            likeness,
            kappa,
            scale,
            tail_dof,
            borrowed,
        } = self.hyperpriors;
        let prior = &mut self.prior;
        prior.log_scales.fill_with(|| scale.draw(rng));
        [prior.log_likeness, prior.log_kappa, prior.log_borrowed] =
            [likeness, kappa, borrowed].map(|own| own.draw(rng));
        self.tails = Tails::new(tail_dof.draw(rng));
        self.warps = self.warps.iter().map(|warp| warp.redrawn(rng)).collect();
        let law = self.tails.given(0.0);
        self.rows.weights.fill_with(|| law.draw(0.0, rng));
    }

    /// Lets the scales settle before any unit moves, since a wide prior would dissolve small clusters.
    fn fit_to_start(&mut self, partition: &Clustering, rng: &mut Rng) {
        for _ in 0..N_STARTING_UPDATES {
            self.update(partition, rng);
            self.relevance.wait_afresh();
        }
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
}

impl Likelihood for Robust {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        if self.power == 0.0 {
            self.draw_from_hyperpriors(rng);
        }
        self.prior.turn_on_only(&self.relevance.is_on);
        self.rows.set_latent_values(|cell| {
            let centered = uniform(rng) - 0.5;
            let cauchy = (std::f64::consts::PI * centered).tan().clamp(-3.0, 3.0);
            match cell {
                _ if cell.is_missing() => cauchy,
                _ if cell.is_censored() => cell.observed + cauchy.copysign(cell.width),
                _ => cell.observed + cell.width * centered,
            }
        });
        (0..self.rows.n_columns).for_each(|column| self.rewarp(column));
        if self.power > 0.0 {
            self.start_warps(rng);
            // Wild rows start light, lest they swamp their first clusters.
            for row in 0..self.rows.len() {
                let z = Lanes::flatten(self.rows.warped(row));
                let farthest = z.iter().fold(5.0, |far: f64, z| far.max(z.abs()));
                self.rows.weights[row] = (5.0 / farthest).powi(2);
            }
        }
        self.tabulate();
        self.rebuild(partition);
        if self.power > 0.0 {
            self.fit_to_start(partition, rng);
        }
    }

    fn temper(&mut self, power: f64) {
        self.power = power;
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        self.sum_log_weights();
        let mut total = 0.5 * self.prior.n_on() * self.log_weights - self.rows.log_references();
        for column in 0..self.rows.n_columns {
            if self.rows.n_latents() > 0 {
                self.rewarp(column);
            }
            total += self.log_jacobians[column];
            if !self.relevance.is_on[column] {
                total += self.pooled(column).log_marginal();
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
            column: 0.0,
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
        self.update_rows(rng);
        self.update_columns(partition.n_clusters(), rng);
        self.update_shared(partition.n_clusters(), rng);
        self.tabulate();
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
        record.push("imputed", &self.rows.latent_values());
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        let (d, logs) = (self.rows.n_columns, record.read("logs", 4));
        self.relevance.restore(record);
        let prior = &mut self.prior;
        [prior.log_likeness, prior.log_kappa, prior.log_borrowed] = [logs[0], logs[1], logs[3]];
        prior.log_scales = record.read("log_scales", d).to_vec();
        prior.turn_on_only(&self.relevance.is_on);
        self.tails = Tails::new(logs[2]);
        let weights = record.read("weights", self.rows.len());
        self.rows.weights.copy_from_slice(weights);
        let mut imputed = record.read("imputed", self.rows.n_latents()).iter();
        self.rows
            .set_latent_values(|_| imputed.next().copied().unwrap_or(0.0));
        for (column, &shape) in record.read("warps", 3 * d).as_chunks().0.iter().enumerate() {
            self.warps[column] = Warp::new(shape, self.quartiles[column]);
            self.rewarp(column);
        }
        self.tabulate();
        self.rebuild(partition);
    }
}

impl Capabilities for Robust {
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
