//! The seats among which a sweep chooses.

use crate::likelihood::Regime;
use crate::moves::State;
use crate::numeric::random::{Rng, below};

/// The slots that a sweep offers at one time: the clusters, and m empty *auxiliary* slots that
/// share the weight of a new cluster.
///
/// A unit that was alone leaves its parameters behind as one of the auxiliaries. The others are
/// redrawn for every unit in Neal's algorithm 8, and only when taken in Favaro and Teh's variant.
#[derive(Clone, Default)]
pub struct Offer {
    time: usize,
    auxiliaries: Vec<usize>,
    /// Per slot: 0 if occupied, −ln m and any tilt if auxiliary, and −∞ otherwise.
    log_shares: Vec<f64>,
    auxiliary_share: f64,
    redraw_for_each_unit: bool,
}

impl Offer {
    pub fn open(&mut self, state: &mut State, time: usize, regime: Regime, rng: &mut Rng) {
        state.is_canonical = false;
        let m = state.likelihoods[time].kept_parameters().map_or(1, |own| {
            own.set_regime(regime, rng);
            own.n_auxiliaries().max(1)
        });
        (self.time, self.auxiliary_share) = (time, state.heat.cluster_tilt - (m as f64).ln());
        self.redraw_for_each_unit = regime == Regime::Kept;
        let share = |&size: &u32| if size > 0 { 0.0 } else { f64::NEG_INFINITY };
        self.log_shares.clear();
        self.log_shares
            .extend(state.partitions[time].sizes().iter().map(share));
        self.auxiliaries.clear();
        for _ in 0..m {
            let slot = self.fresh_auxiliary(state, rng);
            self.auxiliaries.push(slot);
        }
    }

    pub fn close(&self, state: &mut State, rng: &mut Rng) {
        if let Some(own) = state.likelihoods[self.time].kept_parameters() {
            own.set_regime(Regime::Collapsed, rng);
        }
    }

    fn fresh_auxiliary(&mut self, state: &mut State, rng: &mut Rng) -> usize {
        let slot = state.empty_slot(self.time, |slot| self.log_shares[slot].is_infinite());
        self.log_shares
            .resize(state.partitions[self.time].n_slots(), f64::NEG_INFINITY);
        self.log_shares[slot] = self.auxiliary_share;
        if let Some(own) = state.likelihoods[self.time].kept_parameters() {
            own.draw_prior(slot, rng);
        }
        slot
    }

    /// Takes `unit` from its slot, which is returned, and writes the likelihood's log weights.
    /// The prior is not told.
    #[inline]
    pub fn unseat(
        &mut self,
        state: &mut State,
        unit: usize,
        out: &mut Vec<f64>,
        rng: &mut Rng,
    ) -> usize {
        let likelihood = &mut state.likelihoods[self.time];
        let slot = state.partitions[self.time].remove(unit);
        likelihood.remove(unit, slot);
        if self.redraw_for_each_unit
            && let Some(own) = likelihood.kept_parameters()
        {
            for &slot in &self.auxiliaries {
                own.draw_prior(slot, rng);
            }
        }
        if state.partitions[self.time].sizes()[slot] == 0 {
            let replaced = below(self.auxiliaries.len(), rng);
            self.log_shares[self.auxiliaries[replaced]] = f64::NEG_INFINITY;
            self.log_shares[slot] = self.auxiliary_share;
            self.auxiliaries[replaced] = slot;
        }
        out.clone_from(&self.log_shares);
        likelihood.add_log_weights(unit, out);
        slot
    }

    #[inline]
    pub fn seat(&mut self, state: &mut State, unit: usize, slot: usize, rng: &mut Rng) {
        state.partitions[self.time].add(unit, slot);
        state.likelihoods[self.time].add(unit, slot, rng);
        if state.partitions[self.time].sizes()[slot] == 1 {
            self.log_shares[slot] = 0.0;
            self.auxiliaries.retain(|&auxiliary| auxiliary != slot);
            let replacement = self.fresh_auxiliary(state, rng);
            self.auxiliaries.push(replacement);
        }
    }
}
