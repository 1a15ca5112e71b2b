//! Forward filtering and backward sampling of one unit's slots over a run of times.
//!
//! The weights are those of [`crate::prior::informed`]'s path. Buffers run by time and block.

use std::ops::Range;

use rand::RngExt;

use super::prior::CompactPrior;
use super::seats::{Seats, Totals};
use crate::numeric::lanes::WIDTH;
use crate::numeric::random::Rng;
use crate::numeric::registers::{Native, Plain, Registers, native};
use crate::numeric::singles::Singles;
use crate::partition::UNLABELLED;

/// What a unit may do.
#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    Free,
    /// It does not stay at the first of the times.
    Loose,
    /// It keeps to the slots where the filter's mask is 1.
    Masked,
}

/// One time of the filter.
#[derive(Clone, Copy, Default)]
struct Step {
    total: f32,
    /// The weights of coming to this time by moving, and by staying for each unit of mass.
    moving: f32,
    staying: f32,
    /// The mass at the time before that has no tie, and that over the weight of a new one.
    free: f32,
    free_bonus: f32,
}

pub struct Filter {
    pub likelihood: Vec<Singles>,
    pub mask: Vec<Singles>,
    weights: Vec<Singles>,
    steps: Vec<Step>,
    native: Option<Native>,
}

impl Step {
    /// How a unit comes to the time of `cell` from the filtered weights before it, whose sum is in
    /// each lane of `total`. Also returns `staying` and `free_bonus` in each lane.
    #[inline(always)]
    fn after<R: Registers>(
        (previous, total): (&[Singles], R::Vector),
        ahead: &[[u32; WIDTH]],
        totals: &Totals,
        [moving, stay]: [f32; 2],
        prior: &CompactPrior,
        with: R,
    ) -> (Self, [R::Vector; 2]) {
        let mut free = with.matching(&previous[0], &ahead[0], UNLABELLED);
        for index in 1..previous.len() {
            free = with.add(
                free,
                with.matching(&previous[index], &ahead[index], UNLABELLED),
            );
        }
        let free = with.sum(free);
        let weight = stay * prior.stayer_tilt * prior.total(totals.n_stayers);
        let staying = with.div(with.splat(weight), total);
        let free_bonus = with.mul(free, with.splat(1.0 / prior.opening(totals.n_tied)));
        let step = Self {
            total: 0.0,
            moving,
            staying: with.first(staying),
            free: with.first(free),
            free_bonus: with.first(free_bonus),
        };
        (step, [staying, free_bonus])
    }
}

/// The last slot with a weight, at or before the one where the running sum passes `target`.
#[cold]
fn pick_in_order(weights: impl Iterator<Item = f32>, mut target: f32) -> usize {
    let mut found = 0;
    for (slot, weight) in weights.enumerate().filter(|&(_, weight)| weight > 0.0) {
        (found, target) = (slot, target - weight);
        if target < 0.0 {
            break;
        }
    }
    found
}

/// The same among the slots that are tied to none `ahead`.
#[inline(never)]
fn pick_free(weights: &[Singles], ahead: &[[u32; WIDTH]], target: f32) -> u32 {
    let pairs = Singles::flatten(weights).iter().zip(ahead.as_flattened());
    pick_in_order(
        pairs.map(|(&weight, &to)| if to == UNLABELLED { weight } else { 0.0 }),
        target,
    ) as u32
}

/// Picks a lane and then a block, without a branch to mispredict.
#[inline(always)]
fn pick(weights: &[Singles], target: f32) -> usize {
    let lanes = weights
        .iter()
        .fold(Singles::splat(0.0), |sum, &own| sum + own);
    let (mut sums, mut lane, mut block) = ([0.0; WIDTH + 1], 0, 0);
    for (index, weight) in std::hint::black_box(lanes).0.into_iter().enumerate() {
        sums[index + 1] = sums[index] + weight;
        lane += usize::from(sums[index + 1] <= target);
    }
    let mut before = sums[lane];
    for own in weights {
        before += own.0[lane % WIDTH];
        block += usize::from(before <= target);
    }
    match lane < WIDTH && block < weights.len() {
        true => block * WIDTH + lane,
        false => pick_in_order(Singles::flatten(weights).iter().copied(), target),
    }
}

impl Filter {
    pub fn new() -> Self {
        Self {
            likelihood: Vec::new(),
            mask: Vec::new(),
            weights: Vec::new(),
            steps: Vec::new(),
            native: native(),
        }
    }

    pub fn fit(&mut self, seats: &Seats) {
        for buffer in [&mut self.likelihood, &mut self.mask, &mut self.weights] {
            buffer.resize(seats.blocks.len(), Singles::default());
        }
        self.steps.resize(seats.n_times, Step::default());
    }

    /// The weight of staying on the way to `slot`, and the slot that it is tied to.
    #[inline(always)]
    fn staying(&self, seats: &Seats, time: usize, slot: usize, width: usize) -> (f32, u32) {
        let (block, step) = (seats.block(time, slot), &self.steps[time]);
        let (back, previous) = (
            block.back[slot % WIDTH],
            &self.weights[(time - 1) * width..][..width],
        );
        let mass = Singles::flatten(previous)
            .get(back as usize)
            .unwrap_or(&step.free_bonus);
        (step.staying * mass * block.inverses.0[slot % WIDTH], back)
    }

    /// For a unit that is out of its seats at `times`, with `likelihood` filled in. `width` is that
    /// of the seats, given apart so that it may be a constant.
    #[inline(always)]
    pub fn forward(
        &mut self,
        seats: &Seats,
        prior: &CompactPrior,
        unit: usize,
        times: Range<usize>,
        rule: Rule,
        width: usize,
    ) {
        match self.native {
            Some(with) => self.forward_with(seats, prior, unit, times, rule, (width, with)),
            None => self.forward_with(seats, prior, unit, times, rule, (width, Plain)),
        }
    }

    #[inline(always)]
    fn forward_with(
        &mut self,
        seats: &Seats,
        prior: &CompactPrior,
        unit: usize,
        times: Range<usize>,
        rule: Rule,
        (width, with): (usize, impl Registers),
    ) {
        let first = (rule == Rule::Masked, rule == Rule::Loose);
        let mut total = self.start(seats, prior, unit, times.start, first, (width, with));
        if !prior.is_chained {
            for time in times.skip(1) {
                self.start(seats, prior, unit, time, (first.0, false), (width, with));
            }
            return;
        }
        let end = (times.end + 1).min(seats.n_times);
        let (chances, totals, steps) = (
            &prior.chances[unit * seats.n_times..][..end],
            &seats.totals[..end],
            &mut self.steps[..end],
        );
        let (blocks, likelihood, mask) = (
            &seats.blocks[..end * width],
            &self.likelihood[..end * width],
            &self.mask[..end * width],
        );
        let weights = &mut self.weights[..end * width];
        for time in times.start + 1..end {
            let (previous, weights) =
                weights[(time - 1) * width..][..2 * width].split_at_mut(width);
            let ahead = &seats.ahead[time * seats.reach..][..width];
            let (mut step, [staying, free_bonus]) = Step::after(
                (previous, total),
                ahead,
                &totals[time],
                chances[time],
                prior,
                with,
            );
            if time < times.end {
                let moving = with.splat(step.moving);
                total = with.splat(-0.0);
                for (index, block) in blocks[time * width..][..width].iter().enumerate() {
                    let own = with.load(&likelihood[time * width + index]);
                    let mut seated = with.mul(own, with.load(&block.joins));
                    if rule == Rule::Masked {
                        seated = with.mul(seated, with.load(&mask[time * width + index]));
                    }
                    let mass = with.mul(with.gather(previous, &block.back, free_bonus), staying);
                    let stayed = with.mul(mass, with.mul(seated, with.load(&block.inverses)));
                    let weight = with.add(stayed, with.mul(seated, moving));
                    with.store(weight, &mut weights[index]);
                    total = with.add(total, weight);
                }
                total = with.sum(total);
                step.total = with.first(total);
            }
            steps[time] = step;
        }
    }

    /// Filters a time whose reference is given, and returns its total in each lane.
    #[inline(always)]
    fn start<R: Registers>(
        &mut self,
        seats: &Seats,
        prior: &CompactPrior,
        unit: usize,
        time: usize,
        (is_masked, is_loose): (bool, bool),
        (width, with): (usize, R),
    ) -> R::Vector {
        let (step, mut wanted) = (&mut self.steps[time], UNLABELLED);
        if prior.is_linked {
            (wanted, step.staying) = seats.wanted(unit, time, prior);
            step.staying = if is_loose { 0.0 } else { step.staying };
            step.moving = prior.chances[unit * seats.n_times + time][0];
        }
        let (weights, blocks) = (
            &mut self.weights[time * width..][..width],
            &seats.blocks[time * width..][..width],
        );
        let likelihood = &self.likelihood[time * width..][..width];
        let mask = &self.mask[time * width..][..width];
        let mut total = with.splat(-0.0);
        for (index, block) in blocks.iter().enumerate() {
            let mut weight = with.mul(with.load(&likelihood[index]), with.load(&block.joins));
            if is_masked {
                weight = with.mul(weight, with.load(&mask[index]));
            }
            if prior.is_linked {
                let bonus = with.matching(&block.inverses, &block.back, wanted);
                let stayed = with.mul(bonus, with.splat(step.staying));
                weight = with.mul(weight, with.add(stayed, with.splat(step.moving)));
            }
            with.store(weight, &mut weights[index]);
            total = with.add(total, weight);
        }
        total = with.sum(total);
        step.total = with.first(total);
        total
    }

    /// The log of the sum of the weights of all paths, after `forward`; NaN if there is none.
    pub fn log_normalizer(
        &self,
        seats: &Seats,
        prior: &CompactPrior,
        unit: usize,
        times: Range<usize>,
    ) -> f64 {
        let (mut product, mut log) = (1.0, 0.0);
        for step in &self.steps[times.clone()] {
            if !step.total.is_normal() {
                return f64::NAN;
            }
            product *= f64::from(step.total);
            if !(1e-200..1e200).contains(&product) {
                log += std::mem::replace(&mut product, 1.0).ln();
            }
        }
        if prior.is_chained && times.end < seats.n_times {
            let staying = self
                .staying(seats, times.end, seats.slot(unit, times.end), seats.width)
                .0;
            product *= f64::from(staying + self.steps[times.end].moving);
        }
        log + product.ln()
    }

    /// `forward` with no constraint, then `backward`.
    #[inline(always)]
    pub fn redraw(
        &mut self,
        seats: &mut Seats,
        prior: &CompactPrior,
        unit: usize,
        times: Range<usize>,
        width: usize,
        rng: &mut Rng,
    ) -> bool {
        self.forward(seats, prior, unit, times.clone(), Rule::Free, width);
        self.backward(seats, prior, unit, times, width, rng)
    }

    /// Draws the unit's slots and indicators, and seats it. Returns whether it took a spare.
    #[inline(always)]
    pub fn backward(
        &self,
        seats: &mut Seats,
        prior: &CompactPrior,
        unit: usize,
        times: Range<usize>,
        width: usize,
        rng: &mut Rng,
    ) -> bool {
        let mut has_opened = false;
        for time in times.clone().rev() {
            let (weights, mut slot) = (&self.weights[time * width..][..width], UNLABELLED);
            if prior.is_chained && time + 1 < seats.n_times {
                let (next, to) = (&self.steps[time + 1], seats.slot(unit, time + 1));
                let (staying, back) = self.staying(seats, time + 1, to, width);
                if rng.random::<f32>() * (staying + next.moving) < staying {
                    slot = back;
                    if back == UNLABELLED {
                        let ahead = &seats.ahead[(time + 1) * seats.reach..][..width];
                        slot = pick_free(weights, ahead, rng.random::<f32>() * next.free);
                    }
                    seats.tie(unit, time + 1, slot, to, prior);
                }
            }
            let step = &self.steps[time];
            let slot = match slot {
                UNLABELLED => pick(weights, rng.random::<f32>() * step.total),
                tied => tied as usize,
            };
            seats.labels[unit * seats.n_times + time] = slot as u32;
            has_opened |= seats.enter(time, slot, prior);
            if prior.is_linked && (time == times.start || !prior.is_chained) && step.staying > 0.0 {
                let staying = seats.staying(unit, time, slot, prior);
                if rng.random::<f32>() * (staying + step.moving) < staying {
                    seats.tie(unit, time, seats.origin(unit, time, prior), slot, prior);
                }
            }
        }
        has_opened
    }
}
