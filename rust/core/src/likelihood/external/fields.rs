//! The numbers in a plugin's fields that have hyperpriors. All clusters share them.

use crate::eppf::Hyperprior;
use crate::numeric::random::Rng;
use crate::record::Record;

#[derive(Clone, Default)]
pub struct Fields {
    names: Vec<String>,
    priors: Vec<Hyperprior>,
    values: Vec<f64>,
}

impl Fields {
    /// Each starts at its prior mean.
    pub fn new(names: Vec<String>, priors: Vec<Hyperprior>) -> Self {
        let values = priors.iter().map(|prior| prior.mean()).collect();
        Self {
            names,
            priors,
            values,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.priors.is_empty()
    }

    pub fn len(&self) -> usize {
        self.priors.len()
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// A slice-sampling step for each, where `log_likelihood` is all that depends on them.
    pub fn update(&mut self, mut log_likelihood: impl FnMut(&[f64]) -> f64, rng: &mut Rng) {
        for (place, prior) in self.priors.iter().enumerate() {
            let current = self.values[place];
            let at = |value| {
                self.values[place] = value;
                log_likelihood(&self.values)
            };
            self.values[place] = prior.update(current, at, rng);
        }
    }

    pub fn save(&self, record: &mut Record) {
        for (name, &value) in self.names.iter().zip(&self.values) {
            record.push(name, &[value]);
        }
    }

    /// Says whether they changed.
    pub fn restore(&mut self, record: &Record) -> bool {
        let saved = self
            .names
            .iter()
            .map(|name| record.read(name, 1)[0])
            .collect();
        std::mem::replace(&mut self.values, saved) != self.values
    }
}

/// The fields whose values follow the numbers in a compiled function's buffer.
#[derive(Clone, Default)]
pub struct Passed {
    pub values: Vec<f64>,
    /// Where each random field stands among them.
    pub places: Vec<usize>,
}

impl Passed {
    pub fn set(&mut self, random: &[f64]) {
        for (&place, &value) in self.places.iter().zip(random) {
            self.values[place] = value;
        }
    }

    /// Fills `buffer` with `numbers` and then the fields.
    #[inline]
    pub fn after<'a>(&self, numbers: &'a [f64], buffer: &'a mut Vec<f64>) -> &'a [f64] {
        if self.values.is_empty() {
            return numbers;
        }
        buffer.clear();
        buffer.extend_from_slice(numbers);
        buffer.extend_from_slice(&self.values);
        buffer
    }
}
