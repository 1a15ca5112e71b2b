//! Eight numbers at a time, written so that the compiler turns each loop into vector code.
//!
//! Call these inside [`vectorized`], which picks the instruction set at run time. Nothing here
//! fuses a multiply with an add, so every instruction set gives the same bits.

use std::f64::consts::{LN_2, LOG2_E};
use std::ops::{Add, Div, Mul, Sub};
use std::sync::LazyLock;

pub const WIDTH: usize = 8;

static ARCH: LazyLock<pulp::Arch> = LazyLock::new(pulp::Arch::new);

/// Runs `work` compiled for the widest vectors at hand. Mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn vectorized<T>(work: impl FnOnce() -> T) -> T {
    ARCH.dispatch(work)
}

/// `n` rounded up to whole vectors.
#[inline]
pub fn padded(n: usize) -> usize {
    n.next_multiple_of(WIDTH)
}

/// Stops the compiler from vectorising the enclosing loop across its iterations, with slow
/// gathers and scatters, when it should be across the lanes.
#[inline(always)]
pub fn keep_lanes_together() {
    // SAFETY: there are no instructions.
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    unsafe {
        std::arch::asm!("", options(nomem, nostack, preserves_flags));
    }
}

#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Lanes(pub [f64; WIDTH]);

impl Lanes {
    #[inline(always)]
    pub fn flatten(blocks: &[Self]) -> &[f64] {
        bytemuck::cast_slice(blocks)
    }

    #[inline(always)]
    pub fn flatten_mut(blocks: &mut [Self]) -> &mut [f64] {
        bytemuck::cast_slice_mut(blocks)
    }

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; WIDTH])
    }

    #[inline(always)]
    pub fn map(mut self, f: impl Fn(f64) -> f64) -> Self {
        for lane in 0..WIDTH {
            self.0[lane] = f(self.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn zip(mut self, other: Self, f: impl Fn(f64, f64) -> f64) -> Self {
        keep_lanes_together();
        for lane in 0..WIDTH {
            self.0[lane] = f(self.0[lane], other.0[lane]);
        }
        self
    }

    /// See [`ln`].
    #[inline(always)]
    pub fn ln(mut self) -> Self {
        for lane in 0..WIDTH {
            self.0[lane] = ln(self.0[lane]);
        }
        self
    }

    /// See [`exp`].
    #[inline(always)]
    pub fn exp(mut self) -> Self {
        for lane in 0..WIDTH {
            self.0[lane] = exp(self.0[lane]);
        }
        self
    }

    /// The lanes by way of memory. Otherwise the compiler sizes the vectors of the whole preceding
    /// loop to suit the pairs of a reduction.
    #[inline(always)]
    fn spilled(self) -> [f64; WIDTH] {
        std::hint::black_box(self).0
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.spilled();
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    #[inline(always)]
    pub fn largest(self) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.spilled();
        larger(
            larger(larger(a, e), larger(c, g)),
            larger(larger(b, f), larger(d, h)),
        )
    }
}

/// A sum in four running parts, so that the additions overlap.
#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    let (mut parts, (quads, rest)) = ([0.0; 4], values.as_chunks::<4>());
    for quad in quads {
        keep_lanes_together();
        parts = [
            parts[0] + quad[0],
            parts[1] + quad[1],
            parts[2] + quad[2],
            parts[3] + quad[3],
        ];
    }
    rest.iter().fold(
        (parts[0] + parts[2]) + (parts[1] + parts[3]),
        |total, value| total + value,
    )
}

/// `f64::max` without its handling of NaN, which costs three instructions.
#[inline(always)]
pub fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

macro_rules! lanewise {
    ($($operation:ident $method:ident),*) => {$(
        impl $operation for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, $operation::$method)
            }
        }
        impl $operation<f64> for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.zip(Self::splat(other), $operation::$method)
            }
        }
    )*};
}
lanewise!(Add add, Sub sub, Mul mul, Div div);

/// Adding this rounds a number to an integer, which is left in the low bits of the sum.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// The logarithm of a positive normal number, without branches. Zero gives −709, infinity 710.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    const ROOT_HALF: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    const ONE: u64 = 1f64.to_bits();
    let shifted = x.to_bits().wrapping_add(ONE - ROOT_HALF);
    let exponent = f64::from_bits((shifted >> 52) | ROUNDER.to_bits()) - (ROUNDER + 1023.0);
    let mantissa = f64::from_bits((shifted & ((1 << 52) - 1)) + ROOT_HALF);
    // ln m = 2 artanh s, by its series.
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let s2 = s * s;
    let s4 = s2 * s2;
    let s8 = s4 * s4;
    let low = (2.0 + s2 * (2.0 / 3.0)) + s4 * (2.0 / 5.0 + s2 * (2.0 / 7.0));
    let high = (2.0 / 9.0 + s2 * (2.0 / 11.0)) + s4 * (2.0 / 13.0 + s2 * (2.0 / 15.0));
    exponent * LN_2 + s * (low + s8 * (high + s8 * (2.0 / 17.0)))
}

/// eˣ for x ≤ 709, without branches, to 13 digits. Anything below −700 gives 0.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let bounded = larger(-700.0, x);
    let rounded = bounded * LOG2_E + ROUNDER;
    let r = bounded - (rounded - ROUNDER) * LN_2;
    let r2 = r * r;
    let r4 = r2 * r2;
    let low = (1.0 + r) + r2 * (1.0 / 2.0 + r * (1.0 / 6.0));
    let middle = (1.0 / 24.0 + r * (1.0 / 120.0)) + r2 * (1.0 / 720.0 + r * (1.0 / 5040.0));
    let high = (1.0 / 40_320.0 + r * (1.0 / 362_880.0))
        + r2 * (1.0 / 3_628_800.0 + r * (1.0 / 39_916_800.0));
    let scale = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    let value = ((low + r4 * middle) + (r4 * r4) * high) * scale;
    if x < -700.0 { 0.0 } else { value }
}

/// At least eˣ and at most 7% more, for |x| ≤ 700: the chord between the powers of 2 around it.
#[inline(always)]
pub fn exp_above(x: f64) -> f64 {
    // This leaves the biased exponent and 20 bits of fraction, rounded up, in the low half.
    const SHIFTER: f64 = 1.5 * (1u64 << 32) as f64 + 1023.0 + 1.0 / (1 << 19) as f64;
    let bounded = larger(-700.0, if x < 700.0 { x } else { 700.0 });
    f64::from_bits((bounded * LOG2_E + SHIFTER).to_bits() << 32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_above_is_a_close_upper_bound() {
        for step in -70_000..=70_000 {
            let x = f64::from(step) * 0.01;
            assert!((1.0..1.07).contains(&(exp_above(x) / x.exp())), "{x}");
        }
        assert!(exp_above(f64::NEG_INFINITY) < 1e-300 && exp_above(f64::NAN) > 1e300);
    }

    #[test]
    fn exp_and_ln_agree_with_the_standard_library() {
        for step in -69_900..70_900 {
            let x = f64::from(step) * 0.01;
            assert!((exp(x) / x.exp() - 1.0).abs() < 2e-13, "exp {x}");
            assert!((ln(x.exp()) - x).abs() < 2e-15 * (1.0 + x.abs()), "ln {x}");
        }
        assert_eq!(exp(f64::NEG_INFINITY), 0.0);
        assert!(exp(f64::NAN).is_nan());
    }
}
