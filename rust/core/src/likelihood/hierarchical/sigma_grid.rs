//! Proposing a block's σ from a histogram of its posterior.

use super::{Moments, centered};
use crate::numeric::lanes::{Lanes, WIDTH, vectorized};
use crate::numeric::random::{Rng, exponentiate, index_at, uniform};

const N_BINS: usize = 3 * WIDTH;
/// How far the bins reach below and above the likeliest σ, in deviations of ln σ.
const REACH: (f64, f64) = (4.0, 7.0);

/// A σ beyond its bins has a density of 0, so a block that has one is not regrouped.
pub struct SigmaGrid {
    first: f64,
    step: f64,
    weights: [f64; N_BINS],
    total: f64,
}

/// Where nearly all the mass lies, given so many degrees of freedom and their scatter.
fn bulk(freedom: f64, scatter: f64, (low, high): (f64, f64)) -> (f64, f64) {
    if freedom < 2.0 {
        return (low, high);
    }
    let best = (scatter / freedom).sqrt();
    // Against the upper bound the density falls off at its slope there.
    let slope = freedom * ((best / high).powi(2) - 1.0).max(0.0);
    let deviation = 1.0 / ((2.0 * freedom).sqrt() + 0.7 * slope);
    let best = best.clamp(low, high);
    (
        (best * (-REACH.0 * deviation).exp()).max(low),
        (best * (1.0 + REACH.1 * deviation * (1.0 + 3.0 * deviation))).min(high),
    )
}

impl SigmaGrid {
    /// For values whose mean is N(θ, τ²), under a uniform prior on `range`.
    pub fn new(moments: &Moments, (theta, tau): (f64, f64), range: (f64, f64), power: f64) -> Self {
        let (n, (average, scatter)) = (moments[0], centered(moments));
        let (first, last) = bulk(power * (n - 1.0), power * scatter, range);
        let (step, mut weights) = ((last - first) / N_BINS as f64, [0.0; N_BINS]);
        let total = vectorized(
            #[inline(always)]
            || {
                for (block, out) in weights.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
                    let places = Lanes(std::array::from_fn(|lane| lane as f64 + 0.5));
                    let sigma = (places + (block * WIDTH) as f64) * step + first;
                    let noise = sigma * sigma;
                    let spread = noise + n * tau * tau;
                    let deviance = noise.ln() * (n - 1.0)
                        + spread.ln()
                        + Lanes::splat(scatter) / noise
                        + Lanes::splat(n * (average - theta).powi(2)) / spread;
                    *out = (deviance * (-0.5 * power)).0;
                }
                exponentiate(&mut weights)
            },
        );
        Self {
            first,
            step,
            weights,
            total,
        }
    }

    pub fn draw(&self, rng: &mut Rng) -> f64 {
        let bin = index_at(&self.weights, uniform(rng) * self.total).unwrap_or(0);
        self.first + self.step * (bin as f64 + uniform(rng))
    }

    pub fn density(&self, sigma: f64) -> f64 {
        let place = (sigma - self.first) / self.step;
        match self.weights.get(place as usize) {
            Some(weight) if place >= 0.0 => weight / (self.total * self.step),
            _ => 0.0,
        }
    }
}
