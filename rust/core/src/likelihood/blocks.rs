//! Weighing many units against many clusters at once, given the clusters' parameters.

use crate::numeric::CHUNK;
use crate::numeric::lanes::{Lanes, WIDTH};
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Members};

/// How many units one thread takes at a time.
pub const BLOCK: usize = 16 * CHUNK;

/// One slot's values for a chunk of units.
pub type Column = [f64; CHUNK];

/// One vector of a column. The remainder spares a bounds check.
#[inline(always)]
pub fn lanes(column: &Column, block: usize) -> Lanes {
    Lanes(column.as_chunks().0[block % (CHUNK / WIDTH)])
}

/// Columns that lay a power of two apart would evict one another from the cache.
pub(super) const STRIDE: usize = CHUNK + 8;

/// At most a chunk of units.
#[derive(Clone, Copy)]
pub enum Units<'a> {
    /// The first, which starts a chunk, and how many.
    Run(usize, usize),
    Listed(&'a [u32]),
}

impl Units<'_> {
    pub fn count(self) -> usize {
        match self {
            Self::Run(_, count) => count,
            Self::Listed(units) => units.len(),
        }
    }

    #[inline(always)]
    pub fn at(self, row: usize) -> usize {
        match self {
            Self::Run(first, _) => first + row,
            Self::Listed(units) => units[row] as usize,
        }
    }
}

#[derive(Clone, Default)]
pub struct Scratch {
    pub(super) gathered: Vec<Column>,
    pub(super) rows: Vec<[f64; STRIDE]>,
    pub(super) products: Vec<[f64; STRIDE]>,
    pub(super) weights: Vec<f64>,
    pub(super) owners: Vec<usize>,
    pub(super) groups: Members,
    pub(super) tiles: Vec<[Lanes; 2]>,
    pub(super) lanes: Vec<Lanes>,
}

/// A factor of the units' weights that depends on the parameters of their own clusters alone.
/// Threads share it.
pub trait Blocks: Sync {
    /// Starts a sweep: draws the parameters of every cluster from their posterior. Nothing has moved
    /// since the statistics were last rebuilt.
    fn draw_occupied(&mut self, partition: &Clustering, rng: &mut Rng);

    /// Ends a sweep: redraws what `add_logs` sums out, given the parameters and the new seats.
    /// [`super::Likelihood::reset`] must follow.
    fn follow_seats(&mut self, _partition: &Clustering, _rng: &mut Rng) {}

    /// Draws the parameters of an empty slot from their prior.
    fn draw_empty(&mut self, slot: usize, rng: &mut Rng);

    /// Adds to `out[place][row]` a unit's log likelihood under `slots[place]`. Rows up to the next
    /// whole vector may get any finite number.
    fn add_logs(&self, slots: &[usize], units: Units, out: &mut [Column], scratch: &mut Scratch);

    /// Readies `add_bounds` for these slots, if it has bounds that are cheaper than `add_logs`.
    fn prepare_bounds(&mut self, _slots: &[usize]) -> bool {
        false
    }

    /// As `add_logs`, for the units from `first` on and with one chunk's columns after another's.
    /// A unit's value is exact at its place in `homes`, and may be too high elsewhere. A unit whose
    /// place is beyond the slots may be skipped.
    fn add_bounds(
        &self,
        slots: &[usize],
        first: usize,
        homes: &[u32],
        out: &mut [Column],
        scratch: &mut Scratch,
    ) {
        add_chunks(self, slots, first, homes.len(), out, scratch);
    }
}

/// [`Blocks::add_logs`] for `count` units from `first` on, with one chunk's columns after another's.
pub fn add_chunks(
    blocks: &(impl Blocks + ?Sized),
    slots: &[usize],
    first: usize,
    count: usize,
    out: &mut [Column],
    scratch: &mut Scratch,
) {
    for (done, out) in (0..count).step_by(CHUNK).zip(out.chunks_mut(slots.len())) {
        let units = Units::Run(first + done, CHUNK.min(count - done));
        blocks.add_logs(slots, units, out, scratch);
    }
}
