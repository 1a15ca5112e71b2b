//! Draws made ahead for clusters of one unit, so that opening a cluster seldom takes a call.

use rand::RngExt;

use super::SummedModel;
use crate::likelihood::conjugate::UnitStatistics;
use crate::memory;
use crate::numeric::random::{Rng, stream};
use crate::record::Record;

/// The draws are renewed once so many units have asked for a draw that was already used.
const MOST_MISSES: u32 = 8;

/// One posterior draw for each unit alone, which is handed out at most once. The draws are a
/// function of `key` and the data, so a saved chain needs only the key and who has had theirs.
#[derive(Default)]
pub struct SingletonDraws {
    /// 0 before the first.
    key: u64,
    misses: u32,
    used: Vec<usize>,
    /// By unit; empty until needed.
    parameters: Vec<f64>,
    natural: Vec<f64>,
}

impl SingletonDraws {
    /// The unit's parameters and the log likelihoods of the `rank` units in the basis.
    pub fn take(
        &mut self,
        unit: usize,
        model: &mut impl SummedModel,
        units: &UnitStatistics,
        rank: usize,
        rng: &mut Rng,
    ) -> Option<(&[f64], &[f64])> {
        if self.key == 0 || self.misses >= MOST_MISSES {
            *self = Self {
                key: rng.random_range(1..1 << 52),
                ..Self::default()
            };
        }
        if self.used.contains(&unit) {
            self.misses += 1;
            return None;
        }
        self.used.push(unit);
        let (n_units, width) = (units.values.len() / units.width, model.n_parameters());
        if self.parameters.is_empty() {
            // Geweke's test restores a chain under new data, which must not reuse old randomness.
            let mix = |key: u64, value: &f64| {
                (key.rotate_left(29) ^ value.to_bits()).wrapping_mul(0x9E37_79B9_7F4A_7C15)
            };
            let own = &mut stream(units.values.iter().fold(self.key, mix), 0);
            self.parameters = memory::filled(0.0, n_units * width);
            self.natural = memory::filled(0.0, n_units * rank);
            model.draw(&units.values, &mut self.parameters, &mut self.natural, own);
        }
        Some((
            &self.parameters[unit * width..][..width],
            &self.natural[unit * rank..][..rank],
        ))
    }

    pub fn save(&self, record: &mut Record) {
        let used = self.used.iter().map(|&unit| unit as f64);
        let head = [self.key as f64, f64::from(self.misses)];
        record.push("_stock", &head.into_iter().chain(used).collect::<Vec<_>>());
    }

    pub fn restore(&mut self, record: &Record) {
        let saved = record.reals.iter().find(|(name, _)| name == "_stock");
        *self = match saved.map(|(_, values)| &values[..]) {
            Some([key, misses, used @ ..]) => Self {
                key: *key as u64,
                misses: *misses as u32,
                used: used.iter().map(|&unit| unit as usize).collect(),
                ..Self::default()
            },
            _ => Self::default(),
        };
    }
}
