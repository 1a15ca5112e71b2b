//! Many units at once, and few of many.

use super::factor::Factor;
use super::{Counts, Kernel};
use crate::likelihood::capabilities::Subsamples;
use crate::likelihood::{Blocks, Column, Likelihood, Scratch, Units};
use crate::memory;
use crate::numeric::CHUNK;
use crate::numeric::lanes::{Lanes, WIDTH, vectorized};
use crate::numeric::random::Rng;
use crate::partition::Clustering;
use crate::record::Record;

/// Likelihoods are looked up where there are so many units to a pattern.
const FEWEST_TO_TABULATE: usize = 4;

impl<K: Kernel> Factor<K> {
    pub fn is_tabulated(&self) -> bool {
        FEWEST_TO_TABULATE * self.patterns.all.len() <= self.patterns.of_unit.len()
    }

    /// For the slots from 8 × `block`.
    fn tabulate(&mut self, block: usize) {
        if self.is_tabulated() {
            let (mut table, all) = (std::mem::take(&mut self.table), &self.patterns.all);
            let len = table.len().max((block + 1) * all.len());
            memory::resize(&mut table, len, Lanes::default());
            for (out, &(unit, _)) in table[block * all.len()..].iter_mut().zip(all.iter()) {
                *out = self.predict(unit, block);
            }
            self.table = table;
        }
    }
}

impl<K: Kernel> Blocks for Factor<K> {
    fn draw_occupied(&mut self, partition: &Clustering, _rng: &mut Rng) {
        (0..partition.n_slots() / WIDTH).for_each(|block| self.tabulate(block));
    }

    fn draw_empty(&mut self, slot: usize, rng: &mut Rng) {
        self.draw_prior(slot, rng);
        self.tabulate(slot / WIDTH);
    }

    fn add_logs(&self, slots: &[usize], units: Units, out: &mut [Column], scratch: &mut Scratch) {
        let (mut places, logs) = ([0; CHUNK], &mut scratch.lanes);
        let (places, mut block) = (&mut places[..units.count()], usize::MAX);
        for (row, place) in places.iter_mut().enumerate() {
            *place = if self.is_tabulated() {
                self.patterns.of_unit[units.at(row)] as usize
            } else {
                row
            };
        }
        for (slot, out) in slots.iter().zip(out) {
            if std::mem::replace(&mut block, slot / WIDTH) != block && !self.is_tabulated() {
                logs.resize(places.len(), Lanes::default());
                vectorized(
                    #[inline(always)]
                    || {
                        for (row, out) in logs.iter_mut().enumerate() {
                            *out = self.predict(units.at(row), block);
                        }
                    },
                );
            }
            let logs = match self.is_tabulated() {
                true => &self.table[block * self.patterns.all.len()..],
                false => &logs[..],
            };
            (out.iter_mut().zip(&*places)).for_each(|(out, &at)| *out += logs[at].0[slot % WIDTH]);
        }
    }
}

impl<K: Kernel> Subsamples for Counts<K> {
    fn subsample(&mut self, units: &[u32]) -> Option<Box<dyn Likelihood>> {
        let kernels = self.factors.iter().map(|own| own.kernel.select(units));
        let guide = self.guide.subsamples()?.subsample(units)?;
        let few = Self::new(kernels.collect::<Option<_>>()?, self.is_selective, guide);
        Some(Box::new(few))
    }

    fn adopt(&mut self, _units: &[u32], partition: &Clustering, record: &Record) {
        self.restore_clusters(partition, partition.n_clusters() - 1, record);
    }
}
