//! Grouped logistic regression: an intercept per unit and slopes per cluster.
//!
//! While a unit changes cluster, its intercept keeps its distance from the best intercept under
//! the cluster's slopes. That is a change of variables with Jacobian 1, so the intercept moves
//! with the unit and needs no proposal of its own.

mod approximation;
mod block;
mod gaussian;
mod indicators;
mod patterns;
mod selection;
mod study;
mod tempering;
mod updates;

use std::sync::{Arc, OnceLock};

use nalgebra::DVector;
use rand::RngExt;

pub use self::approximation::Approximations;
use self::block::Predictor;
use self::gaussian::Quadratic;
use self::selection::Selection;
use self::study::Point;
pub use self::study::Study;
use super::Likelihood;
use crate::likelihood::capabilities::{Capabilities, KeptParameters, Screen};
use crate::numeric::random::{Rng, stream, uniform};
use crate::partition::{Clustering, Guide, Regrouping, UNLABELLED};
use crate::record::Record;
use crate::work::Costs;

/// A slot's coefficients, with the shared rows' predictor worked out once for all its units.
#[derive(Clone)]
struct Component {
    coefficients: DVector<f64>,
    shared: OnceLock<Vec<Predictor>>,
}

impl Component {
    fn new(coefficients: DVector<f64>) -> Self {
        Self {
            coefficients,
            shared: OnceLock::new(),
        }
    }

    fn shared(&self, study: &Study) -> &[Predictor] {
        // Computed outside the cell: rayon may run another reader on this thread meanwhile.
        self.shared.get().unwrap_or_else(|| {
            let predictors = study.shared_predictors(&self.coefficients);
            self.shared.get_or_init(|| predictors)
        })
    }
}

#[derive(Clone)]
pub struct Logistic {
    model: Arc<Approximations>,
    /// The chance that a cluster gets the Pólya-gamma update rather than the Hamiltonian one.
    polya_gamma_share: f64,
    /// If the common effects are learnt; `model` follows it.
    selection: Option<Selection>,
    power: f64,
    intercepts: Vec<f64>,
    /// Each unit's slot, on which the tempered target depends.
    labels: Vec<u32>,
    slots: Vec<Component>,
    /// The slot that the unit being seated left, and its intercept in each slot.
    left: usize,
    candidates: Vec<f64>,
    proposed: Vec<Option<(Component, Vec<f64>)>>,
    /// The sides of a split, each with its log marginal likelihood.
    sides: Vec<(Quadratic, f64)>,
}

impl Logistic {
    pub fn new(model: Arc<Approximations>, polya_gamma_share: f64) -> Self {
        let intercepts = vec![0.0; model.study.n_units()];
        let (slots, left, candidates, proposed, sides) = Default::default();
        Self {
            model,
            polya_gamma_share,
            selection: None,
            power: 1.0,
            intercepts,
            labels: Vec::new(),
            slots,
            left,
            candidates,
            proposed,
            sides,
        }
    }

    /// Learns which slopes are common, with these prior log odds by how many others are.
    pub fn learning_common(self, log_odds: Vec<f64>) -> Self {
        let selection = Some(Selection::new(log_odds));
        Self { selection, ..self }
    }

    /// Some slot's coefficients, for the sake of the common effects that all slots share.
    fn any_coefficients(&self) -> &DVector<f64> {
        &self.slots[0].coefficients
    }

    fn side_with(&self, side: usize, unit: usize) -> (Quadratic, f64) {
        let mut posterior = self.sides[side].0.clone();
        posterior += &self.model.references[unit].quadratic;
        let log_marginal = self.model.integrate(&posterior).1;
        (posterior, log_marginal)
    }

    /// Proposes one side's slopes; returns them with ln q(back) − ln q(forth).
    ///
    /// A side that mostly keeps its members keeps its standard normals too, and maps them through
    /// the new block's approximation. Errors of the two approximations then largely cancel.
    fn propose_slopes(
        &self,
        change: &Regrouping,
        side: usize,
        rng: &mut Rng,
    ) -> (Option<Component>, f64) {
        let (old, new, model) = (&change.old[side], &change.new[side], &self.model);
        let current = &self.slots[change.slots[side]].coefficients;
        if change.gradual && !old.is_empty() && !new.is_empty() {
            let (from, to) = (model.quick(old), model.quick(new));
            let moved = to.realize(&from.standardize(current), current);
            return (
                Some(Component::new(moved)),
                from.log_determinant - to.log_determinant,
            );
        }
        let back = (!old.is_empty()).then(|| model.laplace(old).0);
        let log_back = back.map_or(0.0, |law| law.log_density(&law.standardize(current)));
        if new.is_empty() {
            return (None, log_back);
        }
        let law = model.laplace(new).0;
        let normals = law.normals(rng);
        (
            Some(Component::new(law.realize(&normals, current))),
            log_back - law.log_density(&normals),
        )
    }

    /// The block's log posterior, and each member's intercept less its origin.
    fn measure(&self, members: &[u32], component: &Component) -> (f64, Vec<(u32, f64)>) {
        let (mut total, shared) = (
            self.model.log_slope_prior(&component.coefficients),
            component.shared(&self.model.study),
        );
        let offset = |&unit: &u32| {
            let (fit, origin) = self
                .model
                .fit(unit as usize, &component.coefficients, shared);
            total += fit.log_density(self.intercepts[unit as usize]);
            (unit, self.intercepts[unit as usize] - origin)
        };
        let offsets = members.iter().map(offset).collect();
        (total, offsets)
    }

    /// What `unit` adds to the log approximation of the slopes in `slot`.
    fn log_approximation_gain(&self, unit: usize, slot: usize) -> f64 {
        let units = 0..self.labels.len() as u32;
        let mut members: Vec<u32> = units
            .filter(|&other| self.labels[other as usize] as usize == slot)
            .collect();
        let at = &self.slots[slot].coefficients;
        let without = tempering::log_approximation(&self.model, &members, at);
        members.push(unit as u32);
        tempering::log_approximation(&self.model, &members, at) - without
    }

    /// What the last proposal adds to the log approximations of the slopes.
    fn log_approximation_ratio(&self, change: &Regrouping) -> f64 {
        let of = |members: &[u32], component: &Component| match members {
            [] => 0.0,
            _ => tempering::log_approximation(&self.model, members, &component.coefficients),
        };
        let side = |side: usize| {
            let after = self.proposed[side]
                .as_ref()
                .map(|(component, _)| of(&change.new[side], component));
            after.unwrap_or(0.0) - of(&change.old[side], &self.slots[change.slots[side]])
        };
        side(0) + side(1)
    }

    /// One for each cluster, in the order of the slots.
    fn points(&self, partition: &Clustering) -> Vec<Point> {
        let empty = |slot: &Component| Point {
            members: Vec::new(),
            intercepts: Vec::new(),
            coefficients: slot.coefficients.clone(),
        };
        let mut points: Vec<Point> = self.slots.iter().map(empty).collect();
        for (unit, &slot) in partition.labels().iter().enumerate() {
            points[slot as usize].members.push(unit as u32);
            points[slot as usize].intercepts.push(self.intercepts[unit]);
        }
        points.retain(|point| !point.members.is_empty());
        points
    }

    /// Redraws the coefficients and intercepts at full power.
    fn redrawn(&self, before: Vec<Point>, rng: &mut Rng) -> Vec<Point> {
        let (model, key) = (&self.model, rng.random());
        let mut points = model.study.map(before.len(), |slot| {
            let (mut point, rng) = ([before[slot].clone()], &mut stream(key, slot as u64));
            if uniform(rng) < self.polya_gamma_share {
                updates::polya_gamma(model, &mut point[0], rng);
            } else {
                updates::hamiltonian(model, &model.quick(&point[0].members), &mut point, rng);
            }
            let [point] = point;
            point
        });
        if let Some(law) = &model.common {
            updates::hamiltonian(model, law, &mut points, rng);
        }
        points
    }

    fn adopt(&mut self, points: Vec<Point>, partition: &Clustering) {
        self.slots.clear();
        for point in points {
            for (&unit, &intercept) in point.members.iter().zip(&point.intercepts) {
                self.intercepts[unit as usize] = intercept;
            }
            self.slots.push(Component::new(point.coefficients));
        }
        self.grow(partition.n_slots());
    }
}

impl Guide for Logistic {
    fn start_split(&mut self, _members: &[u32]) {
        self.sides = vec![(self.model.prior.clone(), 0.0); 2];
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        self.sides[side] = self.side_with(side, unit);
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        let [first, second] = [0, 1].map(|side| self.side_with(side, unit).1 - self.sides[side].1);
        self.power * (second - first)
    }
}

impl Likelihood for Logistic {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        if let Some(selection) = &mut self.selection {
            selection.draw_prior(rng);
            self.model = self.model.with_common(&selection.is_common);
        }
        self.slots = vec![Component::new(self.model.pooled.clone()); partition.n_slots()];
        let mut points = self.points(partition);
        for point in &mut points {
            let law = self.model.laplace(&point.members).0;
            point.coefficients = law.realize(&law.normals(rng), &point.coefficients);
            let shared = self.model.study.shared_predictors(&point.coefficients);
            let origin = |&unit: &u32| {
                self.model
                    .fit(unit as usize, &point.coefficients, &shared)
                    .1
            };
            point.intercepts = point.members.iter().map(origin).collect();
        }
        self.adopt(points, partition);
        self.labels = partition.labels().to_vec();
    }

    fn temper(&mut self, power: f64) {
        self.power = power;
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        tempering::log_likelihood(&self.model, &self.points(partition))
    }

    fn costs(&self) -> Costs {
        let (rows, width) = (
            self.model.study.rows_per_unit(),
            self.model.study.width as f64,
        );
        let (fit, factorization) = (
            400.0 + rows * (6.0 + 0.1 * width),
            800.0 + 0.3 * width.powi(3),
        );
        let flips = if self.selection.is_some() { width } else { 0.0 };
        Costs {
            unit: 2.0 * fit,
            slot: 0.5 * fit,
            column: 0.0,
            advice: 3.0 * factorization,
            proposal: 4.0 * factorization,
            member: 4.0 * fit,
            cluster: 2.0 * factorization + rows * width + flips * fit,
            ..Costs::default()
        }
    }

    fn grow(&mut self, n_slots: usize) {
        self.slots
            .resize(n_slots, Component::new(self.any_coefficients().clone()));
    }

    fn reset(&mut self, partition: &Clustering, origins: &[usize]) {
        self.slots = origins
            .iter()
            .map(|&slot| Component::new(self.slots[slot].coefficients.clone()))
            .collect();
        self.grow(partition.n_slots());
        self.labels.copy_from_slice(partition.labels());
    }

    fn remove(&mut self, unit: usize, slot: usize) {
        (self.left, self.labels[unit]) = (slot, UNLABELLED);
    }

    fn add(&mut self, unit: usize, slot: usize, _rng: &mut Rng) {
        (self.intercepts[unit], self.labels[unit]) = (self.candidates[slot], slot as u32);
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        let (model, offered): (_, Vec<usize>) = (
            &self.model,
            (0..out.len())
                .filter(|&slot| out[slot].is_finite())
                .collect(),
        );
        let fit = |slot: usize| {
            model.fit(
                unit,
                &self.slots[slot].coefficients,
                self.slots[slot].shared(&model.study),
            )
        };
        let fits = model.study.map(offered.len(), |i| fit(offered[i]));
        let own = offered
            .iter()
            .position(|&slot| slot == self.left)
            .map_or(0.0, |i| fits[i].1);
        let offset = self.intercepts[unit] - own;
        let densities = model
            .study
            .map(fits.len(), |i| fits[i].0.log_density(fits[i].1 + offset));
        self.candidates.resize(out.len(), 0.0);
        for (i, &slot) in offered.iter().enumerate() {
            self.candidates[slot] = fits[i].1 + offset;
            out[slot] += self.power * densities[i];
            if self.power < 1.0 {
                out[slot] += (1.0 - self.power) * self.log_approximation_gain(unit, slot);
            }
        }
    }

    fn propose(&mut self, change: &Regrouping, rng: &mut Rng) -> f64 {
        let (key, study) = (rng.random(), &self.model.study);
        let before = study.map(2, |side| match &change.old[side][..] {
            [] => (0.0, Vec::new()),
            members => self.measure(members, &self.slots[change.slots[side]]),
        });
        let offsets: std::collections::HashMap<u32, f64> = before
            .iter()
            .flat_map(|side| side.1.iter().copied())
            .collect();
        let after = study.map(2, |side| {
            let (component, log_proposal_ratio) =
                self.propose_slopes(change, side, &mut stream(key, side as u64));
            let mut total = 0.0;
            let proposed = component.map(|component| {
                total += self.model.log_slope_prior(&component.coefficients);
                let intercept = |unit: &u32| {
                    let (fit, origin) = self.model.fit(
                        *unit as usize,
                        &component.coefficients,
                        component.shared(study),
                    );
                    total += fit.log_density(origin + offsets[unit]);
                    origin + offsets[unit]
                };
                let intercepts = change.new[side].iter().map(intercept).collect();
                (component, intercepts)
            });
            (proposed, total, log_proposal_ratio)
        });
        let log_ratio = after[0].1 + after[1].1 - before[0].0 - before[1].0;
        let log_proposal_ratio = after[0].2 + after[1].2;
        self.proposed = after.into_iter().map(|side| side.0).collect();
        let approximated = match self.power < 1.0 {
            true => (1.0 - self.power) * self.log_approximation_ratio(change),
            false => 0.0,
        };
        self.power * log_ratio + approximated + log_proposal_ratio
    }

    fn accept(&mut self, change: &Regrouping, _rng: &mut Rng) {
        change.relabel(&mut self.labels);
        for (side, proposed) in self.proposed.drain(..).enumerate() {
            let Some((component, intercepts)) = proposed else {
                continue;
            };
            self.slots[change.slots[side]] = component;
            for (&unit, intercept) in change.new[side].iter().zip(intercepts) {
                self.intercepts[unit as usize] = intercept;
            }
        }
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        let mut points = self.points(partition);
        if self.power < 1.0 {
            tempering::update(&self.model, &mut points, self.power, rng);
        } else {
            points = self.redrawn(points, rng);
        }
        if let Some(selection) = &mut self.selection {
            selection.update(&mut self.model, &mut points, self.power, rng);
        }
        self.adopt(points, partition);
    }

    fn record(&mut self, partition: &Clustering, record: &mut Record, _rng: &mut Rng) {
        self.save(partition, record);
    }

    fn save(&self, partition: &Clustering, record: &mut Record) {
        for slot in &self.slots[..partition.n_clusters()] {
            record.push("clusters", slot.coefficients.as_slice());
        }
        record.push("intercept", &self.intercepts);
        for &is_common in self.selection.iter().flat_map(|own| &own.is_common) {
            record.push("is_common", &[f64::from(is_common)]);
        }
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        let width = self.model.study.width;
        if let Some(selection) = &mut self.selection {
            let saved = record.read("is_common", width);
            selection.is_common = saved.iter().map(|&mark| mark > 0.0).collect();
            self.model = self.model.with_common(&selection.is_common);
        }
        let saved = record
            .read("clusters", partition.n_clusters() * width)
            .chunks_exact(width);
        self.slots = saved
            .map(|row| Component::new(DVector::from_fn(width, |j, _| row[j])))
            .collect();
        self.grow(partition.n_slots());
        self.labels = partition.labels().to_vec();
        self.intercepts = record.read("intercept", self.intercepts.len()).to_vec();
    }
}

impl Capabilities for Logistic {
    fn kept_parameters(&mut self) -> Option<&mut dyn KeptParameters> {
        Some(self)
    }

    fn screen(&mut self) -> Option<&mut dyn Screen> {
        Some(self)
    }
}

impl KeptParameters for Logistic {
    fn n_auxiliaries(&mut self) -> usize {
        1
    }

    fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        let law = &self.model.prior_law;
        self.slots[slot] = Component::new(law.realize(&law.normals(rng), self.any_coefficients()));
    }
}

impl Screen for Logistic {
    fn estimate(&mut self, change: &Regrouping) -> f64 {
        let blocks = [
            &change.new[0],
            &change.new[1],
            &change.old[0],
            &change.old[1],
        ];
        let estimate = |i: usize| {
            if blocks[i].is_empty() {
                0.0
            } else {
                self.model.estimate(blocks[i])
            }
        };
        let estimates = self.model.study.map(4, estimate);
        self.power * ((estimates[0] + estimates[1]) - (estimates[2] + estimates[3]))
    }
}
