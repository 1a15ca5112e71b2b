//! Who sits where at every time, and who stays, with the counts that the prior needs.

use std::ops::Range;

use super::prior::CompactPrior;
use crate::memory;
use crate::numeric::lanes::WIDTH;
use crate::numeric::singles::Singles;
use crate::partition::UNLABELLED;

/// Eight slots at one time. See [`crate::prior::informed`] for ties.
#[derive(Clone, Copy)]
pub struct Block {
    /// The base's weight of each slot: 0 if it is empty, unless it is the spare.
    pub joins: Singles,
    /// One over that among the stayers alone, or 1 for a slot that has none.
    pub inverses: Singles,
    /// The slot of the reference that each is tied to.
    pub back: [u32; WIDTH],
    pub sizes: [u32; WIDTH],
    stayers: [u32; WIDTH],
}

const EMPTY: Block = Block {
    joins: Singles([0.0; WIDTH]),
    inverses: Singles([1.0; WIDTH]),
    back: [UNLABELLED; WIDTH],
    sizes: [0; WIDTH],
    stayers: [0; WIDTH],
};

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub n_clusters: u32,
    pub n_stayers: u32,
    pub n_tied: u32,
    /// The empty slot that stands for a new cluster.
    pub spare: u32,
}

#[derive(Clone, Default)]
pub struct Seats {
    pub n_times: usize,
    /// Blocks at each time, and how many of `ahead`.
    pub width: usize,
    pub reach: usize,
    /// By unit and time.
    pub labels: Vec<u32>,
    pub stayed: Vec<bool>,
    pub blocks: Vec<Block>,
    /// By time and slot of its reference: the slot that is tied to it.
    pub ahead: Vec<[u32; WIDTH]>,
    pub totals: Vec<Totals>,
}

impl Seats {
    /// `clone_from`, without allocating.
    pub fn copy_from(&mut self, other: &Self) {
        (self.n_times, self.width, self.reach) = (other.n_times, other.width, other.reach);
        self.labels.clone_from(&other.labels);
        self.stayed.clone_from(&other.stayed);
        self.blocks.clone_from(&other.blocks);
        self.ahead.clone_from(&other.ahead);
        self.totals.clone_from(&other.totals);
    }

    /// Works out all else from `labels` and `stayed`, with an empty slot at each time. The spares
    /// are kept only on request.
    pub fn recount(&mut self, prior: &CompactPrior, keeps_spares: bool) {
        let n_slots = crate::partition::n_labels(&self.labels);
        self.width = n_slots
            .div_ceil(WIDTH)
            .max(self.width * usize::from(keeps_spares));
        let is_full = |seats: &Self| {
            seats
                .totals
                .iter()
                .any(|own| own.n_clusters as usize == seats.width * WIDTH)
        };
        self.count(prior);
        if is_full(self) {
            self.width += 1;
            self.count(prior);
        }
        for time in 0..self.n_times {
            if !keeps_spares || self.size(time, self.totals[time].spare as usize) > 0 {
                self.find_spare(time);
            }
        }
    }

    fn count(&mut self, prior: &CompactPrior) {
        self.reach = self.width.max(prior.n_groups.div_ceil(WIDTH));
        self.blocks.clear();
        memory::resize(&mut self.blocks, self.n_times * self.width, EMPTY);
        self.ahead.clear();
        memory::resize(
            &mut self.ahead,
            self.n_times * self.reach,
            [UNLABELLED; WIDTH],
        );
        self.totals.resize(self.n_times, Totals::default());
        for own in &mut self.totals {
            *own = Totals {
                spare: own.spare,
                ..Totals::default()
            };
        }
        for unit in 0..self.n_units() {
            for time in 0..self.n_times {
                let slot = self.slot(unit, time);
                self.enter(time, slot, prior);
                if self.stayed[unit * self.n_times + time] {
                    self.tie(unit, time, self.origin(unit, time, prior), slot, prior);
                }
            }
        }
    }

    /// Whether there was an empty slot.
    pub fn find_spare(&mut self, time: usize) -> bool {
        let found = (0..self.width * WIDTH).find(|&slot| self.size(time, slot) == 0);
        found
            .map(|slot| self.totals[time].spare = slot as u32)
            .is_some()
    }

    pub fn n_units(&self) -> usize {
        self.labels.len() / self.n_times
    }

    #[inline(always)]
    pub fn slot(&self, unit: usize, time: usize) -> usize {
        self.labels[unit * self.n_times + time] as usize
    }

    /// The unit's slot in the reference of `time`.
    #[inline(always)]
    pub fn origin(&self, unit: usize, time: usize, prior: &CompactPrior) -> u32 {
        match prior.is_chained && time > 0 {
            true => self.labels[unit * self.n_times + time - 1],
            false => prior.center[unit],
        }
    }

    /// The slot at `time` that is tied to a slot of its reference.
    #[inline(always)]
    pub fn target(&self, time: usize, from: u32) -> u32 {
        match from {
            UNLABELLED => UNLABELLED,
            _ => self.ahead.as_flattened()[time * self.reach * WIDTH + from as usize],
        }
    }

    #[inline(always)]
    pub fn block(&self, time: usize, slot: usize) -> &Block {
        &self.blocks[time * self.width + slot / WIDTH]
    }

    #[inline(always)]
    pub fn size(&self, time: usize, slot: usize) -> u32 {
        self.block(time, slot).sizes[slot % WIDTH]
    }

    /// Takes a unit out at `times`, and clears the indicators that depend on its slots there.
    #[inline(always)]
    pub fn vacate(&mut self, unit: usize, times: Range<usize>, prior: &CompactPrior) {
        for time in times.clone() {
            self.leave(time, self.slot(unit, time), prior);
            self.release(unit, time, prior);
        }
        if prior.is_chained && times.end < self.n_times {
            self.release(unit, times.end, prior);
        }
    }

    /// Takes a unit out, and gives the spare its weight. A slot that empties becomes the spare.
    #[inline(always)]
    pub fn leave(&mut self, time: usize, slot: usize, prior: &CompactPrior) {
        let (blocks, totals) = (
            &mut self.blocks[time * self.width..],
            &mut self.totals[time],
        );
        let (block, lane) = (&mut blocks[slot / WIDTH], slot % WIDTH);
        block.sizes[lane] -= 1;
        block.joins.0[lane] = prior.by_size[block.sizes[lane] as usize][0];
        if block.sizes[lane] == 0 {
            let old = std::mem::replace(&mut totals.spare, slot as u32) as usize;
            blocks[old / WIDTH].joins.0[old % WIDTH] = 0.0;
            totals.n_clusters -= 1;
        }
        let spare = totals.spare as usize;
        blocks[spare / WIDTH].joins.0[spare % WIDTH] =
            prior.opening(totals.n_clusters) * prior.cluster_tilt;
    }

    /// Whether the unit opens a cluster.
    #[inline(always)]
    pub fn enter(&mut self, time: usize, slot: usize, prior: &CompactPrior) -> bool {
        let (block, lane) = (
            &mut self.blocks[time * self.width + slot / WIDTH],
            slot % WIDTH,
        );
        block.sizes[lane] += 1;
        block.joins.0[lane] = prior.by_size[block.sizes[lane] as usize][0];
        let is_new = block.sizes[lane] == 1;
        if is_new {
            self.totals[time].n_clusters += 1;
        }
        is_new
    }

    /// Clears the unit's indicator.
    #[inline(always)]
    pub fn release(&mut self, unit: usize, time: usize, prior: &CompactPrior) {
        let cell = unit * self.n_times + time;
        // Counting it as 0 or 1 leaves no branch to mispredict.
        let stayed = u32::from(std::mem::take(&mut self.stayed[cell]));
        let slot = self.labels[cell] as usize;
        let (block, lane) = (
            &mut self.blocks[time * self.width + slot / WIDTH],
            slot % WIDTH,
        );
        let was_last = block.stayers[lane] + 1 == 2 * stayed;
        block.stayers[lane] -= stayed;
        block.inverses.0[lane] = prior.by_size[block.stayers[lane] as usize][1];
        self.totals[time].n_stayers -= stayed;
        if was_last {
            let from = std::mem::replace(&mut block.back[lane], UNLABELLED) as usize;
            self.ahead.as_flattened_mut()[time * self.reach * WIDTH + from] = UNLABELLED;
            self.totals[time].n_tied -= 1;
        }
    }

    /// Makes the unit a stayer that goes `from` a slot of the reference.
    #[inline(always)]
    pub fn tie(&mut self, unit: usize, time: usize, from: u32, slot: usize, prior: &CompactPrior) {
        self.stayed[unit * self.n_times + time] = true;
        let (block, lane) = (
            &mut self.blocks[time * self.width + slot / WIDTH],
            slot % WIDTH,
        );
        block.stayers[lane] += 1;
        block.inverses.0[lane] = prior.by_size[block.stayers[lane] as usize][1];
        self.totals[time].n_stayers += 1;
        if block.stayers[lane] == 1 {
            block.back[lane] = from;
            self.ahead.as_flattened_mut()[time * self.reach * WIDTH + from as usize] = slot as u32;
            self.totals[time].n_tied += 1;
        }
    }

    /// For a unit with no indicator at `time`: the weight of staying over that of the slot among
    /// the stayers, or 0 where a tie forbids it.
    #[inline(always)]
    pub fn staying(&self, unit: usize, time: usize, slot: usize, prior: &CompactPrior) -> f32 {
        let (wanted, weight) = self.wanted(unit, time, prior);
        let (block, lane) = (self.block(time, slot), slot % WIDTH);
        if block.back[lane] == wanted {
            weight * block.inverses.0[lane]
        } else {
            0.0
        }
    }

    /// What a slot must be tied to for the unit to stay in it, and the weight of that but for the
    /// slot's entry in `inverses`.
    #[inline(always)]
    pub fn wanted(&self, unit: usize, time: usize, prior: &CompactPrior) -> (u32, f32) {
        let (from, totals) = (self.origin(unit, time, prior), &self.totals[time]);
        let stay = prior.chances[unit * self.n_times + time][1] * prior.stayer_tilt;
        let weight = stay * prior.total(totals.n_stayers);
        match self.target(time, from) {
            UNLABELLED => (UNLABELLED, weight / prior.opening(totals.n_tied)),
            _ => (from, weight),
        }
    }

    /// Of the partitions and the indicators.
    pub fn log_prior(&self, prior: &CompactPrior) -> f64 {
        let of_time = |blocks: &[Block]| {
            let sizes: Vec<u32> = blocks.iter().flat_map(|block| block.sizes).collect();
            let stayers: Vec<u32> = blocks.iter().flat_map(|block| block.stayers).collect();
            prior.log_prob(&sizes) - prior.log_prob(&stayers)
        };
        let of_some = |(chances, stayed): (&[[f32; 2]], &[bool])| {
            let own = chances
                .iter()
                .zip(stayed)
                .map(|(own, &stayed)| own[usize::from(stayed)]);
            own.map(f64::from).product::<f64>().ln()
        };
        let indicators = prior.chances.chunks(6).zip(self.stayed.chunks(6));
        self.blocks.chunks(self.width).map(of_time).sum::<f64>()
            + indicators.map(of_some).sum::<f64>()
    }
}
