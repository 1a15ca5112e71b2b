//! The informed partition model: at each time some units *stay* grouped as in a reference
//! partition, and the base seats the others beside them.
//!
//! With R the stayers, p(c | reference, R) = base(c) / base(c restricted to R) where the two
//! partitions agree on R, and 0 elsewhere. The indicators of R are part of the chain's state.

mod autologistic;
mod autoregressive;
mod density;
mod first;
mod link;
mod logistic;
mod path;
mod references;
mod reseat;
mod stay;
mod tally;
mod tree_path;

pub use self::autologistic::{Autologistic, AutologisticStay};
pub use self::autoregressive::AutoregressiveStay;
use self::density::keep_stayers;
pub use self::density::{log_transition_by_stayers, sample_sequence};
pub use self::first::FirstStay;
use self::link::Link;
pub use self::logistic::LogisticStay;
pub use self::references::References;
use self::reseat::Draft;
pub use self::stay::{BetaStay, Coefficient, FixedStay, StayModel};
pub use self::tally::Tally;
use super::exchangeable::log_prob_of_all;
use super::{Exchangeable, Lineages, PathPrior, Prior, Seat, Stays, Urn};
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Regrouping, UNLABELLED};
use crate::record::Record;
use crate::work::Costs;

pub struct Informed {
    base: Exchangeable,
    references: References,
    model: Box<dyn StayModel>,
    /// By time and unit.
    stay: Vec<f64>,
    /// `stay` over the whole gap.
    chances: Vec<f64>,
    stayed: Vec<bool>,
    eligible: Vec<bool>,
    /// Takes the place of `chances` where indicators depend on each other.
    law: Option<Autologistic>,
    links: Vec<Link>,
    forward: Vec<Vec<f64>>,
    scratch: Vec<f64>,
    draft: Draft,
}

impl Informed {
    pub fn new(base: Exchangeable, references: References, model: Box<dyn StayModel>) -> Self {
        let (eligible, n_times) = (references.eligible(), references.n_times());
        Self {
            base,
            references,
            law: model.law(),
            model,
            stay: vec![0.0; eligible.len()],
            chances: vec![0.0; eligible.len()],
            stayed: vec![false; eligible.len()],
            eligible,
            links: vec![Link::default(); n_times],
            forward: vec![Vec::new(); n_times],
            scratch: Vec::new(),
            draft: Draft::default(),
        }
    }

    fn cell(&self, time: usize, unit: usize) -> usize {
        time * self.references.center.len() + unit
    }

    fn stay_at(&self, time: usize, unit: usize) -> f64 {
        let cell = self.cell(time, unit);
        if self.eligible[cell] {
            self.chances[cell]
        } else {
            0.0
        }
    }

    /// Follows every change of `stay`.
    fn compound(&mut self) {
        self.chances.copy_from_slice(&self.stay);
        self.references.compound(&mut self.chances);
        self.law = self.model.law();
    }

    /// Whether the plain forward filters do not apply.
    fn needs_tree(&self) -> bool {
        self.references.branches || self.law.is_some()
    }

    /// For a unit with no indicator at `time` that comes `from` a slot of the reference, which
    /// may already count it: the log factor that it brings to the indicators' probability, and its
    /// chance of staying.
    #[inline]
    fn joining(
        &mut self,
        partitions: &[Clustering],
        time: usize,
        unit: usize,
        from: u32,
        is_counted: bool,
    ) -> (f64, f64) {
        match &mut self.law {
            Some(law) if from != UNLABELLED => {
                let members = self.references.sizes(partitions, time)[from as usize] as usize;
                law.join(
                    members - usize::from(is_counted),
                    self.links[time].stayers_from(from),
                )
            }
            _ => (0.0, self.stay_at(time, unit)),
        }
    }

    fn relink(&mut self, partitions: &[Clustering], time: usize) {
        let stayed = &self.stayed[time * self.references.center.len()..];
        let reference = self.references.labels(partitions, time);
        self.links[time].rebuild(reference, partitions[time].labels(), stayed);
    }

    /// Clears the unit's indicator at `time`, where it sits in `slot`.
    fn release(&mut self, time: usize, unit: usize, slot: usize) {
        let cell = self.cell(time, unit);
        if std::mem::take(&mut self.stayed[cell]) {
            self.links[time].remove(slot);
        }
    }

    /// Draws the unit's indicator at `time`, given that it goes `from` one slot `to` another.
    #[inline(always)]
    fn draw_indicator(
        &mut self,
        time: usize,
        unit: usize,
        stay: f64,
        from: u32,
        to: usize,
        rng: &mut Rng,
    ) {
        let cell = self.cell(time, unit);
        if self.links[time].draw_stays(stay, from, to, rng) {
            self.links[time].add(from, to);
            self.stayed[cell] = true;
        }
    }
}

impl Guide for Informed {}

impl Prior for Informed {
    /// The starting partitions must already agree on the units that are sure to stay.
    fn initialize(&mut self, partitions: &[Clustering], rng: &mut Rng) {
        self.model.initialize(&mut self.stay, rng);
        for cell in 0..self.stay.len() {
            self.stayed[cell] =
                self.model.is_fixed() && self.eligible[cell] && self.stay[cell] == 1.0;
        }
        if !self.model.is_fixed() {
            // A prior draw may round to 1, which these partitions would contradict.
            self.stay
                .iter_mut()
                .for_each(|stay| *stay = stay.min(0.999));
        }
        self.compound();
        self.reset(partitions);
    }

    fn start_from_prior(&mut self, partitions: &mut [Clustering], rng: &mut Rng) {
        self.base.draw_parameters(rng);
        self.model.initialize(&mut self.stay, rng);
        self.compound();
        let n_units = self.references.center.len();
        for &time in self.references.order() {
            let mut labels = self.references.labels(partitions, time).to_vec();
            let cells = time * n_units..(time + 1) * n_units;
            let (stay, stayed) = (&self.chances[cells.clone()], &mut self.stayed[cells]);
            keep_stayers(&mut labels, stay, self.law.as_ref(), stayed, rng);
            self.base.seating.complete(&mut labels, rng);
            partitions[time] = Clustering::new(labels);
        }
        self.reset(partitions);
    }

    fn costs(&self, n_units: usize) -> Costs {
        let base = self.base.costs(n_units);
        let own = Costs {
            unit: 45.0 + self.model.cost() / self.stay.len() as f64,
            slot: base.slot
                + match (&self.law, self.references.branches) {
                    (Some(_), _) => 60.0,
                    (None, true) => 15.0,
                    (None, false) => 3.0,
                },
            member: 3.0,
            ..Costs::default()
        };
        base + own
    }

    fn reset(&mut self, partitions: &[Clustering]) {
        (0..partitions.len()).for_each(|time| self.relink(partitions, time));
    }

    fn regrouped(&mut self, partitions: &[Clustering], time: usize) {
        for place in 0..self.references.family(time).len() {
            self.relink(partitions, self.references.family(time)[place]);
        }
    }

    fn remove(&mut self, partitions: &[Clustering], seat: Seat, slot: usize) {
        for place in 0..self.references.family(seat.time).len() {
            let time = self.references.family(seat.time)[place];
            let slot = if time == seat.time {
                slot
            } else {
                partitions[time].slot(seat.unit)
            };
            self.release(time, seat.unit, slot);
        }
    }

    /// The indicators at this time and the next are summed out here and redrawn in `add`.
    fn add_log_weights(&mut self, partitions: &[Clustering], seat: Seat, out: &mut [f64]) {
        self.base.add_log_weights(partitions, seat, out);
        for place in 0..self.references.family(seat.time).len() {
            let time = self.references.family(seat.time)[place];
            let own = self.references.labels(partitions, time)[seat.unit];
            self.links[time].prepare(&mut self.base.seating, partitions[time].n_slots());
            for (slot, out) in out
                .iter_mut()
                .enumerate()
                .filter(|(_, out)| out.is_finite())
            {
                let (from, to) = match time == seat.time {
                    true => (own, slot),
                    false => (slot as u32, partitions[time].slot(seat.unit)),
                };
                let (log_factor, stay) =
                    self.joining(partitions, time, seat.unit, from, time == seat.time);
                *out += log_factor + (1.0 - stay + stay * self.links[time].bonus(from, to)).ln();
            }
        }
    }

    fn add(&mut self, partitions: &[Clustering], seat: Seat, _slot: usize, rng: &mut Rng) {
        for place in 0..self.references.family(seat.time).len() {
            let time = self.references.family(seat.time)[place];
            let from = self.references.labels(partitions, time)[seat.unit];
            let stay = self.joining(partitions, time, seat.unit, from, true).1;
            self.draw_indicator(
                time,
                seat.unit,
                stay,
                from,
                partitions[time].slot(seat.unit),
                rng,
            );
        }
    }

    /// Given the indicators, a regrouping must leave the stayers' partitions as they are.
    fn log_ratio(&mut self, partitions: &[Clustering], time: usize, change: &Regrouping) -> f64 {
        let labels = partitions[time].labels();
        let mut log_ratio = 0.0;
        for &linked in self.references.family(time) {
            let stayed = &self.stayed[self.cell(linked, 0)..];
            let mut reaches = [[false; 2]; 2];
            for (side, block) in change.new.iter().enumerate() {
                for unit in block
                    .iter()
                    .map(|&unit| unit as usize)
                    .filter(|&unit| stayed[unit])
                {
                    reaches[usize::from(labels[unit] as usize == change.slots[1])][side] = true;
                }
            }
            let [[a, b], [c, d]] = reaches;
            if (a || d) && (b || c) {
                return f64::NEG_INFINITY;
            }
            if let Some(law) = self.law.as_mut().filter(|_| linked != time) {
                log_ratio += change.difference(|block| {
                    let stayers = block.iter().filter(|&&unit| stayed[unit as usize]).count();
                    law.log_prob(block.len(), stayers)
                });
            }
        }
        log_ratio + self.base.log_ratio(partitions, time, change)
    }

    fn allows_any_partition(&self) -> bool {
        self.base.allows_any_partition() && !(self.model.is_fixed() && self.stay.contains(&1.0))
    }

    fn paths(&mut self) -> Option<&mut dyn PathPrior> {
        Some(self)
    }

    fn lineages(&mut self) -> Option<&mut dyn Lineages> {
        Some(self)
    }

    fn urn(&mut self) -> Option<Urn<'_>> {
        let base = self
            .base
            .eppf()
            .pitman_yor()
            .filter(|_| !self.needs_tree())?
            .clone();
        let stays = Stays {
            center: &self.references.center,
            is_chained: self.references.markov,
            chances: &self.chances,
            eligible: &self.eligible,
            stayed: &mut self.stayed,
        };
        Some(Urn {
            base,
            stays: Some(stays),
        })
    }

    fn update(&mut self, partitions: &[Clustering], rng: &mut Rng) {
        let clusters = self.links.iter().enumerate().flat_map(|(time, link)| {
            let sizes = (0..).zip(self.references.sizes(partitions, time));
            sizes.map(|(from, &size)| [size as usize, link.stayers_from(from)])
        });
        self.model
            .see_clusters(&mut clusters.filter(|&[size, _]| size > 0));
        self.model
            .update(&self.stayed, &self.eligible, &mut self.stay, rng);
        if !self.model.is_fixed() {
            self.compound();
        }
        let links = &self.links;
        self.base.update_given(
            |eppf, _| {
                log_prob_of_all(eppf, partitions)
                    - links
                        .iter()
                        .map(|link| eppf.log_prob(link.sizes()))
                        .sum::<f64>()
            },
            rng,
        );
    }

    fn record(&self, record: &mut Record) {
        self.base.save(record);
        self.model.record(&self.stay, record);
        record.push_flags("stayed", &self.stayed);
    }

    fn save(&self, record: &mut Record) {
        self.base.save(record);
        self.model.save(record);
        record.push("stay", &self.stay);
        record.push_flags("stayed", &self.stayed);
    }

    fn restore(&mut self, partitions: &[Clustering], record: &Record) {
        self.base.restore(partitions, record);
        self.model.restore(record);
        self.stay = record.read("stay", self.stay.len()).to_vec();
        self.stayed = record.read_flags("stayed", self.stayed.len()).to_vec();
        self.compound();
        self.reset(partitions);
    }
}
