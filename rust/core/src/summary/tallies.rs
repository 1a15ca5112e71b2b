//! Counts over all draws and units, in one pass over the labels.

use rayon::prelude::*;

use crate::{interrupt, memory};

/// So many units' counts stay in the cache.
const TILE: usize = 1024;

/// For each draw, a table of its `height` clusters against the `width` of `codes`. A unit whose code
/// is beyond those is left out.
pub fn overlaps<T: Copy + Into<u32> + Sync>(
    labels: &[T],
    codes: &[u32],
    [height, width]: [usize; 2],
) -> Vec<u32> {
    let mut counts = memory::filled(0, labels.len() / codes.len() * height * width);
    let draws = counts
        .par_chunks_mut(height * width)
        .zip(labels.par_chunks(codes.len()));
    draws.for_each(|(counts, labels)| {
        interrupt::check();
        for (&label, &code) in labels
            .iter()
            .zip(codes)
            .filter(|own| (*own.1 as usize) < width)
        {
            counts[label.into() as usize * width + code as usize] += 1;
        }
    });
    counts
}

/// For each unit, in how many draws it is at each of `width` places. `places` has one for each of the
/// `height` clusters of each draw.
pub fn visits<T: Copy + Into<u32> + Sync>(
    labels: &[T],
    places: &[u32],
    [height, width]: [usize; 2],
) -> Vec<u32> {
    let n_units = labels.len() / (places.len() / height);
    let mut counts = memory::filled(0, n_units * width);
    let tiles = counts.par_chunks_mut(TILE * width).enumerate();
    tiles.for_each(|(tile, counts)| {
        interrupt::check();
        for (labels, places) in labels.chunks(n_units).zip(places.chunks(height)) {
            for (counts, &label) in counts.chunks_exact_mut(width).zip(&labels[tile * TILE..]) {
                counts[places[label.into() as usize] as usize] += 1;
            }
        }
    });
    counts
}
