//! Eight single-precision numbers at a time, under the same rules as [`super::lanes`].

use std::f32::consts::{LN_2, LOG2_E};
use std::ops::{Add, Div, Mul, Sub};

use super::lanes::{WIDTH, keep_lanes_together};

#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(32))]
pub struct Singles(pub [f32; WIDTH]);

/// Adding this rounds a number to an integer, which is left in the low bits of the sum.
const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
/// This leaves room for products with what [`bounded_exp`] gives.
pub const LOG_RANGE: f32 = 48.0;

impl Singles {
    #[inline(always)]
    pub fn flatten(blocks: &[Self]) -> &[f32] {
        bytemuck::cast_slice(blocks)
    }

    #[inline(always)]
    pub fn flatten_mut(blocks: &mut [Self]) -> &mut [f32] {
        bytemuck::cast_slice_mut(blocks)
    }

    #[inline(always)]
    pub fn splat(value: f32) -> Self {
        Self([value; WIDTH])
    }

    #[inline(always)]
    pub fn from_fn(f: impl Fn(usize) -> f32) -> Self {
        keep_lanes_together();
        let mut lanes = [0.0; WIDTH];
        for (lane, value) in lanes.iter_mut().enumerate() {
            *value = f(lane);
        }
        Self(lanes)
    }

    #[inline(always)]
    pub fn map(self, f: impl Fn(f32) -> f32) -> Self {
        Self::from_fn(
            #[inline(always)]
            |lane| f(self.0[lane]),
        )
    }

    /// As block number `block` of a longer row, with `value` at `index` if that falls in it.
    #[inline(always)]
    pub fn with(self, block: usize, index: usize, value: f32) -> Self {
        let place = index.wrapping_sub(block * WIDTH) as u32;
        Self::from_fn(|lane| {
            std::hint::select_unpredictable(lane as u32 == place, value, self.0[lane])
        })
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        let [a, b, c, d, e, f, g, h] = std::hint::black_box(self).0;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }
}

/// The logarithm of the absolute value. Zero gives −88 and infinity 89.
#[inline(always)]
pub fn ln_abs(x: f32) -> f32 {
    const ROOT_HALF: u32 = std::f32::consts::FRAC_1_SQRT_2.to_bits();
    let shifted = x.abs().to_bits().wrapping_add(1f32.to_bits() - ROOT_HALF);
    let exponent = ((shifted >> 23) as i32 - 127) as f32;
    let mantissa = f32::from_bits((shifted & ((1 << 23) - 1)) + ROOT_HALF);
    // ln m = 2 artanh s, by its series.
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let s2 = s * s;
    let series = (2.0 + s2 * (2.0 / 3.0)) + (s2 * s2) * (2.0 / 5.0 + s2 * (2.0 / 7.0));
    exponent * LN_2 + s * series
}

/// |x| over the power of 2 at or below it, and the log of that power: far cheaper than [`ln_abs`].
#[inline(always)]
pub fn mantissa(x: f32) -> f32 {
    f32::from_bits(x.to_bits() & ((1 << 23) - 1) | 1f32.to_bits())
}

#[inline(always)]
pub fn log_of_scale(x: f32) -> f32 {
    ((x.abs().to_bits() >> 23) as i32 - 127) as f32 * LN_2
}

/// eˣ, but 0 below −[`LOG_RANGE`] and constant above it.
#[inline(always)]
pub fn bounded_exp(x: f32) -> f32 {
    let bounded = larger(-LOG_RANGE, if x < LOG_RANGE { x } else { LOG_RANGE });
    let rounded = bounded * LOG2_E + ROUNDER;
    let r = bounded - (rounded - ROUNDER) * LN_2;
    let r2 = r * r;
    let high = (1.0 / 24.0 + r * (1.0 / 120.0)) + r2 * (1.0 / 720.0);
    let series = (1.0 + r) + r2 * ((0.5 + r * (1.0 / 6.0)) + r2 * high);
    let value = series * f32::from_bits(rounded.to_bits().wrapping_add(127) << 23);
    if x < -LOG_RANGE { 0.0 } else { value }
}

/// [`bounded_exp`] in place. One flat loop lets the long chains of several vectors overlap.
#[inline(always)]
pub fn exponentiate_all(logs: &mut [Singles]) {
    Singles::flatten_mut(logs)
        .iter_mut()
        .for_each(|log| *log = bounded_exp(*log));
}

#[inline(always)]
fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

macro_rules! lanewise {
    ($($operation:ident $method:ident),*) => {$(
        impl $operation for Singles {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(|lane| $operation::$method(self.0[lane], other.0[lane]))
            }
        }
        impl $operation<f32> for Singles {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                Self::from_fn(|lane| $operation::$method(self.0[lane], other))
            }
        }
    )*};
}
lanewise!(Add add, Sub sub, Mul mul, Div div);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_and_ln_agree_with_double_precision() {
        for step in -4_790..4_790 {
            let x = step as f32 * 0.01;
            let exact = f64::from(x).exp();
            assert!(
                (f64::from(bounded_exp(x)) / exact - 1.0).abs() < 4e-6,
                "exp {x}"
            );
            assert!(
                (ln_abs(-exact as f32) - x).abs() < 2e-7 * (1.0 + x.abs()),
                "ln {x}"
            );
        }
        assert_eq!(bounded_exp(f32::NEG_INFINITY), 0.0);
        assert_eq!(bounded_exp(1e30), bounded_exp(LOG_RANGE));
    }
}
