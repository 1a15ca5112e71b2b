//! Sums over all partitions by listing them, for any base and any distance.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use rand::seq::SliceRandom;

use super::{Center, ExactSum, cumulate, draw_from, join_equal, penalty};
use crate::eppf::Eppf;
use crate::lattice::{Configurations, Partitions, log_configuration_count};
use crate::memory;
use crate::numeric::random::{Rng, below};
use crate::numeric::special::log_add_exp;
use crate::partition::{canonicalize, sizes};

/// The partitions that share their block sizes and their distance from the centre.
struct Class {
    sizes: Vec<u32>,
    distance: f64,
    log_count: f64,
    /// Their labels, four bits each. Empty when the distance looks at sizes alone, for then the
    /// class is every partition with these sizes.
    members: Vec<u64>,
}

pub struct Enumeration {
    classes: Vec<Class>,
    n_units: usize,
}

impl Enumeration {
    /// Lists configurations if the distance looks at sizes alone, else partitions of ≤ 16 units.
    pub fn new(center: &Center, stop: &AtomicBool) -> Self {
        let n_units = center.groups.len();
        let running = |_: &Vec<u32>| !stop.load(Ordering::Relaxed);
        if let Some(guess) = center.distance.as_sizes() {
            let class = |sizes: Vec<u32>| Class {
                distance: guess.of(&sizes),
                log_count: log_configuration_count(&sizes),
                sizes,
                members: Vec::new(),
            };
            return Self {
                classes: Configurations::new(n_units)
                    .take_while(running)
                    .map(class)
                    .collect(),
                n_units,
            };
        }
        let mut found: BTreeMap<(u64, Vec<u32>), (f64, Vec<u64>)> = BTreeMap::new();
        for labels in Partitions::new(n_units).take_while(running) {
            let (distance, mut sizes) = (center.distance_to(&labels), sizes(&labels));
            sizes.sort_unstable();
            let packed = labels
                .iter()
                .rev()
                .fold(0, |packed, &label| packed << 4 | u64::from(label));
            // Dropping the last bits joins most distances that differ by rounding alone.
            found
                .entry((distance.to_bits() >> 10, sizes))
                .or_insert((distance, Vec::new()))
                .1
                .push(packed);
        }
        let class = |((_, sizes), (distance, members)): (_, (f64, Vec<u64>))| Class {
            sizes,
            distance,
            log_count: (members.len() as f64).ln(),
            members,
        };
        Self {
            classes: found.into_iter().map(class).collect(),
            n_units,
        }
    }

    fn log_masses(&self, eppf: &dyn Eppf, psi: f64) -> Vec<f64> {
        let mass = |class: &Class| {
            class.log_count + eppf.log_prob(&class.sizes) - penalty(psi, class.distance)
        };
        self.classes.iter().map(mass).collect()
    }
}

impl ExactSum for Enumeration {
    fn by_clusters(&self, eppf: &dyn Eppf, psi: f64) -> Vec<f64> {
        let mut sums = vec![f64::NEG_INFINITY; self.n_units + 1];
        for (class, mass) in self.classes.iter().zip(self.log_masses(eppf, psi)) {
            sums[class.sizes.len()] = log_add_exp(sums[class.sizes.len()], mass);
        }
        sums
    }

    fn spectrum(&self, eppf: &dyn Eppf, limit: f64) -> Option<Vec<(f64, f64)>> {
        let entries = self.classes.iter().zip(self.log_masses(eppf, 0.0));
        let mut spectrum = entries
            .map(|(class, mass)| ((), class.distance, mass))
            .filter(|entry| entry.1 <= limit)
            .collect();
        join_equal(&mut spectrum);
        Some(
            spectrum
                .iter()
                .map(|&((), distance, mass)| (distance, mass))
                .collect(),
        )
    }

    fn sample(
        &self,
        eppf: &dyn Eppf,
        psi: f64,
        size: usize,
        _with_labels: bool,
        rng: &mut Rng,
    ) -> (Vec<f64>, Vec<u32>) {
        let mut cumulative = self.log_masses(eppf, psi);
        cumulate(&mut cumulative);
        let mut labels = memory::filled(0, size * self.n_units);
        let draw = |labels: &mut [u32]| {
            let class = &self.classes[draw_from(&cumulative, rng)];
            if class.members.is_empty() {
                let blocks = class
                    .sizes
                    .iter()
                    .zip(0..)
                    .flat_map(|(&size, block)| (0..size).map(move |_| block));
                labels
                    .iter_mut()
                    .zip(blocks)
                    .for_each(|(label, block)| *label = block);
                labels.shuffle(rng);
                canonicalize(labels);
            } else {
                let packed = class.members[below(class.members.len(), rng)];
                labels
                    .iter_mut()
                    .enumerate()
                    .for_each(|(unit, label)| *label = (packed >> (4 * unit) & 15) as u32);
            }
            class.distance
        };
        (
            labels.chunks_exact_mut(self.n_units).map(draw).collect(),
            labels,
        )
    }
}
