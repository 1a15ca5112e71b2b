//! Exact draws from the Pólya-gamma distribution PG(1, z), for every finite z.
//!
//! 4 PG(1, z) has density ∝ exp(−c²x/2) f(x), with c = |z|/2 and f the density of the time at
//! which Brownian motion leaves (−1, 1). Twice the density of the time at which it hits 1 bounds
//! f, and the same tilt turns that into the inverse Gaussian with mean 1/c. So propose from that
//! and accept with probability f / bound, which is 1 / (1 + e^−|z|) ≥ ½ on average. No normal
//! CDF is needed, nothing cancels at large z, and eight proposals go through at once.

use std::f64::consts::PI;

use super::lanes::{Lanes, WIDTH, vectorized};
use super::random::{Rng, normal, uniform};

use crate::interrupt;

/// Where one series for f hands over to the other; each is then exact to rounding.
const HANDOVER: f64 = 4.0;
/// Beyond the handover the chance of acceptance falls from just under this.
const TAIL_BOUND: f64 = 0.13;
const BATCH: usize = 256;

#[cold]
fn acceptance_in_tail(x: f64) -> f64 {
    (0.5 * PI * x).sqrt().powi(3) * (0.5 / x - PI * PI * x / 8.0).exp()
}

/// Eight proposals for 4 PG(1, 2c), and the chance of keeping each one below the handover.
#[inline(always)]
fn propose(c: Lanes, normals: Lanes, uniforms: Lanes) -> (Lanes, Lanes) {
    let squares = normals * normals;
    // One over the smaller root of Michael, Schucany and Haas, in a form that cannot cancel.
    let inverse = c + squares * 0.5 + normals.map(f64::abs) * (c + squares * 0.25).map(f64::sqrt);
    let excess = uniforms * (inverse + c) - inverse;
    let other = c * (c / inverse);
    let mut rate = inverse;
    for lane in 0..WIDTH {
        rate.0[lane] = if excess.0[lane] < 0.0 {
            inverse.0[lane]
        } else {
            other.0[lane]
        };
    }
    // 1 − 3q + 5q³ − 7q⁶ + …; the floor keeps the powers of q clear of subnormal numbers.
    let q = (rate * -4.0)
        .map(|x| if x < -40.0 { -40.0 } else { x })
        .exp();
    let mut powers = [q; 8];
    for n in 1..8 {
        powers[n] = powers[n - 1] * q;
    }
    let mut series = Lanes::splat(17.0);
    for n in (0..8).rev() {
        series = Lanes::splat((2 * n + 1) as f64) - powers[n] * series;
    }
    (Lanes::splat(1.0) / rate, series)
}

/// Replaces each z in `values` with a draw from PG(1, z). A z that is not finite gives 0.
pub fn draw_in_place(values: &mut [f64], rng: &mut Rng) {
    let mut pending = [0u8; BATCH];
    let [
        mut halves,
        mut normals,
        mut uniforms,
        mut proposals,
        mut chances,
    ] = [[1.0; BATCH]; 5];
    for values in values.chunks_mut(BATCH) {
        let mut n_pending = 0;
        for (index, z) in values.iter_mut().enumerate() {
            (pending[n_pending], halves[n_pending]) = (index as u8, 0.5 * z.abs());
            n_pending += usize::from(z.is_finite());
            *z = 0.0;
        }
        while n_pending > 0 {
            for i in 0..n_pending {
                (normals[i], uniforms[i]) = (normal(rng), uniform(rng));
            }
            vectorized(
                #[inline(always)]
                || {
                    let [halves, normals, uniforms] =
                        [&halves, &normals, &uniforms].map(|input| input.as_chunks::<WIDTH>().0);
                    for block in 0..n_pending.div_ceil(WIDTH) {
                        let (x, chance) = propose(
                            Lanes(halves[block]),
                            Lanes(normals[block]),
                            Lanes(uniforms[block]),
                        );
                        (
                            proposals.as_chunks_mut().0[block],
                            chances.as_chunks_mut().0[block],
                        ) = (x.0, chance.0);
                    }
                },
            );
            let mut n_rejected = 0;
            for i in 0..n_pending {
                let (x, level) = (proposals[i], uniform(rng));
                let mut accepted = (x <= HANDOVER) & (level < chances[i]);
                if (x > HANDOVER) & (level < TAIL_BOUND) {
                    accepted = level < acceptance_in_tail(x);
                }
                // A rejected draw is overwritten in a later round.
                values[pending[i] as usize] = 0.25 * x;
                (pending[n_rejected], halves[n_rejected]) = (pending[i], halves[i]);
                n_rejected += usize::from(!accepted);
            }
            n_pending = n_rejected;
        }
    }
}

/// Replaces each z with a draw from PG(count, z), as a sum of `count` draws.
pub fn draw_sums_in_place(values: &mut [f64], counts: &[f64], rng: &mut Rng) {
    let mut copies = Vec::new();
    if counts.iter().all(|&count| count <= 1.0) {
        draw_in_place(values, rng);
        return values
            .iter_mut()
            .zip(counts)
            .for_each(|(value, count)| *value *= count);
    }
    for (value, &count) in values.iter_mut().zip(counts) {
        let (z, mut left) = (std::mem::take(value), count as usize);
        while left > 0 {
            interrupt::check();
            copies.clear();
            copies.resize(left.min(4096), z);
            draw_in_place(&mut copies, rng);
            *value += copies.iter().sum::<f64>();
            left -= copies.len();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_series_meet_at_the_handover() {
        let (x, chance) = propose(
            Lanes::splat(1.0 / HANDOVER),
            Lanes::splat(0.0),
            Lanes::splat(0.0),
        );
        assert_eq!(x.0[0], HANDOVER);
        assert!((chance.0[0] - acceptance_in_tail(HANDOVER)).abs() < 1e-13);
        assert!(chance.0[0] < TAIL_BOUND);
    }
}
