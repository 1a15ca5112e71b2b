//! Special functions and sums, in logs.

use super::lanes::{Lanes, ln};

pub const LN_2PI: f64 = 1.837_877_066_409_345_5;

#[inline]
pub fn ln_gamma(x: f64) -> f64 {
    libm::lgamma(x)
}

/// ln Γ by Stirling's series at x + 10, to 12 digits.
#[inline(always)]
pub fn ln_gamma_lanes(x: Lanes) -> Lanes {
    let mut skipped = x;
    for step in 1..10 {
        skipped = skipped * (x + f64::from(step));
    }
    let z = x + 10.0;
    let r = Lanes::splat(1.0) / z;
    let r2 = r * r;
    let series = r * (r2 * (r2 * (r2 * (-1.0 / 1680.0) + 1.0 / 1260.0) - 1.0 / 360.0) + 1.0 / 12.0);
    (z - 0.5) * z.ln() - z + series - skipped.ln() + 0.5 * LN_2PI
}

/// The first two derivatives of ln Γ, to five digits: enough to shape a proposal.
#[inline]
pub fn digamma_and_trigamma(x: f64) -> (f64, f64) {
    let [a, b, c, r] = [0.0, 1.0, 2.0, 3.0].map(|step| 1.0 / (x + step));
    let r2 = r * r;
    (
        -ln(r) - r * (0.5 + r * (1.0 / 12.0 - r2 / 120.0)) - (a + b + c),
        r * (1.0 + r * (0.5 + r * (1.0 / 6.0 - r2 / 30.0))) + (a * a + b * b + c * c),
    )
}

/// The log of the modified Bessel function I of `order` 0 or 1, to 12 digits: by its power series,
/// or from 15 on by its asymptotic one.
pub fn ln_bessel_i(order: f64, x: f64) -> f64 {
    let (mut term, mut sum) = (1.0, 1.0);
    for k in (1..=30).map(f64::from) {
        term *= match x < 15.0 {
            true => 0.25 * x * x / (k * (k + order)),
            false => ((2.0 * k - 1.0).powi(2) - 4.0 * order) / (8.0 * k * x),
        };
        sum += term;
        if term.abs() < 1e-14 {
            break;
        }
    }
    sum.ln()
        + if x < 15.0 {
            order * (0.5 * x).ln()
        } else {
            x - 0.5 * (LN_2PI + x.ln())
        }
}

pub fn ln_factorial(n: usize) -> f64 {
    ln_gamma(n as f64 + 1.0)
}

pub fn ln_choose(n: usize, k: usize) -> f64 {
    ln_factorial(n) - ln_factorial(k) - ln_factorial(n - k)
}

/// ln Γ(x + n) − ln Γ(x), without the cancellation that a large `x` brings.
pub fn ln_rising(x: f64, n: f64) -> f64 {
    if n == 0.0 {
        0.0
    } else if x < 1e4 {
        ln_gamma(x + n) - ln_gamma(x)
    } else {
        (x - 0.5) * (n / x).ln_1p() + n * (x + n).ln() - n + (1.0 / (x + n) - 1.0 / x) / 12.0
    }
}

pub fn log_add_exp(a: f64, b: f64) -> f64 {
    let (high, low) = if a > b { (a, b) } else { (b, a) };
    if low == f64::NEG_INFINITY {
        high
    } else {
        high + (low - high).exp().ln_1p()
    }
}

pub fn log_sum_exp(values: &[f64]) -> f64 {
    let high = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if high.is_infinite() {
        return high;
    }
    high + values.iter().map(|v| (v - high).exp()).sum::<f64>().ln()
}

/// ln(1 + eˣ).
#[inline]
pub fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

#[inline]
pub fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bessel_functions_match_their_integrals() {
        for x in [1e-3, 1.0, 14.9, 15.1, 300.0] {
            for order in [0.0, 1.0] {
                let angles = (0..500).map(|i| (f64::from(i) + 0.5) * std::f64::consts::PI / 500.0);
                let sum: f64 = angles
                    .map(|t| (x * t.cos()).exp() * (order * t).cos())
                    .sum();
                assert!(
                    (ln_bessel_i(order, x) - (sum / 500.0).ln()).abs() < 1e-10,
                    "{x}"
                );
            }
        }
    }

    #[test]
    fn rising_factorial_matches_the_product_at_every_scale() {
        for x in [1e-3, 2.5, 9_999.0, 10_001.0, 1e9, 1e200] {
            let product: f64 = (0..7).map(|i| (x + f64::from(i)).ln()).sum();
            assert!((ln_rising(x, 7.0) - product).abs() < 1e-10, "{x}");
        }
    }
}
