//! Work across the lanes of [`Singles`], for which the compiler finds no good code by itself.

use super::lanes::WIDTH;
use super::singles::Singles;

/// Uses AVX2 where there is that, with the same bits either way. Call its methods inside
/// [`super::lanes::vectorized`].
#[derive(Clone, Copy)]
pub struct Shuffles {
    #[cfg(target_arch = "x86_64")]
    avx2: Option<pulp::x86::V3>,
}

impl Default for Shuffles {
    fn default() -> Self {
        Self {
            #[cfg(target_arch = "x86_64")]
            avx2: pulp::x86::V3::try_new(),
        }
    }
}

impl Shuffles {
    /// [`Singles::sum`] in every lane.
    #[inline(always)]
    pub fn sum(self, values: Singles) -> Singles {
        #[cfg(target_arch = "x86_64")]
        if let Some(pulp::x86::V3 { avx, .. }) = self.avx2 {
            let x = bytemuck::cast(values);
            let x = avx._mm256_add_ps(x, avx._mm256_permute2f128_ps::<1>(x, x));
            let x = avx._mm256_add_ps(x, avx._mm256_permute_ps::<0b0100_1110>(x));
            return bytemuck::cast(avx._mm256_add_ps(x, avx._mm256_permute_ps::<0b1011_0001>(x)));
        }
        Singles::splat(values.sum())
    }

    /// The entries of `row` at `places`, and of `otherwise` where those are beyond it.
    #[inline(always)]
    pub fn gather(self, row: &[Singles], places: &[u32; WIDTH], otherwise: Singles) -> Singles {
        #[cfg(target_arch = "x86_64")]
        if let Some(pulp::x86::V3 { avx, avx2, .. }) = self.avx2.filter(|_| row.len() <= 4) {
            let (places, mut found) = (bytemuck::cast(*places), bytemuck::cast(otherwise));
            let blocks = avx2._mm256_srli_epi32::<3>(places);
            for (block, &own) in (0..).zip(row) {
                let is_here = avx2._mm256_cmpeq_epi32(blocks, avx._mm256_set1_epi32(block));
                let taken = avx2._mm256_permutevar8x32_ps(bytemuck::cast(own), places);
                found = avx._mm256_blendv_ps(found, taken, bytemuck::cast(is_here));
            }
            return bytemuck::cast(found);
        }
        let row = Singles::flatten(row);
        Singles::from_fn(|lane| *row.get(places[lane] as usize).unwrap_or(&otherwise.0[lane]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::{below, normal, stream};

    #[test]
    fn they_give_the_bits_of_plain_code() {
        let (shuffles, rng) = (Shuffles::default(), &mut stream(1, 0));
        for width in (1..7).cycle().take(600) {
            let mut draw = |_| Singles(std::array::from_fn(|_| normal(rng) as f32));
            let (otherwise, row) = (draw(0), (0..width).map(draw).collect::<Vec<_>>());
            assert_eq!(shuffles.sum(otherwise).0, [otherwise.sum(); WIDTH]);
            let mut places = std::array::from_fn(|_| below((width + 1) * WIDTH, rng) as u32);
            places[below(WIDTH, rng)] = u32::MAX;
            for (lane, found) in shuffles
                .gather(&row, &places, otherwise)
                .0
                .iter()
                .enumerate()
            {
                let entry = Singles::flatten(&row).get(places[lane] as usize);
                assert_eq!(found, entry.unwrap_or(&otherwise.0[lane]));
            }
        }
    }
}
