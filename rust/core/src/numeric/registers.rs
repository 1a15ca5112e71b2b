//! [`Singles`] held in one register, for work across the lanes. Left to itself, the compiler cuts
//! an array into pieces as soon as one of its lanes is read.

use std::hint::select_unpredictable;

use super::lanes::WIDTH;
use super::singles::Singles;

/// Every implementation gives the same bits. Call the methods inside [`super::lanes::vectorized`].
pub trait Registers: Copy {
    type Vector: Copy;

    fn load(self, values: &Singles) -> Self::Vector;
    fn store(self, values: Self::Vector, to: &mut Singles);
    fn splat(self, value: f32) -> Self::Vector;
    fn first(self, values: Self::Vector) -> f32;
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn div(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;

    /// [`Singles::sum`] in every lane.
    fn sum(self, values: Self::Vector) -> Self::Vector;

    /// The values whose key is `wanted`, and 0 for the others.
    fn matching(self, values: &Singles, keys: &[u32; WIDTH], wanted: u32) -> Self::Vector;

    /// The entries of `row` at `places`, and `otherwise`, which has one value in all lanes, where
    /// those are beyond it.
    fn gather(
        self,
        row: &[Singles],
        places: &[u32; WIDTH],
        otherwise: Self::Vector,
    ) -> Self::Vector;
}

#[derive(Clone, Copy)]
pub struct Plain;

impl Registers for Plain {
    type Vector = Singles;

    #[inline(always)]
    fn load(self, values: &Singles) -> Singles {
        *values
    }

    #[inline(always)]
    fn store(self, values: Singles, to: &mut Singles) {
        *to = values;
    }

    #[inline(always)]
    fn splat(self, value: f32) -> Singles {
        Singles::splat(value)
    }

    #[inline(always)]
    fn first(self, values: Singles) -> f32 {
        values.0[0]
    }

    #[inline(always)]
    fn add(self, a: Singles, b: Singles) -> Singles {
        a + b
    }

    #[inline(always)]
    fn mul(self, a: Singles, b: Singles) -> Singles {
        a * b
    }

    #[inline(always)]
    fn div(self, a: Singles, b: Singles) -> Singles {
        a / b
    }

    #[inline(always)]
    fn sum(self, values: Singles) -> Singles {
        Singles::splat(values.sum())
    }

    #[inline(always)]
    fn matching(self, values: &Singles, keys: &[u32; WIDTH], wanted: u32) -> Singles {
        Singles::from_fn(|lane| select_unpredictable(keys[lane] == wanted, values.0[lane], 0.0))
    }

    #[inline(always)]
    fn gather(self, row: &[Singles], places: &[u32; WIDTH], otherwise: Singles) -> Singles {
        let row = Singles::flatten(row);
        Singles::from_fn(|lane| *row.get(places[lane] as usize).unwrap_or(&otherwise.0[lane]))
    }
}

#[cfg(target_arch = "x86_64")]
pub type Native = pulp::x86::V3;
#[cfg(not(target_arch = "x86_64"))]
pub type Native = Plain;

/// If the processor has something better than [`Plain`].
pub fn native() -> Option<Native> {
    #[cfg(target_arch = "x86_64")]
    return Native::try_new();
    #[cfg(not(target_arch = "x86_64"))]
    None
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::__m256;

    use bytemuck::cast;

    use super::{Native, Registers, Singles, WIDTH};

    impl Registers for Native {
        type Vector = __m256;

        #[inline(always)]
        fn load(self, values: &Singles) -> __m256 {
            *bytemuck::cast_ref(values)
        }

        #[inline(always)]
        fn store(self, values: __m256, to: &mut Singles) {
            *bytemuck::cast_mut(to) = values;
        }

        #[inline(always)]
        fn splat(self, value: f32) -> __m256 {
            self.avx._mm256_set1_ps(value)
        }

        #[inline(always)]
        fn first(self, values: __m256) -> f32 {
            self.avx._mm256_cvtss_f32(values)
        }

        #[inline(always)]
        fn add(self, a: __m256, b: __m256) -> __m256 {
            self.avx._mm256_add_ps(a, b)
        }

        #[inline(always)]
        fn mul(self, a: __m256, b: __m256) -> __m256 {
            self.avx._mm256_mul_ps(a, b)
        }

        #[inline(always)]
        fn div(self, a: __m256, b: __m256) -> __m256 {
            self.avx._mm256_div_ps(a, b)
        }

        #[inline(always)]
        fn sum(self, x: __m256) -> __m256 {
            let x = self.add(x, self.avx._mm256_permute2f128_ps::<1>(x, x));
            let x = self.add(x, self.avx._mm256_permute_ps::<0b0100_1110>(x));
            self.add(x, self.avx._mm256_permute_ps::<0b1011_0001>(x))
        }

        #[inline(always)]
        fn matching(self, values: &Singles, keys: &[u32; WIDTH], wanted: u32) -> __m256 {
            let wanted = self.avx._mm256_set1_epi32(wanted as i32);
            let is_wanted = self.avx2._mm256_cmpeq_epi32(cast(*keys), wanted);
            self.avx._mm256_and_ps(self.load(values), cast(is_wanted))
        }

        #[inline(always)]
        fn gather(self, row: &[Singles], places: &[u32; WIDTH], otherwise: __m256) -> __m256 {
            let Self { avx, avx2, .. } = self;
            if row.len() > MOST_BLOCKS {
                let otherwise = Singles::splat(self.first(otherwise));
                return self.load(&super::Plain.gather(row, places, otherwise));
            }
            let (places, mut found) = (cast(*places), otherwise);
            let blocks = avx2._mm256_srli_epi32::<3>(places);
            for (block, own) in (0..).zip(row) {
                let is_here = avx2._mm256_cmpeq_epi32(blocks, avx._mm256_set1_epi32(block));
                let taken = avx2._mm256_permutevar8x32_ps(self.load(own), places);
                found = avx._mm256_blendv_ps(found, taken, cast(is_here));
            }
            found
        }
    }

    /// Longer rows are gathered one entry at a time.
    const MOST_BLOCKS: usize = 4;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::{below, normal, stream};

    fn results(with: impl Registers) -> Vec<[f32; WIDTH]> {
        let (rng, mut found) = (&mut stream(1, 0), Vec::new());
        for width in (1..7).cycle().take(600) {
            let mut draw = |_| Singles(std::array::from_fn(|_| normal(rng) as f32));
            let (mut other, row) = (draw(0), (0..width).map(draw).collect::<Vec<_>>());
            let mut places = std::array::from_fn(|_| below((width + 1) * WIDTH, rng) as u32);
            places[below(WIDTH, rng)] = u32::MAX;
            let (a, b) = (with.load(&row[0]), with.load(&other));
            for result in [
                with.add(a, b),
                with.mul(a, b),
                with.div(a, b),
                with.sum(a),
                with.matching(&other, &places, u32::MAX),
                with.gather(&row, &places, with.splat(with.first(b))),
            ] {
                with.store(result, &mut other);
                found.push(other.0);
            }
        }
        found
    }

    #[test]
    fn they_give_the_bits_of_plain_code() {
        if let Some(native) = native() {
            assert_eq!(results(native), results(Plain));
        }
    }
}
