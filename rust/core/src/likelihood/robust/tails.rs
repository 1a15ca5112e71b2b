//! The law of a row's weight, by which its cluster's covariance is divided.

use rand_distr::{Distribution, Gamma};

use crate::numeric::CHUNK;
use crate::numeric::lanes::{exp, larger, ln, vectorized};
use crate::numeric::random::{Rng, gamma_law, uniform};
use crate::numeric::special::ln_gamma;

/// The share of stray rows, and the degrees of freedom of their Student t.
const STRAY_SHARE: f64 = 0.002;
const STRAY_DOF: f64 = 0.5;
/// Lighter rows would lose their weight to underflow in products.
const LEAST_WEIGHT: f64 = 1e-60;

/// A weight is Gamma(dof / 2, dof / 2), which makes clusters Student t. A few rows have far heavier
/// tails, so that one wild value does not lengthen the tails of all.
#[derive(Clone, Copy)]
pub struct Tails {
    pub log_dof: f64,
    /// Of ordinary and of stray rows: half the dof, and ln (share × the gamma's constant).
    halves: [f64; 2],
    constants: [f64; 2],
}

impl Tails {
    pub fn new(log_dof: f64) -> Self {
        let (halves, shares) = (
            [0.5 * log_dof.exp(), 0.5 * STRAY_DOF],
            [1.0 - STRAY_SHARE, STRAY_SHARE],
        );
        let constant = |i: usize| shares[i].ln() + halves[i] * halves[i].ln() - ln_gamma(halves[i]);
        Self {
            log_dof,
            halves,
            constants: [constant(0), constant(1)],
        }
    }

    #[inline(always)]
    pub fn dof(&self) -> f64 {
        2.0 * self.halves[0]
    }

    #[inline(always)]
    pub fn dof_of(&self, is_stray: bool) -> f64 {
        2.0 * self.halves[usize::from(is_stray)]
    }

    #[inline(always)]
    pub fn odds_of_stray(&self, weight: f64) -> f64 {
        let slope = self.halves[1] - self.halves[0];
        odds(self.constants[1] - self.constants[0] + slope * (ln(weight) - weight))
    }

    /// What an ordinary row of `n_values` has in its log density that depends on the tails, beside
    /// −(dof + `n_values`) / 2 × ln (dof + its squared distance).
    pub fn log_student(&self, n_values: f64) -> f64 {
        let shape = self.halves[0] + 0.5 * n_values;
        self.constants[0] + ln_gamma(shape) + shape * std::f64::consts::LN_2
    }

    /// The log density of ln `weight`.
    #[inline(always)]
    pub fn log_density(&self, weight: f64) -> f64 {
        let excess = ln(weight) - weight;
        let ordinary = self.constants[0] + self.halves[0] * excess;
        let stray = self.constants[1] + self.halves[1] * excess;
        larger(ordinary, stray) + ln(1.0 + exp(-(ordinary - stray).abs()))
    }

    /// Ready to draw weights given `n_values` standardised values each.
    pub fn given(&self, n_values: f64) -> Posterior {
        let shapes = self.halves.map(|half| half + 0.5 * n_values);
        Posterior {
            n_values,
            laws: shapes.map(gamma_law),
            halves: self.halves,
            log_odds: self.constants[1] - self.constants[0] + ln_gamma(shapes[1])
                - ln_gamma(shapes[0]),
        }
    }
}

/// The prior times weight^(`n_values` / 2) × exp(−weight × squares / 2).
pub struct Posterior {
    pub n_values: f64,
    laws: [Gamma<f64>; 2],
    halves: [f64; 2],
    log_odds: f64,
}

/// Kept from overflowing.
#[inline(always)]
fn odds(log_odds: f64) -> f64 {
    exp(-larger(-log_odds, -100.0))
}

impl Posterior {
    /// The part of the log odds of a stray row that depends on its `squares`.
    #[inline(always)]
    fn log_tilt(halves: [f64; 2], n_values: f64, squares: f64) -> f64 {
        (halves[0] + 0.5 * n_values) * ln(halves[0] + 0.5 * squares)
            - (halves[1] + 0.5 * n_values) * ln(halves[1] + 0.5 * squares)
    }

    #[inline(always)]
    fn draw_at(&self, odds: f64, squares: f64, rng: &mut Rng) -> f64 {
        let kind = usize::from(uniform(rng) * (1.0 + odds) < odds);
        larger(
            self.laws[kind].sample(rng) / (self.halves[kind] + 0.5 * squares),
            LEAST_WEIGHT,
        )
    }

    pub fn draw(&self, squares: f64, rng: &mut Rng) -> f64 {
        let log_odds = self.log_odds + Self::log_tilt(self.halves, self.n_values, squares);
        self.draw_at(odds(log_odds), squares, rng)
    }
}

/// [`Posterior::draw`] for many rows. `laws` has one for each count of values.
pub fn draw_weights(
    laws: &[Posterior],
    squares: &[f64],
    counts: &[u32],
    out: &mut [f64],
    rng: &mut Rng,
) {
    let (halves, mut all_odds) = (laws[0].halves, [0.0; CHUNK]);
    let chunks = squares.chunks(CHUNK).zip(counts.chunks(CHUNK));
    for (out, (squares, counts)) in out.chunks_mut(CHUNK).zip(chunks) {
        (all_odds.iter_mut().zip(counts)).for_each(|(own, &n)| *own = laws[n as usize].log_odds);
        vectorized(
            #[inline(always)]
            || {
                for ((own, &squares), &count) in all_odds.iter_mut().zip(squares).zip(counts) {
                    *own =
                        odds(*own + Posterior::log_tilt(halves, f64::from(count as i32), squares));
                }
            },
        );
        for (((out, &own), &squares), &count) in
            out.iter_mut().zip(&all_odds).zip(squares).zip(counts)
        {
            *out = laws[count as usize].draw_at(own, squares, rng);
        }
    }
}
