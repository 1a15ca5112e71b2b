//! A stay probability of its own for the step from the centre.

use std::sync::Arc;

use super::StayModel;
use crate::numeric::random::{Rng, beta};
use crate::record::Record;

/// The cells that look to the centre share one probability, and `later` has the others.
pub struct FirstStay {
    later: Box<dyn StayModel>,
    is_first: Arc<[bool]>,
    /// Those of its Beta prior, unless it is fixed.
    shapes: Option<(f64, f64)>,
    value: f64,
    /// What `later` takes the probabilities to be.
    later_stay: Vec<f64>,
}

impl FirstStay {
    pub fn new(
        later: Box<dyn StayModel>,
        is_first: Arc<[bool]>,
        value: f64,
        shapes: Option<(f64, f64)>,
    ) -> Self {
        Self {
            later,
            later_stay: vec![0.0; is_first.len()],
            is_first,
            shapes,
            value,
        }
    }

    fn draw(&mut self, [moved, stayed]: [f64; 2], stay: &mut [f64], rng: &mut Rng) {
        if let Some((a, b)) = self.shapes {
            self.value = beta(a + stayed, b + moved, rng).min(1.0 - f64::EPSILON);
        }
        for ((stay, &later), &is_first) in
            stay.iter_mut().zip(&self.later_stay).zip(&*self.is_first)
        {
            *stay = if is_first { self.value } else { later };
        }
    }
}

impl StayModel for FirstStay {
    fn initialize(&mut self, stay: &mut [f64], rng: &mut Rng) {
        self.later.initialize(&mut self.later_stay, rng);
        self.draw([0.0; 2], stay, rng);
    }

    fn update(&mut self, stayed: &[bool], eligible: &[bool], stay: &mut [f64], rng: &mut Rng) {
        let (mut counts, mut is_later) = ([0.0; 2], eligible.to_vec());
        for cell in (0..stay.len()).filter(|&cell| self.is_first[cell]) {
            counts[usize::from(stayed[cell])] += f64::from(std::mem::take(&mut is_later[cell]));
        }
        self.later
            .update(stayed, &is_later, &mut self.later_stay, rng);
        self.draw(counts, stay, rng);
    }

    fn cost(&self) -> f64 {
        self.later.cost() + 200.0 + 3.0 * self.is_first.len() as f64
    }

    fn record(&self, _stay: &[f64], record: &mut Record) {
        self.later.record(&self.later_stay, record);
        if self.shapes.is_some() {
            record.push("stay_first", &[self.value]);
        }
    }

    fn save(&self, record: &mut Record) {
        self.later.save(record);
        record.push("stay_first", &[self.value]);
        record.push("stay_later", &self.later_stay);
    }

    fn restore(&mut self, record: &Record) {
        self.later.restore(record);
        self.value = record.read("stay_first", 1)[0];
        self.later_stay = record.read("stay_later", self.is_first.len()).to_vec();
    }
}
