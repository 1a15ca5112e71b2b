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

/// Where one series for f hands over to the other; each is then exact to rounding.
const HANDOVER: f64 = 2.0;

#[cold]
fn acceptance_in_tail(x: f64) -> f64 {
    (0.5 * PI * x).powf(1.5)
        * (0.5 / x - PI * PI * x / 8.0).exp()
        * (1.0 - 3.0 * (-PI * PI * x).exp())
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
    let q2 = q * q;
    let q3 = q2 * q;
    let series = ((q3 * q2 * -11.0 + 9.0) * (q2 * q2) - 7.0) * q3 + 5.0;
    (Lanes::splat(1.0) / rate, (series * q2 - 3.0) * q + 1.0)
}

/// Replaces each z in `values` with a draw from PG(1, z). A z that is not finite gives 0.
pub fn draw_in_place(values: &mut [f64], rng: &mut Rng) {
    const BATCH: usize = 256;
    vectorized(
        #[inline(always)]
        || {
            let mut pending = [0usize; BATCH + WIDTH];
            for values in values.chunks_mut(BATCH) {
                let mut n_pending = 0;
                for (index, z) in values.iter_mut().enumerate() {
                    pending[n_pending] = index;
                    n_pending += usize::from(z.is_finite());
                    *z = if z.is_finite() { *z } else { 0.0 };
                }
                while n_pending > 0 {
                    let mut n_rejected = 0;
                    for first in (0..n_pending).step_by(WIDTH) {
                        let count = WIDTH.min(n_pending - first);
                        let [mut c, mut normals, mut uniforms] = [Lanes::splat(1.0); 3];
                        for lane in 0..count {
                            c.0[lane] = 0.5 * values[pending[first + lane]].abs();
                            (normals.0[lane], uniforms.0[lane]) = (normal(rng), uniform(rng));
                        }
                        let (proposals, chances) = propose(c, normals, uniforms);
                        for lane in 0..count {
                            let (x, index) = (proposals.0[lane], pending[first + lane]);
                            let chance = if x > HANDOVER {
                                acceptance_in_tail(x)
                            } else {
                                chances.0[lane]
                            };
                            let accepted = uniform(rng) < chance;
                            values[index] =
                                std::hint::select_unpredictable(accepted, 0.25 * x, values[index]);
                            pending[n_rejected] = index;
                            n_rejected += usize::from(!accepted);
                        }
                    }
                    n_pending = n_rejected;
                }
            }
        },
    );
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
    }
}
