//! The stayers of one time, which tie its clusters to those of its reference.

use std::hint::select_unpredictable;

use crate::eppf::Seating;
use crate::numeric::random::{Rng, uniform};
use crate::partition::{Clustering, UNLABELLED};

/// A slot with stayers is *tied* to the one slot of the reference that held them. All other
/// slots, on either side, are *free* and compatible with each other.
#[derive(Clone, Default)]
pub struct Link {
    /// Stayers per slot.
    sizes: Vec<u32>,
    n_stayers: usize,
    n_tied: usize,
    /// For each slot its reference slot, and the reverse; `UNLABELLED` when free.
    pub back: Vec<u32>,
    pub ahead: Vec<u32>,
    /// One over the probability that the base puts a further stayer in each slot's class.
    pub bonuses: Vec<f64>,
}

impl Link {
    pub fn sizes(&self) -> &[u32] {
        &self.sizes
    }

    /// `clone_from`, without allocating.
    pub fn copy_from(&mut self, other: &Self) {
        self.sizes.clone_from(&other.sizes);
        self.back.clone_from(&other.back);
        self.ahead.clone_from(&other.ahead);
        (self.n_stayers, self.n_tied) = (other.n_stayers, other.n_tied);
    }

    pub fn rebuild(&mut self, reference: &[u32], labels: &[u32], stayed: &[bool]) {
        self.sizes.clear();
        self.back.clear();
        self.ahead.clear();
        (self.n_stayers, self.n_tied) = (0, 0);
        for ((&from, &to), _) in reference
            .iter()
            .zip(labels)
            .zip(stayed)
            .filter(|(_, s)| **s)
        {
            self.add(from, to as usize);
        }
    }

    #[inline]
    pub fn add(&mut self, from: u32, to: usize) {
        if self.sizes.len() <= to {
            self.resize(to + 1);
        }
        if self.sizes[to] == 0 {
            if self.ahead.len() <= from as usize {
                self.ahead.resize(from as usize + 1, UNLABELLED);
            }
            (self.back[to], self.ahead[from as usize]) = (from, to as u32);
            self.n_tied += 1;
        }
        self.sizes[to] += 1;
        self.n_stayers += 1;
    }

    #[inline]
    pub fn remove(&mut self, slot: usize) {
        self.sizes[slot] -= 1;
        self.n_stayers -= 1;
        if self.sizes[slot] == 0 {
            let from = std::mem::replace(&mut self.back[slot], UNLABELLED);
            self.ahead[from as usize] = UNLABELLED;
            self.n_tied -= 1;
        }
    }

    fn resize(&mut self, n_slots: usize) {
        self.sizes.resize(n_slots, 0);
        self.back.resize(n_slots, UNLABELLED);
    }

    /// Computes `bonuses` for the present stayers.
    #[inline(always)]
    pub fn prepare(&mut self, seating: &mut Seating, n_slots: usize) {
        self.resize(n_slots);
        self.bonuses.resize(n_slots, 0.0);
        seating.inverse_chances(
            &self.sizes,
            self.n_stayers + 1,
            self.n_tied,
            &mut self.bonuses,
        );
    }

    /// Multiplies each of the first `weights` by its slot's weight under a product form and by
    /// 1 − a + a × bonus × `compatible(the slot's reference slot)`, and notes those bonuses.
    /// Returns the sum, and the part of it in slots that are free of the `next` link.
    #[inline(always)]
    pub fn weigh(
        &mut self,
        seating: &mut Seating,
        partition: &Clustering,
        stay: f64,
        compatible: impl Fn(u32) -> f64,
        next: &[u32],
        weights: &mut [f64],
    ) -> (f64, f64) {
        self.resize(partition.n_slots());
        self.bonuses.resize(partition.n_slots(), 0.0);
        let (scale, inverse_open) = seating.total_and_inverse_open(self.n_stayers + 1, self.n_tied);
        seating.by_size(partition.n_units(), partition.n_clusters());
        let (joins, inverses) = seating.tables(inverse_open);
        let n = weights.len();
        let (sizes, stayers, back) = (&partition.sizes()[..n], &self.sizes[..n], &self.back[..n]);
        let (bonuses, mut total, mut free) = (&mut self.bonuses[..n], 0.0, 0.0);
        for slot in 0..n {
            bonuses[slot] = scale * inverses[stayers[slot] as usize];
            let reaching = 1.0 - stay + stay * bonuses[slot] * compatible(back[slot]);
            weights[slot] *= joins[sizes[slot] as usize] * reaching;
            total += weights[slot];
            let is_free = next.get(slot).is_none_or(|&to| to == UNLABELLED);
            free += select_unpredictable(is_free, weights[slot], 0.0);
        }
        (total, free)
    }

    #[inline]
    pub fn target(&self, from: u32) -> u32 {
        self.ahead.get(from as usize).copied().unwrap_or(UNLABELLED)
    }

    /// How many stay from a slot of the reference.
    #[inline]
    pub fn stayers_from(&self, from: u32) -> usize {
        self.sizes
            .get(self.target(from) as usize)
            .map_or(0, |&n| n as usize)
    }

    #[inline]
    pub fn is_compatible(&self, from: u32, to: usize) -> bool {
        match self.back[to] {
            UNLABELLED => self.target(from) == UNLABELLED,
            tied => tied == from,
        }
    }

    /// What staying multiplies a unit's weight by, when it goes `from` one slot `to` another.
    #[inline]
    pub fn bonus(&self, from: u32, to: usize) -> f64 {
        if self.is_compatible(from, to) {
            self.bonuses[to]
        } else {
            0.0
        }
    }

    #[inline]
    pub fn draw_stays(&self, stay: f64, from: u32, to: usize, rng: &mut Rng) -> bool {
        let staying = stay * self.bonus(from, to);
        uniform(rng) * (1.0 - stay + staying) < staying
    }
}
