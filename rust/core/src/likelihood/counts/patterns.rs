//! Units whose data are the same, which a kernel then has to work out only once.

use std::collections::HashMap;
use std::sync::Arc;

use super::kernel::{Kernel, Member};

#[derive(Clone)]
pub struct Patterns {
    pub of_unit: Arc<[u32]>,
    /// By pattern: its first unit, and how many have it.
    pub all: Arc<[Member]>,
    /// By pattern: 0, or during `tally` one more than its place in the result.
    places: Vec<u32>,
}

impl Patterns {
    pub fn new(kernel: &impl Kernel) -> Self {
        let (mut known, mut all) = (HashMap::new(), Vec::<Member>::new());
        let pattern_of = |unit: usize| {
            let key = |data: &[f64]| data.iter().map(|own| own.to_bits()).collect::<Vec<_>>();
            let pattern = match kernel.data(unit) {
                Some(data) => *known.entry(key(data)).or_insert(all.len()),
                None => all.len(),
            };
            all.resize(all.len().max(pattern + 1), (unit, 0.0));
            all[pattern].1 += 1.0;
            pattern as u32
        };
        Self {
            of_unit: (0..kernel.n_units()).map(pattern_of).collect(),
            places: vec![0; all.len()],
            all: all.into(),
        }
    }

    /// One unit for each pattern among `units`, with how many have it.
    pub fn tally(&mut self, units: &[u32]) -> Vec<Member> {
        let mut found: Vec<Member> = Vec::new();
        for &unit in units {
            let place = &mut self.places[self.of_unit[unit as usize] as usize];
            if *place == 0 {
                found.push((unit as usize, 0.0));
                *place = found.len() as u32;
            }
            found[*place as usize - 1].1 += 1.0;
        }
        for &(unit, _) in &found {
            self.places[self.of_unit[unit] as usize] = 0;
        }
        found
    }
}
