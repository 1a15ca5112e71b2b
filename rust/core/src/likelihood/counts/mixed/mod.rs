//! Generalised linear mixed models: each cluster has effects of its own, all clusters and times
//! share the common ones, and each unit has random ones around its cluster's.

mod conditional;
mod family;
mod rescaling;
mod shared;
mod study;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use self::conditional::Conditional;
pub use self::family::Family;
use self::shared::Shared;
pub use self::study::Study;
use self::study::dot;
use super::curvature::Dense;
use super::kernel::{Group, Kernel, Member};
use super::laplace::Laplace;
use crate::numeric::lanes::Lanes;
use crate::numeric::random::{Rng, uniform};
use crate::partition::Regrouping;
use crate::record::Record;

/// The share of the large regroupings that come with another covariance.
const SHARE_RESCALED: f64 = 0.6;

/// The kernel of one time. Those of a chain's times share their state.
#[derive(Clone)]
pub struct Mixed {
    study: Arc<Study>,
    shared: Arc<Mutex<Shared>>,
    /// One for each time, and a spare one for the common effects or for a rival.
    conditionals: Arc<[RwLock<Conditional>]>,
    time: usize,
    means: Vec<f64>,
    precisions: Vec<f64>,
    /// The hyperparameters' logs that are not in use: those proposed, or those before.
    rival: Vec<f64>,
}

impl Mixed {
    /// One for each time, of one chain.
    pub fn over_times(study: &Arc<Study>) -> Vec<Self> {
        let n_times = study.n_cells() / study.n_units;
        let blank = |_| RwLock::new(Conditional::new(study.family));
        let first = Self {
            study: study.clone(),
            shared: Arc::new(Mutex::new(Shared::new(study))),
            conditionals: (0..=n_times).map(blank).collect(),
            time: 0,
            means: Vec::new(),
            precisions: Vec::new(),
            rival: Vec::new(),
        };
        let at = |time| first.sibling(time, &study.own_precisions);
        (0..n_times).map(at).collect()
    }

    fn sibling(&self, time: usize, precisions: &[f64]) -> Self {
        Self {
            time,
            means: vec![0.0; precisions.len()],
            precisions: precisions.to_vec(),
            ..self.clone()
        }
    }

    fn n_times(&self) -> usize {
        self.conditionals.len() - 1
    }

    fn shared(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline(always)]
    fn conditional(&self) -> RwLockReadGuard<'_, Conditional> {
        (self.conditionals[self.time].read()).unwrap_or_else(PoisonError::into_inner)
    }

    fn rebuilt(&self, time: usize) -> RwLockWriteGuard<'_, Conditional> {
        (self.conditionals[time].write()).unwrap_or_else(PoisonError::into_inner)
    }

    /// The places of this time's scores and effects.
    fn places(&self) -> std::ops::Range<usize> {
        let (cells, order) = (self.study.cells_at(self.time), self.study.n_random());
        cells.start * order..cells.end * order
    }

    /// The common effects are updated as the parameters of one cluster of all cells.
    fn update_common(&self, shared: &mut Shared, power: f64, rng: &mut Rng) {
        shared.build_common(&self.study, &mut self.rebuilt(self.n_times()));
        let kernel = self.sibling(self.n_times(), &self.study.common_precisions);
        let cells: Vec<Member> = (0..self.study.n_cells()).map(|cell| (cell, 1.0)).collect();
        Laplace::default().update(&kernel, &cells, &mut shared.common, power, rng);
    }

    fn push_shared(&self, record: &mut Record) {
        let shared = self.shared();
        record.push("logs", &shared.logs);
        record.push("common", &shared.common);
    }
}

/// No two units share a pattern, so each member counts once.
impl Kernel for Mixed {
    type Curvature = Dense;

    const HAS_RIVALS: bool = true;

    fn n_units(&self) -> usize {
        self.study.n_units
    }

    fn prior(&self) -> (&[f64], &[f64]) {
        (&self.means, &self.precisions)
    }

    fn n_prepared(&self) -> usize {
        self.means.len()
    }

    fn prepare(&self, parameters: &[f64], prepared: &mut [f64]) {
        prepared.copy_from_slice(parameters);
    }

    #[inline(always)]
    fn predict(&self, unit: usize, prepared: &[Lanes]) -> Lanes {
        self.conditional().log_likelihoods(unit, prepared)
    }

    fn log_likelihood(&self, members: &[Member], parameters: &[f64]) -> f64 {
        let own = self.conditional();
        let of_member = |&(unit, _): &Member| own.log_likelihood(unit, parameters);
        members.iter().map(of_member).sum()
    }

    fn log_constant(&self) -> f64 {
        self.conditional().constants.iter().sum()
    }

    fn guess(&self, _members: &[Member], _parameters: &mut [f64]) {}

    fn differentiate(
        &self,
        members: &[Member],
        parameters: &[f64],
        gradient: &mut [f64],
        curvature: &mut Dense,
    ) {
        let own = self.conditional();
        for &(unit, _) in members {
            own.differentiate(unit, parameters, gradient, &mut curvature.packed);
        }
    }

    /// The times are started in order.
    fn start(&mut self, from_prior: bool, rng: &mut Rng) {
        let mut shared = self.shared();
        if from_prior && self.time == 0 {
            shared.draw_prior(&self.study, rng);
        }
        shared.build_own(&self.study, self.time, &mut self.rebuilt(self.time));
    }

    /// The times are updated in order, and the last redraws what they share.
    fn update(&mut self, groups: &mut [Group], power: f64, rng: &mut Rng) {
        let (study, mut shared) = (&*self.study, self.shared());
        let first = study.cells_at(self.time).start;
        for (members, coefficients) in groups.iter() {
            for (place, row) in members.iter().flat_map(|own| study.rows_of(first + own.0)) {
                shared.own_parts[place] = dot(&row[study.own_columns()], coefficients);
            }
        }
        if self.time + 1 < self.n_times() {
            return;
        }
        if !shared.common.is_empty() {
            self.update_common(&mut shared, power, rng);
        }
        shared.update(study, power, rng);
        for time in 0..self.n_times() {
            shared.build_own(study, time, &mut self.rebuilt(time));
        }
    }

    fn propose_rival(&mut self, labels: &[u32], change: &Regrouping, rng: &mut Rng) -> Option<f64> {
        let is_large = 4 * change.n_members() >= labels.len();
        let can_rescale = self.n_times() == 1 && self.study.n_random() > 0;
        if !(is_large && can_rescale && uniform(rng) < SHARE_RESCALED) {
            return None;
        }
        let (mut logs, log_ratio) =
            rescaling::rescaled(&self.study, &self.shared().logs, labels, change)?;
        if log_ratio.is_finite() {
            let mut shared = self.shared();
            std::mem::swap(&mut shared.logs, &mut logs);
            shared.build_own(&self.study, 0, &mut self.rebuilt(1));
            std::mem::swap(&mut shared.logs, &mut logs);
        }
        self.rival = logs;
        Some(log_ratio)
    }

    fn swap_with_rival(&mut self) {
        let logs = std::mem::take(&mut self.rival);
        let before = std::mem::replace(&mut self.shared().logs, logs);
        self.rival = before;
        std::mem::swap(&mut *self.rebuilt(0), &mut *self.rebuilt(1));
    }

    fn cost(&self) -> f64 {
        let (study, width) = (&self.study, self.means.len() as f64);
        let n_rows = study.rows.starts[study.n_cells()] as f64 / study.n_cells() as f64;
        let of_rows = if study.family == Family::Normal {
            0.0
        } else {
            n_rows
        };
        15.0 + width * width + of_rows * (25.0 + width)
    }

    fn update_cost(&self) -> f64 {
        let study = &self.study;
        let n_builds = (study.hyperpriors.len() + 3 + self.means.len()) as f64;
        let n_rows = study.rows.starts[study.n_cells()] + 4 * study.n_cells();
        let of_a_row = if study.family == Family::Normal {
            10.0
        } else {
            30.0
        };
        n_builds * of_a_row * (n_rows / self.n_times()) as f64
    }

    /// The common effects and the log noise follow a cluster's own, which are read with them.
    fn reported(&self, parameters: &[f64]) -> Vec<f64> {
        let shared = self.shared();
        [parameters, &shared.common, &shared.logs[..1]].concat()
    }

    fn record(&self, record: &mut Record) {
        self.push_shared(record);
        record.push("effects", &self.shared().effects[self.places()]);
    }

    fn save(&self, record: &mut Record) {
        self.push_shared(record);
        record.push("scores", &self.shared().scores[self.places()]);
    }

    fn restore(&mut self, record: &Record) {
        let (mut shared, places) = (self.shared(), self.places());
        shared.logs = record.read("logs", shared.logs.len()).to_vec();
        shared.common = record.read("common", shared.common.len()).to_vec();
        shared.scores[places.clone()].copy_from_slice(record.read("scores", places.len()));
        shared.build_own(&self.study, self.time, &mut self.rebuilt(self.time));
    }
}
