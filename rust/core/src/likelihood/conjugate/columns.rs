//! A conjugate likelihood evaluated for many units at once, given its clusters' parameters.

use super::linear::Linear;
use super::quadratic::Quadratic;
use super::{Conjugate, Family, Rows};
use crate::likelihood::{Blocks, Column, Columns, Scratch, Units, add_chunks};
use crate::memory;
use crate::numeric::CHUNK;
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide};

/// Normal rows with more statistics than this are whitened, and not expanded.
const MOST_EXPANDED: usize = 32;
/// The most statistics that a table of them may have for one unit, and for all.
const WIDEST_TABLE: usize = 20_000;
const LARGEST_TABLE: usize = 1 << 28;

#[derive(Clone)]
pub enum Evaluator {
    Linear(Linear),
    Quadratic(Quadratic),
}

fn normal_rows(family: &impl Family) -> &Rows {
    family.normal_rows().expect("it is evaluated so").0
}

impl Evaluator {
    pub fn for_family(family: &impl Family, n_units: usize) -> Option<Self> {
        let width = family.n_statistics();
        let fits = family.has_fixed_statistics()
            && width <= WIDEST_TABLE
            && (width <= MOST_EXPANDED || width * n_units <= LARGEST_TABLE);
        let linear = fits.then(|| Self::Linear(Linear::default()));
        let Some((rows, p)) = family.normal_rows() else {
            return linear;
        };
        let quadratic = Self::Quadratic(Quadratic::new(p, rows.width - p));
        let is_cheaper = width <= MOST_EXPANDED
            || 2.0 * (width as f64) < quadratic.cost(family, n_units) / QUADRATIC_COST;
        linear.filter(|_| is_cheaper).or(Some(quadratic))
    }

    /// The work of one unit in one cluster.
    pub fn cost(&self, family: &impl Family, n_units: usize) -> f64 {
        let width = family.n_statistics() as f64;
        match (self, family.normal_rows()) {
            (Self::Quadratic(_), Some((rows, p))) => {
                QUADRATIC_COST * (rows.values.len() * (rows.width - p)) as f64 / n_units as f64
            }
            _ => (0.15 * width).min(1.0 + 0.05 * width),
        }
    }
}

/// The work for each entry of a whitening matrix.
const QUADRATIC_COST: f64 = 0.06;

impl<F: Family> Conjugate<F> {
    /// Readies the parameters last drawn for `slot`.
    fn evaluate_with(&mut self, slot: usize) {
        let width = self.family.n_parameters();
        let parameters = &self.parameters[slot * width..][..width];
        match self.evaluator.as_mut().expect("it offered columns") {
            Evaluator::Quadratic(own) => own.keep(slot, parameters),
            Evaluator::Linear(own) => {
                self.scratch.resize(self.family.n_statistics(), 0.0);
                self.family
                    .natural_parameters(parameters, &mut self.scratch);
                own.keep(&self.family, self.n_units, slot, &self.scratch);
            }
        }
    }
}

impl<F: Family> Columns for Conjugate<F> {
    fn draw_clusters(&mut self, rng: &mut Rng) {
        for slot in 0..self.sizes.len() {
            if self.sizes[slot] > 0 {
                self.draw_parameters(slot, rng);
                self.evaluate_with(slot);
            }
        }
    }

    fn draw_given_unit(&mut self, unit: usize, slot: usize, rng: &mut Rng) {
        self.clusters.sum(&self.family, slot, &[unit as u32]);
        self.draw_parameters(slot, rng);
        self.evaluate_with(slot);
    }

    fn add_log_column(&mut self, slot: Option<usize>, first: usize, out: &mut [f64]) {
        if let Some(slot) = slot {
            let units = Units::Run(first, out.len().min(self.n_units - first));
            let mut scratch = std::mem::take(&mut self.evaluating);
            match <&mut Column>::try_from(&mut *out) {
                Ok(whole) => {
                    self.add_logs(&[slot], units, std::slice::from_mut(whole), &mut scratch)
                }
                Err(_) => {
                    let mut logs = [[0.0; CHUNK]];
                    self.add_logs(&[slot], units, &mut logs, &mut scratch);
                    out.iter_mut()
                        .zip(&logs[0])
                        .for_each(|(out, log)| *out += log);
                }
            }
            self.evaluating = scratch;
            return;
        }
        if self.alone.is_empty() {
            self.start_split(&[]);
            self.alone = memory::collect((0..self.n_units).map(|u| self.side_weights(u, 1)[0]));
        }
        for (out, alone) in out.iter_mut().zip(&self.alone[first..]) {
            *out += alone;
        }
    }
}

impl<F: Family> Blocks for Conjugate<F> {
    fn draw_occupied(&mut self, _partition: &Clustering, rng: &mut Rng) {
        self.draw_clusters(rng);
    }

    fn draw_empty(&mut self, slot: usize, rng: &mut Rng) {
        self.clusters.sum(&self.family, slot, &[]);
        self.draw_parameters(slot, rng);
        self.evaluate_with(slot);
    }

    fn add_logs(&self, slots: &[usize], units: Units, out: &mut [Column], scratch: &mut Scratch) {
        match self.evaluator.as_ref().expect("it offered columns") {
            Evaluator::Linear(own) => own.add_logs(slots, units, out, scratch),
            Evaluator::Quadratic(own) => {
                own.add_logs(normal_rows(&self.family), slots, units, out, scratch);
            }
        }
    }

    fn prepare_bounds(&mut self, slots: &[usize]) -> bool {
        let Some(Evaluator::Quadratic(own)) = &mut self.evaluator else {
            return false;
        };
        let statistics = |slot| self.clusters.statistics(slot);
        own.prepare_bounds(normal_rows(&self.family), slots, statistics)
    }

    fn add_bounds(
        &self,
        slots: &[usize],
        first: usize,
        homes: &[u32],
        out: &mut [Column],
        scratch: &mut Scratch,
    ) {
        match &self.evaluator {
            Some(Evaluator::Quadratic(own)) if own.has_bounds() => {
                own.add_bounds(
                    normal_rows(&self.family),
                    slots,
                    (first, homes),
                    out,
                    scratch,
                );
            }
            _ => add_chunks(self, slots, first, homes.len(), out, scratch),
        }
    }
}
