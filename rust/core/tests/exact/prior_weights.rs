//! A prior's seat weights and log ratios are differences of its log density.
//!
//! Each prior is taken on a random walk that ignores its weights, so that it visits unlikely
//! partitions, leaves holes among the slots and has to keep its counts through every kind of change.

use partita_core::numeric::random::{Rng, below, stream, uniform};
use partita_core::numeric::{CHUNK, Row};
use partita_core::partition::Clustering;
use partita_core::prior::{Prior, Seat};
use partita_core::record::Record;

use crate::priors::{CENTER, Case, cases};
use crate::support::{
    IMPOSSIBLE, assert_close, empty_slot, labels_of, pick, random_regrouping, regroup,
};

const N_TIMES: usize = 3;
const N_STEPS: usize = 360;

struct Walk<'a> {
    case: &'a Case,
    prior: Box<dyn Prior>,
    partitions: Vec<Clustering>,
    rng: Rng,
    context: String,
}

impl Walk<'_> {
    fn saved(&self) -> Record {
        let mut record = Record::default();
        self.prior.save(&mut record);
        record
    }

    /// The log density with the unit in each slot, over that with the unit where it is.
    fn expected_weights(&self, seat: Seat) -> Vec<f64> {
        let (mut labels, saved) = (labels_of(&self.partitions), self.saved());
        let reference = &self.case.reference;
        let present = reference.log_density_for_seat(&labels, &saved, seat);
        assert!(present.is_finite(), "{}: an impossible state", self.context);
        let in_slot = |slot: usize| {
            labels[seat.time][seat.unit] = slot as u32;
            reference.log_density_for_seat(&labels, &saved, seat) - present
        };
        (0..self.partitions[seat.time].n_slots())
            .map(in_slot)
            .collect()
    }

    #[track_caller]
    fn compare(&self, found: &[f64], expected: &[f64], home: usize, route: &str) {
        for (slot, weight) in found.iter().enumerate() {
            let context = format!("{}, {route}, slot {slot}", self.context);
            assert_close(weight - found[home], expected[slot], &context);
        }
    }

    fn check_plain_weights(&mut self, seat: Seat, expected: &[f64]) {
        let row = below(CHUNK, &mut self.rng);
        let mut columns = vec![[f64::NAN; CHUNK]; expected.len()];
        for column in &mut columns {
            column[row] = 0.1 + uniform(&mut self.rng);
        }
        let mut out = vec![f64::NAN; expected.len()];
        let (prior, likelihood) = (
            self.prior.plain_weights(),
            Row {
                columns: &columns,
                row,
            },
        );
        let total =
            prior
                .expect("plain weights")
                .weigh(&self.partitions, seat, likelihood, &mut out);
        assert_close(total.ln(), out.iter().sum::<f64>().ln(), &self.context);
        let logs = out
            .iter()
            .zip(&columns)
            .map(|(w, column)| (w / column[row]).ln());
        let home = self.partitions[seat.time].slot(seat.unit);
        self.compare(&logs.collect::<Vec<_>>(), expected, home, "plain weights");
    }

    /// The weights must be added to what is there, and leave a closed slot closed.
    fn check_log_weights(&mut self, seat: Seat, home: usize, expected: &mut [f64]) {
        let offsets: Vec<f64> = expected.iter().map(|_| uniform(&mut self.rng)).collect();
        let mut out = offsets.clone();
        let closed = pick((0..out.len()).filter(|&slot| slot != home), &mut self.rng);
        (out[closed], expected[closed]) = (IMPOSSIBLE, IMPOSSIBLE);
        self.prior.add_log_weights(&self.partitions, seat, &mut out);
        out.iter_mut()
            .zip(offsets)
            .for_each(|(out, offset)| *out -= offset);
        self.compare(&out, expected, home, "log weights");
    }

    fn reseat(&mut self, time: usize) {
        let seat = Seat {
            time,
            unit: below(CENTER.len(), &mut self.rng),
        };
        let mut expected = self.expected_weights(seat);
        let is_plain = self.case.has_plain_weights && below(2, &mut self.rng) == 0;
        if is_plain {
            self.check_plain_weights(seat, &expected);
        }
        let home = self.partitions[time].remove(seat.unit);
        self.prior.remove(&self.partitions, seat, home);
        if !is_plain {
            self.check_log_weights(seat, home, &mut expected);
        }
        let open = (0..expected.len()).filter(|&slot| expected[slot].is_finite());
        let slot = pick(open, &mut self.rng);
        self.partitions[time].add(seat.unit, slot);
        self.prior.add(&self.partitions, seat, slot, &mut self.rng);
    }

    fn regroup(&mut self, time: usize) {
        let change = random_regrouping(&self.partitions[time], &mut self.rng);
        let (mut after, saved) = (self.partitions.clone(), self.saved());
        regroup(&mut after[time], &change);
        let density = |partitions| {
            self.case
                .reference
                .log_density(&labels_of(partitions), &saved)
        };
        let expected = density(&after) - density(&self.partitions);
        let found = self.prior.log_ratio(&self.partitions, time, &change);
        assert_close(found, expected, &format!("{}, {change:?}", self.context));
        if expected.is_finite() {
            self.partitions = after;
            self.prior.regrouped(&self.partitions, time);
        }
    }

    fn end_iteration(&mut self) {
        for partition in &mut self.partitions {
            partition.compact(&mut Vec::new(), &mut Vec::new());
        }
        self.prior.reset(&self.partitions);
        self.prior.update(&self.partitions, &mut self.rng);
    }
}

#[test]
fn weights_and_ratios_are_differences_of_the_log_density() {
    for case in &cases() {
        let mut walk = Walk {
            case,
            prior: case.reference.build(CENTER.len(), N_TIMES),
            partitions: vec![Clustering::new(CENTER.to_vec()); N_TIMES],
            rng: stream(1, 0),
            context: String::new(),
        };
        walk.prior.initialize(&walk.partitions, &mut walk.rng);
        assert_eq!(
            walk.prior.plain_weights().is_some(),
            case.has_plain_weights,
            "{}",
            case.name
        );
        for step in 1..=N_STEPS {
            walk.context = format!("{}, step {step}", case.name);
            let time = below(N_TIMES, &mut walk.rng);
            if empty_slot(&walk.partitions[time]).is_none() {
                walk.partitions[time].grow();
            }
            match below(2, &mut walk.rng) {
                _ if step % 60 == 0 => walk.end_iteration(),
                0 => walk.reseat(time),
                _ => walk.regroup(time),
            }
        }
    }
}
