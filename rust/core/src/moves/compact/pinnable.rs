//! What jumps between modes need of the compact state.

use super::filter::Rule;
use super::state::Compact;
use crate::moves::workspace::{Mask, Pinnable};
use crate::numeric::random::{Rng, uniform};
use crate::numeric::singles::Singles;
use crate::partition::UNLABELLED;

impl Pinnable for Compact<'_> {
    fn slot(&self, unit: usize, time: usize) -> usize {
        self.seats.slot(unit, time)
    }

    fn size(&self, time: usize, slot: usize) -> u32 {
        self.seats.size(time, slot)
    }

    fn labels(&self) -> Vec<u32> {
        self.seats.labels.clone()
    }

    fn adopt(&mut self, labels: &[u32], stayed: &[bool], rng: &mut Rng) {
        self.seats.labels.copy_from_slice(labels);
        self.seats.stayed.copy_from_slice(stayed);
        self.seats.recount(&self.prior, false);
        self.follow_seats(rng);
    }

    fn log_density(&mut self) -> f64 {
        self.seats.log_prior(&self.prior) + self.likelihood.log_density().expect("it is pinnable")
    }

    fn switch(&mut self, unit: usize, mask: Mask, is_pinning: bool, rng: &mut Rng) -> Option<f64> {
        for (time, row) in self.filter.mask.chunks_mut(self.seats.width).enumerate() {
            mask(time, Singles::flatten_mut(row));
        }
        let (rules, sign) = match is_pinning {
            true => ([Rule::Free, Rule::Masked], 1.0),
            false => ([Rule::Masked, Rule::Free], -1.0),
        };
        Some(sign * self.change_rule(unit, 0..self.seats.n_times, rules, rng)?)
    }

    /// Those that move come first, so that no tie is left in the way of those that stay.
    fn switch_indicators(&mut self, stayed: &[bool], mut rng: Option<&mut Rng>) -> f64 {
        let Compact { seats, prior, .. } = self;
        let with =
            |value: bool| (0..prior.chances.len()).filter(move |&cell| stayed[cell] == value);
        let mut cells: Vec<usize> = with(false).chain(with(true)).collect();
        if rng.is_some() {
            cells.reverse();
        }
        let (mut log_chance, mut product) = (0.0, 1.0);
        for cell in cells {
            let (unit, time) = (cell / seats.n_times, cell % seats.n_times);
            let slot = seats.slot(unit, time);
            seats.release(unit, time, prior);
            let weights = [
                prior.chances[cell][0],
                seats.staying(unit, time, slot, prior),
            ]
            .map(f64::from);
            let total = weights[0] + weights[1];
            product *= weights[usize::from(stayed[cell])] / total;
            if product < 1e-200 {
                log_chance += std::mem::replace(&mut product, 1.0f64).ln();
            }
            let stays = rng
                .as_mut()
                .map_or(stayed[cell], |rng| uniform(rng) * total < weights[1]);
            if stays && weights[1] > 0.0 {
                seats.tie(unit, time, seats.origin(unit, time, prior), slot, prior);
            }
        }
        self.tally.spend(25.0 * self.prior.chances.len() as f64);
        log_chance + product.ln()
    }

    fn possible_stayers(&self, labels: &[u32]) -> Vec<bool> {
        let Self { seats, prior, .. } = self;
        let can_stay = |cell: usize| {
            let (unit, time) = (cell / seats.n_times, cell % seats.n_times);
            let from = if prior.is_chained && time > 0 {
                labels[cell - 1]
            } else {
                prior.center[unit]
            };
            prior.chances[cell][1] > 0.0
                && from != UNLABELLED
                && seats.target(time, from) == labels[cell]
        };
        (0..labels.len())
            .map(|cell| prior.is_linked && can_stay(cell))
            .collect()
    }
}
