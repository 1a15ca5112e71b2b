//! Student predictives; see [`StudentColumns`]. A unit that stays put changes nothing.

use std::ops::Range;

use super::{CompactLikelihood, Seats, changes, exponentiate};
use crate::likelihood::StudentColumns;
use crate::memory;
use crate::numeric::lanes::{WIDTH, ln, vectorized};
use crate::numeric::random::Rng;
use crate::numeric::singles::{Singles, ln_abs, log_of_scale, mantissa};

#[derive(Clone, Default)]
struct Clusters {
    width: usize,
    /// By time and slot: the number of rows, and Σ ln b.
    counts: Vec<u32>,
    log_rates: Vec<f64>,
    /// By time, slot and column: the sum and the sum of squares.
    sums: Vec<[f64; 2]>,
    /// By time and block: the constant and less the exponent, then each column's m and p.
    lanes: Vec<[Singles; 2]>,
}

pub struct Student<'a> {
    times: Vec<&'a StudentColumns>,
    n_columns: usize,
    power: f32,
    now: Clusters,
    kept: Clusters,
    /// By time and block, for the unit in hand.
    constants: Vec<Singles>,
    exponents: Vec<Singles>,
}

impl<'a> Student<'a> {
    pub fn new(times: Vec<&'a StudentColumns>) -> Self {
        Self {
            n_columns: times[0].n_columns,
            times,
            power: 1.0,
            now: Clusters::default(),
            kept: Clusters::default(),
            constants: Vec::new(),
            exponents: Vec::new(),
        }
    }

    /// Adds `sign` × the unit's row to a slot's sums. `d` is the number of columns.
    #[inline(always)]
    fn shift(&mut self, unit: usize, time: usize, slot: usize, sign: i32, d: usize) {
        let (row, place) = (
            &self.times[time].values[unit * d..][..d],
            time * self.now.width * WIDTH + slot,
        );
        if row[0].is_nan() {
            return;
        }
        self.now.counts[place] = self.now.counts[place].wrapping_add_signed(sign);
        for ([sum, squares], &value) in self.now.sums[place * d..][..d].iter_mut().zip(row) {
            let signed = f64::from(sign) * f64::from(value);
            (*sum, *squares) = (*sum + signed, *squares + signed * f64::from(value));
        }
    }

    #[inline(always)]
    fn prepare(&mut self, time: usize, slot: usize, d: usize) {
        let (place, lane) = (time * self.now.width * WIDTH + slot, slot % WIDTH);
        let size = &self.times[time].by_size[self.now.counts[place] as usize];
        let (head, columns) = self.now.lanes[place / WIDTH * (d + 1)..][..d + 1].split_at_mut(1);
        let (mut log_rate, mut product) = (0.0, 1.0);
        for (&[sum, squares], [mean, precision]) in
            self.now.sums[place * d..][..d].iter().zip(columns)
        {
            let rate = 1.0 + 0.5 * (squares - sum * sum * size.spread);
            mean.0[lane] = (sum * size.spread) as f32;
            precision.0[lane] = size.scale as f32 / rate as f32;
            product *= rate;
            if d > 1 && product > 1e250 {
                log_rate += ln(std::mem::replace(&mut product, 1.0));
            }
        }
        self.now.log_rates[place] = log_rate + ln(product);
        head[0][0].0[lane] = (size.constant - 0.5 * self.now.log_rates[place]) as f32;
        head[0][1].0[lane] = -size.exponent;
    }

    /// Leaves in `out` a product of factors, of which the log predictive is constant + exponent × ln.
    #[inline(always)]
    fn multiply(
        &mut self,
        unit: usize,
        first: usize,
        homes: &[u32],
        out: &mut [Singles],
        width: usize,
        d: usize,
    ) {
        let buffers = out
            .chunks_exact_mut(width)
            .zip(self.constants.chunks_exact_mut(width))
            .zip(self.exponents.chunks_exact_mut(width));
        for ((time, &home), ((out, constants), exponents)) in (first..).zip(homes).zip(buffers) {
            let (data, home) = (self.times[time], home as usize);
            let row = &data.values[unit * d..][..d];
            if row[0].is_nan() {
                [out, constants, exponents]
                    .into_iter()
                    .for_each(|own| own.fill(Singles::splat(0.0)));
                continue;
            }
            let size = &data.by_size[self.now.counts[time * width * WIDTH + home] as usize];
            let lanes = &self.now.lanes[time * width * (d + 1)..][..width * (d + 1)];
            for (block, lanes) in lanes.chunks_exact(d + 1).enumerate() {
                let one = Singles::splat(1.0).with(block, home, size.own_one);
                let factor = |[mean, precision]: &[Singles; 2], value: f32| {
                    let gap = *mean - value;
                    gap * gap * *precision + one
                };
                let exponent = lanes[0][1].with(block, home, size.exponent - 1.0);
                let mut constant =
                    lanes[0][0] + Singles::splat(0.0).with(block, home, size.own_shift);
                let (mut product, mut done) = (factor(&lanes[1], row[0]), 1);
                let mut room = data.n_together - 1;
                while done < d {
                    if done > 1 {
                        constant = constant + exponent * product.map(log_of_scale);
                        (product, room) = (product.map(mantissa), data.n_together);
                    }
                    let end = d.min(done + room);
                    let (pairs, last) = lanes[done + 1..end + 1].as_chunks::<2>();
                    let (values, last_value) = row[done..end].as_chunks::<2>();
                    for (pair, values) in pairs.iter().zip(values) {
                        product =
                            product * (factor(&pair[0], values[0]) * factor(&pair[1], values[1]));
                    }
                    if let ([column], &[value]) = (last, last_value) {
                        product = product * factor(column, value);
                    }
                    done = end;
                }
                (out[block], constants[block], exponents[block]) = (product, constant, exponent);
            }
        }
    }

    #[inline(always)]
    fn transfer(&mut self, unit: usize, time: usize, from: usize, to: usize, d: usize) {
        self.shift(unit, time, from, -1, d);
        self.shift(unit, time, to, 1, d);
        self.prepare(time, from, d);
        self.prepare(time, to, d);
    }
}

impl CompactLikelihood for Student<'_> {
    fn follow(&mut self, seats: &Seats, _rng: &mut Rng) {
        let (d, n_blocks) = (self.n_columns, seats.blocks.len());
        self.now = Clusters {
            width: seats.width,
            counts: memory::filled(0, n_blocks * WIDTH),
            log_rates: memory::filled(0.0, n_blocks * WIDTH),
            sums: memory::filled([0.0; 2], n_blocks * WIDTH * d),
            lanes: memory::filled(Default::default(), n_blocks * (d + 1)),
        };
        for buffer in [&mut self.constants, &mut self.exponents] {
            buffer.resize(buffer.len().max(n_blocks), Singles::default());
        }
        for time in 0..seats.n_times {
            (0..seats.n_units())
                .for_each(|unit| self.shift(unit, time, seats.slot(unit, time), 1, d));
            (0..seats.width * WIDTH).for_each(|slot| self.prepare(time, slot, d));
        }
    }

    fn temper(&mut self, power: f64) {
        self.power = power as f32;
    }

    fn cost(&self, width: usize) -> f64 {
        let d = self.n_columns as f64;
        8.0 + 1.5 * d + width as f64 * (11.0 + 1.3 * d)
    }

    fn weigh(&mut self, unit: usize, first: usize, homes: &[u32], out: &mut [Singles]) {
        vectorized(
            #[inline(always)]
            || {
                match (self.now.width, self.n_columns) {
                    (2, 1) => self.multiply(unit, first, homes, out, 2, 1),
                    (width, d) => self.multiply(unit, first, homes, out, width, d),
                }
                let terms = Singles::flatten(&self.constants)
                    .iter()
                    .zip(Singles::flatten(&self.exponents));
                for (out, (constant, exponent)) in Singles::flatten_mut(out).iter_mut().zip(terms) {
                    *out = constant + exponent * ln_abs(*out);
                }
                exponentiate(out, homes, self.now.width, self.power);
            },
        );
    }

    fn settle(&mut self, unit: usize, first: usize, homes: &[u32], slots: &[u32], _: &mut Rng) {
        for (time, from, to) in changes(first, homes, slots) {
            match self.n_columns {
                1 => self.transfer(unit, time, from, to, 1),
                d => self.transfer(unit, time, from, to, d),
            }
        }
    }

    fn log_likelihood(&mut self, times: Range<usize>) -> f64 {
        let n_slots = self.now.width * WIDTH;
        let of_time = |time: usize| {
            let (by_size, places) = (
                &self.times[time].by_size,
                time * n_slots..(time + 1) * n_slots,
            );
            let of_slot = |(&count, log_rate): (&u32, &f64)| {
                let size = &by_size[count as usize];
                size.marginal - (f64::from(size.exponent) - 0.5) * log_rate
            };
            self.now.counts[places.clone()]
                .iter()
                .zip(&self.now.log_rates[places])
                .map(of_slot)
                .sum::<f64>()
        };
        times.map(of_time).sum()
    }

    fn log_density(&mut self) -> Option<f64> {
        Some(f64::from(self.power) * self.log_likelihood(0..self.times.len()))
    }

    fn snapshot(&mut self) {
        self.kept.clone_from(&self.now);
    }

    fn restore(&mut self, _seats: &Seats, _rng: &mut Rng) {
        self.now.clone_from(&self.kept);
    }
}
