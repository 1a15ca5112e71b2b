//! The informed prior, as the joint density of the partitions and of who stays.

use partita_core::partition::UNLABELLED;
use partita_core::prior::informed::{self, BetaStay, FixedStay, References, StayModel, Tally};
use partita_core::prior::{Prior, Seat};
use partita_core::record::Record;

use super::{Base, Reference};
use crate::support::{IMPOSSIBLE, log_sum, restricted};

#[derive(Clone, Copy)]
pub struct Informed {
    pub center: &'static [u32],
    pub markov: bool,
    /// Repeated over the times and units. If there are none, each time's has a beta prior.
    pub stay: &'static [f64],
    pub base: Base,
}

impl Informed {
    /// By time and unit.
    pub fn fixed_stay(&self, n_times: usize) -> Vec<f64> {
        let repeated = self.stay.iter().copied().cycle();
        repeated.take(n_times * self.center.len()).collect()
    }

    /// The log probability of one time's indicators and partition, given those before.
    pub fn log_step(
        &self,
        labels: &[Vec<u32>],
        time: usize,
        stayed: &[bool],
        saved: &Record,
    ) -> f64 {
        let (n_units, now) = (self.center.len(), &labels[time]);
        let before = if self.markov && time > 0 {
            &labels[time - 1]
        } else {
            self.center
        };
        let stay = crate::support::column(saved, "stay").expect("the stay probabilities");
        let log_chance = |unit: usize| {
            let stay = if before[unit] == UNLABELLED {
                0.0
            } else {
                stay[time * n_units + unit]
            };
            if stayed[unit] { stay } else { 1.0 - stay }.ln()
        };
        let stayers: Vec<usize> = (0..n_units).filter(|&unit| stayed[unit]).collect();
        let (kept, log_base) = (restricted(now, &stayers), self.base.log_prob(now, saved));
        if kept != restricted(before, &stayers) || log_base == IMPOSSIBLE {
            return IMPOSSIBLE;
        }
        (0..n_units).map(log_chance).sum::<f64>() + log_base - self.base.log_prob(&kept, saved)
    }

    fn stayed<'a>(&self, saved: &'a Record, n_times: usize) -> std::slice::Chunks<'a, bool> {
        let n_units = self.center.len();
        saved
            .read_flags("stayed", n_times * n_units)
            .chunks(n_units)
    }
}

impl Reference for Informed {
    fn build(&self, n_units: usize, n_times: usize) -> Box<dyn Prior> {
        let gaps = vec![1.0; n_times];
        let model: Box<dyn StayModel> = if self.stay.is_empty() {
            let times = (0..n_times * n_units).map(|cell| (cell / n_units) as u32);
            let tally = Tally::new(times.collect(), &gaps);
            Box::new(BetaStay::new(tally, vec![(3.0, 3.0); n_times]))
        } else {
            Box::new(FixedStay(self.fixed_stay(n_times).into()))
        };
        let parents = References::plain_parents(n_times, self.markov);
        let references = References::new(self.center.into(), parents, gaps);
        Box::new(informed::Informed::new(
            self.base.exchangeable(n_units),
            references,
            model,
        ))
    }

    fn log_density(&self, labels: &[Vec<u32>], saved: &Record) -> f64 {
        let times = self.stayed(saved, labels.len()).enumerate();
        times
            .map(|(time, stayed)| self.log_step(labels, time, stayed, saved))
            .sum()
    }

    /// The unit's own indicators are summed out wherever they bear on its seat.
    fn log_density_for_seat(&self, labels: &[Vec<u32>], saved: &Record, seat: Seat) -> f64 {
        let step = |(time, stayed): (usize, &[bool])| {
            let mut stayed = stayed.to_vec();
            log_sum([false, true].map(|own| {
                stayed[seat.unit] = own;
                self.log_step(labels, time, &stayed, saved)
            }))
        };
        self.stayed(saved, labels.len()).enumerate().map(step).sum()
    }
}
