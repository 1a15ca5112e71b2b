//! Normal predictives for clusters that keep their σ; see [`NormalClusters`].
//!
//! The one spare carries a σ from the prior, as in Favaro and Teh's variant of algorithm 8.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::{CompactLikelihood, Seats, changes};
use crate::likelihood::{HierarchicalGaussian, NormalClusters};
use crate::numeric::lanes::{Lanes, WIDTH, larger, vectorized};
use crate::numeric::random::{Rng, log_uniform, uniform};
use crate::numeric::singles::{Singles, exponentiate_all, ln_abs};

/// Beyond these a log density could leave the range of single precision.
const SMALLEST_SIGMA: f64 = 1e-12;
const LARGEST_SCALE: f64 = 1e15;
const FURTHEST: f64 = 1e6;
/// In ln σ, for a cluster with no data.
const LONGEST_STEP: f64 = 2.4;

#[derive(Clone, Copy, Default)]
struct Slot {
    /// Count, sum and sum of squares, about θ.
    moments: [f64; 3],
    sigma: f64,
    /// A member's log predictive, were it left out, is constant − precision × (y − mean)².
    own_mean: f64,
    own_precision: f64,
    own_constant: f64,
}

/// Eight slots' predictives. A mean is the sum of two parts, so that a tiny σ loses nothing.
#[derive(Clone, Copy, Default)]
struct Block {
    means: [Singles; 2],
    precisions: Singles,
    constants: Singles,
}

#[derive(Clone, Default)]
struct Clusters {
    width: usize,
    /// By time.
    slots: Vec<Slot>,
    blocks: Vec<Block>,
}

pub struct Normal<'a> {
    times: Vec<NormalClusters<'a>>,
    power: f64,
    now: Clusters,
    kept: Clusters,
    occupied: Vec<(usize, usize)>,
}

#[inline(always)]
fn in_two_parts(value: f64) -> [f32; 2] {
    [value as f32, (value - f64::from(value as f32)) as f32]
}

/// Of values whose mean is N(0, τ²), without powers of 2π.
fn log_marginal(moments: &[f64; 3], sigma: f64, tau: f64) -> f64 {
    // A slot that was never offered has no σ.
    if moments[0] == 0.0 {
        return 0.0;
    }
    HierarchicalGaussian::log_marginal(moments, sigma, 0.0, tau * tau)
}

impl<'a> Normal<'a> {
    pub fn suits(own: &NormalClusters) -> bool {
        let is_plain =
            |&[count, sum, _]: &[f64; 3]| count <= 1.0 && (sum - own.theta).abs() < FURTHEST;
        own.sigma_range.0 >= SMALLEST_SIGMA
            && own.sigma_range.1.max(own.tau) <= LARGEST_SCALE
            && own.moments.iter().all(is_plain)
    }

    pub fn new(times: Vec<NormalClusters<'a>>) -> Self {
        Self {
            times,
            power: 1.0,
            now: Clusters::default(),
            kept: Clusters::default(),
            occupied: Vec::new(),
        }
    }

    #[inline(always)]
    fn place(&self, time: usize, slot: usize) -> usize {
        time * self.now.width * WIDTH + slot
    }

    #[inline(always)]
    fn shift(&mut self, unit: usize, time: usize, slot: usize, sign: f64) {
        let ([count, sum, _], place) = (self.times[time].moments[unit], self.place(time, slot));
        let (value, moments) = (
            sum - self.times[time].theta,
            &mut self.now.slots[place].moments,
        );
        let (sign, [n, sum, squares]) = (sign * count, *moments);
        *moments = match n + sign {
            0.0 => [0.0; 3],
            n => [n, sum + sign * value, squares + sign * value * value],
        };
    }

    #[inline(always)]
    fn prepare(&mut self, time: usize, slot: usize) {
        let (place, prior) = (self.place(time, slot), self.times[time].tau.powi(2));
        let (own, block) = (
            &mut self.now.slots[place],
            &mut self.now.blocks[place / WIDTH],
        );
        let ([n, sum, _], noise, lane) = (own.moments, own.sigma * own.sigma, slot % WIDTH);
        let spread = noise + n * prior;
        let (mean, half) = (sum * prior / spread, 0.5 * spread / noise);
        let precision = (half / (spread + prior)) as f32;
        // The predictive with one member left out, which for a lone one is the prior's.
        let rest = noise + (n - 1.0).max(0.0) * prior;
        let own_precision = select_unpredictable(n > 1.0, half / rest, 0.5 / (noise + prior));
        let own_height = (0.5 * rest / (spread * noise)) as f32;
        let constants = [precision, own_height].map(|height| 0.5 * ln_abs(height));
        [block.means[0].0[lane], block.means[1].0[lane]] = in_two_parts(mean);
        (block.precisions.0[lane], block.constants.0[lane]) = (precision, constants[0]);
        own.own_mean = select_unpredictable(n > 1.0, mean, 0.0);
        (own.own_precision, own.own_constant) = (own_precision, constants[1].into());
    }

    /// For up to a vector of times and slots.
    #[inline(always)]
    fn step_sigmas(&mut self, places: &[(usize, usize)], rng: &mut Rng) {
        let [mut n, mut sum, mut squares, mut sigma, mut tau, mut draws] = [Lanes::splat(1.0); 6];
        for (lane, &(time, slot)) in places.iter().enumerate() {
            let own = &self.now.slots[self.place(time, slot)];
            [n.0[lane], sum.0[lane], squares.0[lane]] = own.moments;
            (sigma.0[lane], tau.0[lane]) = (own.sigma, self.times[time].tau);
            draws.0[lane] = 2.0 * uniform(rng) - 1.0;
        }
        let step = draws * LONGEST_STEP / (n * self.power + 1.0).map(f64::sqrt);
        let proposed = sigma * step.exp();
        let between = sum * sum / n.map(|n| larger(n, 1.0));
        let scatter =
            (squares - between).zip(n, |own, n| if n > 1.0 { larger(own, 0.0) } else { 0.0 });
        let [noise, new_noise] = [sigma * sigma, proposed * proposed];
        let [spread, new_spread] = [noise + n * tau * tau, new_noise + n * tau * tau];
        let deviance = (n - 1.0) * step * 2.0
            + (new_spread / spread).ln()
            + scatter * (noise - new_noise) / (noise * new_noise)
            + between * (noise - new_noise) / (spread * new_spread);
        let log_ratio = step - deviance * (0.5 * self.power);
        for (lane, &(time, slot)) in places.iter().enumerate() {
            let ((low, high), place) = (self.times[time].sigma_range, self.place(time, slot));
            if (log_ratio.0[lane] > log_uniform(rng)) & (low..=high).contains(&proposed.0[lane]) {
                self.now.slots[place].sigma = proposed.0[lane];
                self.prepare(time, slot);
            }
        }
    }

    /// Relative to the homes', and times the power.
    #[inline(always)]
    fn fill_logs(
        &self,
        unit: usize,
        first: usize,
        homes: &[u32],
        out: &mut [Singles],
        width: usize,
    ) {
        for ((time, &home), out) in (first..).zip(homes).zip(out.chunks_exact_mut(width)) {
            let ([count, sum, _], home) = (self.times[time].moments[unit], home as usize);
            let (value, own) = (
                sum - self.times[time].theta,
                &self.now.slots[time * width * WIDTH + home],
            );
            let at_home =
                (own.own_constant - own.own_precision * (value - own.own_mean).powi(2)) as f32;
            let [high, low] = in_two_parts(value);
            for (index, (out, block)) in out
                .iter_mut()
                .zip(&self.now.blocks[time * width..][..width])
                .enumerate()
            {
                let gap = (block.means[0] - high) + (block.means[1] - low);
                let log = (block.constants - at_home) - gap * gap * block.precisions;
                *out = log.with(index, home, 0.0) * (count * self.power) as f32;
            }
        }
    }
}

impl CompactLikelihood for Normal<'_> {
    fn follow(&mut self, seats: &Seats, rng: &mut Rng) {
        let fresh = Clusters {
            width: seats.width,
            slots: vec![Slot::default(); seats.blocks.len() * WIDTH],
            blocks: vec![Block::default(); seats.blocks.len()],
        };
        let old = std::mem::replace(&mut self.now, fresh);
        for time in 0..seats.n_times {
            (0..seats.n_units())
                .for_each(|unit| self.shift(unit, time, seats.slot(unit, time), 1.0));
            for slot in (0..seats.width * WIDTH).filter(|&slot| seats.size(time, slot) > 0) {
                let place = self.place(time, slot);
                self.now.slots[place].sigma = match old.width {
                    0 => self.times[time].sigmas[slot],
                    width => old.slots[time * width * WIDTH + slot].sigma,
                };
                self.prepare(time, slot);
            }
            self.offer(time, seats.totals[time].spare as usize, rng);
        }
    }

    fn temper(&mut self, power: f64) {
        self.power = power;
    }

    fn cost(&self, width: usize) -> f64 {
        40.0 + 7.0 * width as f64
    }

    fn weigh(&mut self, unit: usize, first: usize, homes: &[u32], out: &mut [Singles]) {
        vectorized(
            #[inline(always)]
            || {
                match self.now.width {
                    2 => self.fill_logs(unit, first, homes, out, 2),
                    width => self.fill_logs(unit, first, homes, out, width),
                }
                exponentiate_all(out);
            },
        );
    }

    fn settle(&mut self, unit: usize, first: usize, homes: &[u32], slots: &[u32], _: &mut Rng) {
        for (time, from, to) in changes(first, homes, slots) {
            for (slot, sign) in [(from, -1.0), (to, 1.0)] {
                self.shift(unit, time, slot, sign);
                self.prepare(time, slot);
            }
        }
    }

    fn log_likelihood(&mut self, times: Range<usize>) -> f64 {
        let of_time = |time: usize| {
            let slots = &self.now.slots[self.place(time, 0)..self.place(time + 1, 0)];
            slots
                .iter()
                .map(|own| log_marginal(&own.moments, own.sigma, self.times[time].tau))
                .sum::<f64>()
        };
        times.map(of_time).sum()
    }

    fn snapshot(&mut self) {
        self.kept.clone_from(&self.now);
    }

    fn restore(&mut self, _seats: &Seats, _rng: &mut Rng) {
        self.now.clone_from(&self.kept);
    }

    fn close(mut self: Box<Self>) {
        let by_time = self.now.slots.chunks(self.now.width * WIDTH);
        for (own, slots) in self.times.iter_mut().zip(by_time) {
            own.sigmas.clear();
            own.sigmas.extend(slots.iter().map(|slot| slot.sigma));
        }
    }

    #[inline(always)]
    fn offer(&mut self, time: usize, slot: usize, rng: &mut Rng) {
        let ((low, high), place) = (self.times[time].sigma_range, self.place(time, slot));
        self.now.slots[place].sigma = low + (high - low) * uniform(rng);
        self.prepare(time, slot);
    }

    /// A Metropolis step on each ln σ.
    fn refresh(&mut self, seats: &Seats, times: Range<usize>, rng: &mut Rng) {
        let mut occupied = std::mem::take(&mut self.occupied);
        occupied.clear();
        for time in times.clone() {
            let slots = (0..seats.width * WIDTH).filter(|&slot| seats.size(time, slot) > 0);
            occupied.extend(slots.map(|slot| (time, slot)));
        }
        vectorized(
            #[inline(always)]
            || {
                for some in occupied.chunks(WIDTH) {
                    self.step_sigmas(some, rng);
                }
                for time in times {
                    self.offer(time, seats.totals[time].spare as usize, rng);
                }
            },
        );
        self.occupied = occupied;
    }
}
