//! The clusters' means and covariances while a blocked sweep holds them, and rows' distances to them.

use super::rows::Rows;
use crate::likelihood::{Column, Scratch};
use crate::memory;
use crate::numeric::CHUNK;
use crate::numeric::lanes::{Lanes, WIDTH, larger, vectorized};
use crate::numeric::packed::{self, start};

/// So many rows share each pass over a whitening matrix.
const TILE: usize = 2 * WIDTH;

/// Over the columns that are on, each at its place among them.
#[derive(Clone, Default)]
pub struct Atom {
    pub mean: Vec<f64>,
    /// Row by row, if any value is latent.
    pub precision: Vec<f64>,
    /// −ln √det of the covariance.
    pub log_constant: f64,
    /// For each two rows of the whitening matrix W: −W × the mean, and then their entries.
    pairs: Vec<[f64; 2]>,
}

impl Atom {
    /// `root` is the packed Cholesky factor of the covariance.
    pub fn new(mean: Vec<f64>, root: &[f64], has_precision: bool) -> Self {
        let (p, mut whitening) = (mean.len(), Vec::new());
        packed::invert(root, p, &mut whitening);
        let row = |j: usize| whitening.get(start(j)..start(j + 1)).unwrap_or(&[]);
        let mut pairs = Vec::new();
        for j in (0..p).step_by(2) {
            let rows = [row(j), row(j + 1)];
            pairs.push(rows.map(|own| -own.iter().zip(&mean).map(|(w, m)| w * m).sum::<f64>()));
            pairs.extend((0..p.min(j + 2)).map(|l| rows.map(|own| *own.get(l).unwrap_or(&0.0))));
        }
        let mut precision = vec![0.0; if has_precision { p * p } else { 0 }];
        for own in (0..p).filter(|_| has_precision).map(row) {
            for (&factor, out) in own.iter().zip(precision.chunks_exact_mut(p)) {
                (out.iter_mut().zip(own)).for_each(|(out, entry)| *out += factor * entry);
            }
        }
        Self {
            log_constant: -packed::log_diagonal(root, 0..p),
            mean,
            precision,
            pairs,
        }
    }

    /// Row `place` of the precision times the gap between a row's `value`s and the mean.
    #[inline(always)]
    pub fn slope(&self, place: usize, value: impl Fn(usize) -> f64) -> f64 {
        let p = self.mean.len();
        let terms = self.precision[place * p..][..p].iter().zip(&self.mean);
        (terms.enumerate()).fold(0.0, |sum, (l, (own, mean))| sum + own * (value(l) - mean))
    }

    /// The squared Mahalanobis distances of one tile, which has two vectors for each column.
    #[inline(always)]
    fn distances(&self, tile: &[[Lanes; 2]]) -> [Lanes; 2] {
        let (mut totals, mut rest) = ([Lanes::default(); 2], &self.pairs[..]);
        for j in (0..tile.len()).step_by(2) {
            let own;
            (own, rest) = rest.split_at(1 + tile.len().min(j + 2));
            let [mut a, mut b] = [Lanes::splat(own[0][0]); 2];
            let [mut c, mut d] = [Lanes::splat(own[0][1]); 2];
            for (&[upper, lower], &[left, right]) in own[1..].iter().zip(tile) {
                (a, b) = (a + left * upper, b + right * upper);
                (c, d) = (c + left * lower, d + right * lower);
            }
            totals = [totals[0] + (a * a + c * c), totals[1] + (b * b + d * d)];
        }
        totals
    }
}

#[derive(Clone, Default)]
pub struct Atoms {
    pub by_slot: Vec<Atom>,
    /// By column, its place among those that are on.
    pub places: Vec<Option<usize>>,
    /// Where rows have gaps: for each eight slots, their means and then their precisions.
    interleaved: Vec<Lanes>,
    on: Vec<usize>,
}

impl Atoms {
    pub fn clear(&mut self, on: &[usize], n_columns: usize) {
        self.on = on.to_vec();
        self.places = (0..n_columns).map(|j| on.binary_search(&j).ok()).collect();
        self.interleaved.clear();
    }

    pub fn keep(&mut self, slot: usize, atom: Atom, has_gaps: bool) {
        if has_gaps {
            let len = atom.mean.len() + atom.precision.len();
            let needed = self.interleaved.len().max((slot / WIDTH + 1) * len);
            memory::resize(&mut self.interleaved, needed, Lanes::default());
            let values = atom.mean.iter().chain(&atom.precision);
            for (lanes, &value) in (self.interleaved[slot / WIDTH * len..].iter_mut()).zip(values) {
                lanes.0[slot % WIDTH] = value;
            }
        }
        let needed = self.by_slot.len().max(slot + 1);
        memory::resize(&mut self.by_slot, needed, Atom::default());
        self.by_slot[slot] = atom;
    }

    /// The places of a row's missing values.
    #[inline(always)]
    pub fn gaps<'a>(&'a self, columns: &'a [u32]) -> impl Iterator<Item = usize> + Clone + 'a {
        columns.iter().filter_map(|&j| self.places[j as usize])
    }

    /// Lays the rows out in tiles, with 0 for missing values: an imputed one may be far enough out
    /// to cost all digits.
    #[inline(always)]
    fn gather(&self, rows: &Rows, chosen: &[u32], tiles: &mut Vec<[Lanes; 2]>) {
        let p = self.on.len();
        tiles.resize(CHUNK / TILE * p, Default::default());
        let cells: &mut [[f64; TILE]] = bytemuck::cast_slice_mut(tiles);
        for (tile, chosen) in cells.chunks_exact_mut(p).zip(chosen.chunks(TILE)) {
            for (lane, &row) in (0..TILE).zip(chosen) {
                let z = Lanes::flatten(rows.warped(row as usize));
                match p == rows.n_columns {
                    true => (tile.iter_mut().zip(z)).for_each(|(out, &own)| out[lane] = own),
                    false => (tile.iter_mut().zip(&self.on)).for_each(|(out, &j)| out[lane] = z[j]),
                }
                for place in self.gaps(rows.gaps.of(row as usize)) {
                    tile[place][lane] = 0.0;
                }
            }
        }
    }

    /// Sums the missing values of one row out, in the eight slots from 8 × `block`. Returns how much
    /// of the squared distance is due to them, and what they add to the log density.
    #[inline(always)]
    fn sum_out(
        &self,
        block: usize,
        (tile, lane): (&[[Lanes; 2]], usize),
        gaps: &[usize],
        work: &mut Vec<Lanes>,
    ) -> (Lanes, Lanes) {
        let (p, m) = (self.on.len(), gaps.len());
        let (means, precisions) = self.interleaved[block * (p + p * p)..][..p + p * p].split_at(p);
        // By gap: its row of the precision among the gaps, and then its slope.
        work.clear();
        for &place in gaps {
            let (row, mut slope) = (&precisions[place * p..][..p], Lanes::default());
            for ((&own, &mean), z) in row.iter().zip(means).zip(tile) {
                slope = slope + own * (Lanes::splat(Lanes::flatten(z)[lane]) - mean);
            }
            gaps.iter().for_each(|&other| work.push(row[other]));
            work.push(slope);
        }
        let (mut squares, mut logs) = (Lanes::default(), Lanes::default());
        for i in 0..m {
            let (own, later) = work[i * (m + 1)..].split_at_mut(m + 1);
            let pivot = own[i].map(|own| larger(own, 1e-300));
            let inverse = Lanes::splat(1.0) / pivot;
            (squares, logs) = (squares + own[m] * own[m] * inverse, logs + pivot.ln());
            for other in later.chunks_exact_mut(m + 1) {
                let factor = other[i] * inverse;
                (i + 1..=m).for_each(|l| other[l] = other[l] - factor * own[l]);
            }
        }
        (squares, logs * -0.5)
    }

    /// Leaves in `scratch.gathered[place]` the squared distances of at most a chunk of rows to
    /// `slots[place]`, over their observed values, and returns how many of those each has. For a row
    /// with gaps, `adjust(place, its place in chosen, log)` is told what they add to its log density.
    pub fn measure(
        &self,
        rows: &Rows,
        chosen: &[u32],
        slots: &[usize],
        scratch: &mut Scratch,
        mut adjust: impl FnMut(usize, usize, f64),
    ) -> Column {
        let (p, mut n_observed) = (self.on.len(), [self.on.len() as f64; CHUNK]);
        let (tiles, out) = (&mut scratch.tiles, &mut scratch.gathered);
        memory::resize(out, out.len().max(slots.len()), [0.0; CHUNK]);
        if p == 0 {
            out.fill([0.0; CHUNK]);
            return n_observed;
        }
        vectorized(
            #[inline(always)]
            || {
                self.gather(rows, chosen, tiles);
                for (&slot, out) in slots.iter().zip(out.iter_mut()) {
                    let out: &mut [[Lanes; 2]] = bytemuck::cast_slice_mut(out);
                    let used = tiles.chunks_exact(p).take(chosen.len().div_ceil(TILE));
                    for (out, tile) in out.iter_mut().zip(used) {
                        *out = self.by_slot[slot].distances(tile);
                    }
                }
                let (gaps, work) = (&mut scratch.owners, &mut scratch.lanes);
                for (index, &row) in chosen.iter().enumerate().filter(|_| rows.gaps.any()) {
                    gaps.clear();
                    gaps.extend(self.gaps(rows.gaps.of(row as usize)));
                    n_observed[index] -= gaps.len() as f64;
                    let cell = (&tiles[index / TILE * p..][..p], index % TILE);
                    let mut last = (usize::MAX, Default::default());
                    for (place, &slot) in slots.iter().enumerate().filter(|_| !gaps.is_empty()) {
                        if last.0 != slot / WIDTH {
                            last = (slot / WIDTH, self.sum_out(slot / WIDTH, cell, gaps, work));
                        }
                        let (own, (squares, logs)) = (&mut out[place][index], &last.1);
                        *own = larger(*own - squares.0[slot % WIDTH], 0.0);
                        adjust(place, index, logs.0[slot % WIDTH]);
                    }
                }
            },
        );
        n_observed
    }
}
