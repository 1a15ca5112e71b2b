//! One kernel, and its parameters in each slot.

use super::kernel::{Group, Kernel, Member};
use super::laplace::{Laplace, log_target};
use super::patterns::Patterns;
use crate::memory;
use crate::numeric::lanes::{Lanes, WIDTH};
use crate::numeric::random::{Rng, normal};
use crate::partition::{Members, Regrouping};

#[derive(Clone)]
pub struct Factor<K: Kernel> {
    pub kernel: K,
    pub patterns: Patterns,
    pub width: usize,
    /// By slot. While the factor is off, all units are under `pooled` instead.
    parameters: Vec<f64>,
    pub pooled: Vec<f64>,
    /// Eight slots to a vector.
    prepared: Vec<Lanes>,
    /// In a blocked sweep: the log likelihoods of each eight slots, by pattern.
    pub table: Vec<Lanes>,
    /// For the two sides of a regrouping.
    proposed: [Vec<f64>; 2],
    /// Whether the last regrouping came with a rival.
    has_rival: bool,
    laplace: Laplace<K::Curvature>,
    scratch: Vec<f64>,
}

impl<K: Kernel> Factor<K> {
    pub fn new(kernel: K) -> Self {
        let means = kernel.prior().0.to_vec();
        Self {
            patterns: Patterns::new(&kernel),
            table: Vec::new(),
            width: means.len(),
            parameters: Vec::new(),
            prepared: Vec::new(),
            proposed: [means.clone(), means.clone()],
            has_rival: false,
            pooled: means,
            laplace: Laplace::default(),
            scratch: vec![0.0; kernel.n_prepared()],
            kernel,
        }
    }

    pub fn of_slot(&self, slot: usize) -> &[f64] {
        &self.parameters[slot * self.width..][..self.width]
    }

    /// Keeps the slots that are there, so it also shrinks.
    pub fn resize(&mut self, n_slots: usize) {
        memory::resize(&mut self.parameters, n_slots * self.width, 0.0);
        let len = n_slots / WIDTH * self.scratch.len();
        memory::resize(&mut self.prepared, len, Lanes::splat(1.0));
    }

    pub fn set(&mut self, slot: usize, parameters: &[f64]) {
        self.parameters[slot * self.width..][..self.width].copy_from_slice(parameters);
        self.kernel.prepare(parameters, &mut self.scratch);
        let interleaved = &mut self.prepared[slot / WIDTH * self.scratch.len()..];
        for (lanes, &value) in interleaved.iter_mut().zip(&self.scratch) {
            lanes.0[slot % WIDTH] = value;
        }
    }

    pub fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        let (means, precisions) = self.kernel.prior();
        let draw = |(mean, precision): (&f64, &f64)| mean + normal(rng) / precision.sqrt();
        let drawn: Vec<f64> = means.iter().zip(precisions).map(draw).collect();
        self.set(slot, &drawn);
    }

    /// The unit's log likelihood in the slots from 8 × `block`.
    #[inline(always)]
    pub fn predict(&self, unit: usize, block: usize) -> Lanes {
        let len = self.scratch.len();
        self.kernel
            .predict(unit, &self.prepared[block * len..][..len])
    }

    /// The first `n_clusters` slots, with their members and parameters.
    pub fn groups(&mut self, members: &Members, n_clusters: usize) -> Vec<Group> {
        let group = |slot| {
            (
                self.patterns.tally(members.of(slot)),
                self.of_slot(slot).to_vec(),
            )
        };
        (0..n_clusters).map(group).collect()
    }

    /// ln (prior × likelihood / proposal) of `parameters`, which are first drawn if there is `rng`.
    pub fn log_weight(
        &mut self,
        members: &[Member],
        parameters: &mut [f64],
        power: f64,
        rng: Option<&mut Rng>,
    ) -> f64 {
        self.laplace.fit(&self.kernel, members, power);
        if let Some(rng) = rng {
            self.laplace.draw(parameters, rng);
        }
        log_target(&self.kernel, members, parameters, power) - self.laplace.log_density(parameters)
    }

    /// The same over several groups.
    pub fn log_weights(
        &mut self,
        groups: &mut [Group],
        power: f64,
        mut rng: Option<&mut Rng>,
    ) -> f64 {
        let of_group = |(members, parameters): &mut Group| {
            self.log_weight(members, parameters, power, rng.as_deref_mut())
        };
        groups.iter_mut().map(of_group).sum()
    }

    /// The log likelihood of the units that `change` leaves alone, with the kernel's constant.
    fn log_likelihood_beside(&self, change: &Regrouping, labels: &[u32]) -> f64 {
        let mut is_member = vec![false; labels.len()];
        (change.old.iter().flatten()).for_each(|&unit| is_member[unit as usize] = true);
        let others = labels.iter().enumerate().filter(|own| !is_member[own.0]);
        let of_unit = |(unit, &slot): (usize, &u32)| {
            (self.kernel).log_likelihood(&[(unit, 1.0)], self.of_slot(slot as usize))
        };
        others.map(of_unit).sum::<f64>() + self.kernel.log_constant()
    }

    /// Its part in [`crate::likelihood::Likelihood::propose`].
    pub fn propose(
        &mut self,
        change: &Regrouping,
        labels: &[u32],
        power: f64,
        rng: &mut Rng,
    ) -> f64 {
        let rival = self.kernel.propose_rival(labels, change, rng);
        let (mut log_ratio, mut proposed) = (rival.unwrap_or(0.0), self.proposed.clone());
        self.has_rival = rival.is_some() && log_ratio.is_finite();
        if !log_ratio.is_finite() {
            return f64::NEG_INFINITY;
        }
        for side in (0..2).filter(|&side| !change.old[side].is_empty()) {
            proposed[side].copy_from_slice(self.of_slot(change.slots[side]));
            let members = self.patterns.tally(&change.old[side]);
            log_ratio -= self.log_weight(&members, &mut proposed[side], power, None);
        }
        if self.has_rival {
            log_ratio -= power * self.log_likelihood_beside(change, labels);
            self.kernel.swap_with_rival();
            log_ratio += power * self.log_likelihood_beside(change, labels);
        }
        for side in (0..2).filter(|&side| !change.new[side].is_empty()) {
            let members = self.patterns.tally(&change.new[side]);
            log_ratio += self.log_weight(&members, &mut proposed[side], power, Some(rng));
        }
        if self.has_rival {
            self.kernel.swap_with_rival();
        }
        self.proposed = proposed;
        log_ratio
    }

    pub fn accept(&mut self, change: &Regrouping) {
        if std::mem::take(&mut self.has_rival) {
            self.kernel.swap_with_rival();
        }
        for (parameters, &slot) in self.proposed.clone().iter().zip(&change.slots) {
            self.set(slot, parameters);
        }
    }

    pub fn update(&mut self, groups: &mut [Group], power: f64, rng: &mut Rng) {
        for (members, parameters) in groups.iter_mut() {
            self.laplace
                .update(&self.kernel, members, parameters, power, rng);
        }
        self.kernel.update(groups, power, rng);
    }
}
