//! Posterior means and bands of functionals of a normal mixture, for one new unit.

use std::f64::consts::FRAC_1_SQRT_2;

use crate::numeric::lanes::{exp, vectorized};
use crate::numeric::special::LN_2PI;

#[derive(Clone, Copy, Debug)]
pub enum Functional {
    Density(f64),
    Below(f64),
    Above(f64),
    Quantile(f64),
    Mean,
}

/// One mixture per draw: draw d has the components `starts[d]..starts[d + 1]`.
pub struct Mixtures<'a> {
    pub starts: &'a [usize],
    pub weights: &'a [f64],
    pub means: &'a [f64],
    pub deviations: &'a [f64],
}

/// The `p` quantile of `values`, interpolated as NumPy does; they are reordered.
fn quantile(values: &mut [f64], p: f64) -> f64 {
    let position = p * (values.len() - 1) as f64;
    let (_, &mut low, above) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    low + position.fract() * (above.iter().copied().reduce(f64::min).unwrap_or(low) - low)
}

impl Mixtures<'_> {
    fn components(&self, draw: usize) -> impl Iterator<Item = (f64, f64, f64)> {
        (self.starts[draw]..self.starts[draw + 1])
            .map(|c| (self.weights[c], self.means[c], self.deviations[c]))
    }

    /// P(Y ≤ y) for `side` 1, and P(Y > y) for −1.
    fn tail(&self, draw: usize, y: f64, side: f64) -> f64 {
        self.components(draw)
            .map(|(w, mean, sd)| 0.5 * w * libm::erfc(side * (mean - y) / sd * FRAC_1_SQRT_2))
            .sum()
    }

    /// Newton's method from `guess`, kept within a shrinking bracket.
    fn invert(&self, draw: usize, p: f64, guess: f64) -> f64 {
        let reach = self
            .components(draw)
            .map(|(_, mean, sd)| (mean - 40.0 * sd, mean + 40.0 * sd));
        let (mut low, mut high) =
            reach.fold((f64::MAX, f64::MIN), |a, b| (a.0.min(b.0), a.1.max(b.1)));
        let mut y = guess.clamp(low, high);
        for _ in 0..200 {
            let excess = self.tail(draw, y, 1.0) - p;
            if excess.abs() < 1e-9 * p.min(1.0 - p) {
                break;
            }
            *(if excess > 0.0 { &mut high } else { &mut low }) = y;
            let density = |(w, mean, sd): (f64, f64, f64)| {
                w / sd * exp(-0.5 * (((y - mean) / sd).powi(2) + LN_2PI))
            };
            let newton = y - excess / self.components(draw).map(density).sum::<f64>();
            y = if newton > low && newton < high {
                newton
            } else {
                0.5 * (low + high)
            };
        }
        y
    }

    /// Appends (mean, lower, upper) over the draws for each functional. Only one value per draw
    /// is held at a time.
    pub fn summarize(&self, functionals: &[Functional], level: f64, out: &mut Vec<f64>) {
        let mut values = vec![0.0; self.starts.len() - 1];
        let scales: Vec<f64> = self.deviations.iter().map(|sd| 1.0 / sd).collect();
        let mut terms = vec![0.0; scales.len()];
        for &functional in functionals {
            if let Functional::Density(y) = functional {
                vectorized(
                    #[inline(always)]
                    || {
                        for (((term, weight), mean), scale) in terms
                            .iter_mut()
                            .zip(self.weights)
                            .zip(self.means)
                            .zip(&scales)
                        {
                            // The floors keep the product clear of slow subnormal numbers.
                            let exponent = -0.5 * (((y - mean) * scale).powi(2) + LN_2PI);
                            let density = exp(if exponent < -400.0 {
                                f64::NEG_INFINITY
                            } else {
                                exponent
                            });
                            *term = if *weight < 1e-100 { 0.0 } else { *weight } * scale * density;
                        }
                    },
                );
            }
            let mut last = self.means[0];
            for (draw, value) in values.iter_mut().enumerate() {
                last = match functional {
                    Functional::Density(_) => {
                        terms[self.starts[draw]..self.starts[draw + 1]].iter().sum()
                    }
                    Functional::Below(y) => self.tail(draw, y, 1.0),
                    Functional::Above(y) => self.tail(draw, y, -1.0),
                    Functional::Quantile(p) => self.invert(draw, p, last),
                    Functional::Mean => self
                        .components(draw)
                        .map(|(weight, mean, _)| weight * mean)
                        .sum(),
                };
                *value = last;
            }
            out.push(values.iter().sum::<f64>() / values.len() as f64);
            out.extend([0.5 - 0.5 * level, 0.5 + 0.5 * level].map(|p| quantile(&mut values, p)));
        }
    }
}
