//! The increasing map that takes the skew and the long tails out of one column.

use crate::numeric::lanes::{Lanes, exp, ln, vectorized};
use crate::numeric::log_prior::LogPrior;
use crate::numeric::random::{Rng, below, normal, uniform};

/// The least power. It keeps the inverse a polynomial, where 0 would make it an exponential.
const LEAST_POWER: f64 = 0.05;
/// The knee's own value is logistic, not its logarithm.
const KNEE: LogPrior = LogPrior {
    center: 0.0,
    width: 1.5,
    low: -30.0,
    high: 30.0,
};
const SOFTNESS: LogPrior = LogPrior {
    center: 0.0,
    width: 1.0,
    low: -7.0,
    high: 5.0,
};

/// x ↦ sinh(`power` × asinh((x − `knee`) / softness)), shifted and scaled to fix 0 and the
/// distance between the column's quartiles.
///
/// A power of 1 is the identity. A knee below the data gives roots and nearly logarithms, and one
/// amid them draws in both tails.
#[derive(Clone, Copy)]
pub struct Warp {
    /// The knee, ln softness and the power.
    pub shape: [f64; 3],
    quartiles: [f64; 2],
    sharpness: f64,
    origin: f64,
    gain: f64,
}

/// sinh(power × asinh u), and its derivative over the power.
#[inline(always)]
fn bend(u: f64, power: f64) -> (f64, f64) {
    let root = (1.0 + u * u).sqrt();
    let grown = exp(power * ln(u.abs() + root));
    let shrunk = 1.0 / grown;
    (
        (0.5 * (grown - shrunk)).copysign(u),
        0.5 * (grown + shrunk) / root,
    )
}

impl Warp {
    pub fn new(shape: [f64; 3], quartiles: [f64; 2]) -> Self {
        let sharpness = (-shape[1]).exp();
        let bent = |x: f64| bend((x - shape[0]) * sharpness, shape[2]).0;
        Self {
            shape,
            quartiles,
            sharpness,
            origin: bent(0.0),
            gain: (quartiles[1] - quartiles[0]) / (bent(quartiles[1]) - bent(quartiles[0])),
        }
    }

    pub fn redrawn(&self, rng: &mut Rng) -> Self {
        let power = LEAST_POWER + (1.0 - LEAST_POWER) * uniform(rng);
        Self::new([KNEE.draw(rng), SOFTNESS.draw(rng), power], self.quartiles)
    }

    fn log_prior(shape: &[f64; 3]) -> f64 {
        match (LEAST_POWER..=1.0).contains(&shape[2]) {
            true => KNEE.log_kernel(shape[0]) + SOFTNESS.log_kernel(shape[1]),
            false => f64::NEG_INFINITY,
        }
    }

    /// A proposal, and all of its log acceptance ratio but the likelihood's part.
    pub fn propose(&self, n_rows: usize, rng: &mut Rng) -> Option<(Self, f64)> {
        if below(8, rng) == 0 {
            return Some((self.redrawn(rng), 0.0));
        }
        // The posterior's width varies a hundredfold with the data, and so does the step.
        let range = 4.0 + 0.5 * (n_rows as f64 / 1000.0).max(1.0).ln();
        let (step, mut shape) = (exp(-range * uniform(rng)), self.shape);
        for (value, reach) in shape.iter_mut().zip([2.0, 4.0, 0.6]) {
            if below(3, rng) > 0 {
                *value += step * reach * normal(rng);
            }
        }
        let log_ratio = Self::log_prior(&shape) - Self::log_prior(&self.shape);
        (log_ratio.is_finite() && shape != self.shape)
            .then(|| (Self::new(shape, self.quartiles), log_ratio))
    }

    /// The image of `x`, and the slope there.
    #[inline(always)]
    pub fn apply(&self, x: f64) -> (f64, f64) {
        let (bent, slope) = bend((x - self.shape[0]) * self.sharpness, self.shape[2]);
        (
            (bent - self.origin) * self.gain,
            slope * (self.gain * self.sharpness * self.shape[2]),
        )
    }

    /// Maps a column, and returns the sum of the log slopes. NaN stays NaN, and adds nothing.
    pub fn apply_to_all(&self, values: &[Lanes], out: &mut [Lanes]) -> f64 {
        vectorized(
            #[inline(always)]
            || {
                let mut total = Lanes::splat(0.0);
                for (x, out) in values.iter().zip(out) {
                    let (mut images, mut slopes) = (*x, *x);
                    for (image, slope) in images.0.iter_mut().zip(&mut slopes.0) {
                        (*image, *slope) = self.apply(*image);
                    }
                    *out = images.zip(*x, |image, x| if x.is_nan() { x } else { image });
                    let logs = slopes.ln();
                    total = total + logs.zip(*x, |log, x| if x.is_nan() { 0.0 } else { log });
                }
                total.sum()
            },
        )
    }

    pub fn invert(&self, z: f64) -> f64 {
        let u = ((z / self.gain + self.origin).asinh() / self.shape[2]).sinh();
        self.shape[0] + u / self.sharpness
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::stream;

    #[test]
    fn has_the_slope_and_the_inverse_that_it_claims() {
        let rng = &mut stream(1, 0);
        for _ in 0..200 {
            let warp = Warp::new([0.0, 0.0, 1.0], [-0.5, 0.8]).redrawn(rng);
            let x = 3.0 * normal(rng);
            let (z, slope) = warp.apply(x);
            let rise = warp.apply(x + 1e-5).0 - warp.apply(x - 1e-5).0;
            assert!((rise / 2e-5 / slope - 1.0).abs() < 1e-4);
            assert!((warp.invert(z) - x).abs() < 1e-8);
            assert!((warp.apply(0.8).0 - warp.apply(-0.5).0 - 1.3).abs() < 1e-9);
        }
    }
}
