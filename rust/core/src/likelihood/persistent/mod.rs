//! One column over times, whose clusters' levels carry over.
//!
//! A cluster's level is its members' last level plus a normal step or, seldom, a fresh draw. That
//! last level is read from their earlier values, so the model is a product of each time's law given
//! those before, and the times share only the [`Drift`].

mod drift;
mod link;
mod pasts;
mod proposal;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use self::drift::{Drift, Report};
pub use self::drift::{Hyperpriors, Noise, Normal, Past};
pub use self::link::Link;
pub use self::pasts::Pasts;
use super::Likelihood;
use super::capabilities::{Capabilities, KeptParameters};
use super::conjugate::Rows;
use crate::numeric::random::{Rng, normal, uniform};
use crate::partition::{Clustering, Guide, Members, Regrouping};
use crate::record::Record;
use crate::work::Costs;

const N_AUXILIARIES: usize = 2;

/// In an empty slot, `value` is a standard score. It becomes a level under the prior of the unit
/// that opens the slot.
#[derive(Clone, Copy, Default)]
struct Level {
    value: f64,
    is_fresh: bool,
}

#[derive(Clone, Default)]
struct Slot {
    level: Level,
    size: usize,
    /// Those of the members that have a past, in order.
    ranks: Vec<u32>,
}

struct Shared {
    drift: Drift,
    reports: Vec<Report>,
}

pub struct Persistent {
    link: Link,
    priors: Hyperpriors,
    time: usize,
    rows: Rows,
    pasts: Arc<Pasts>,
    shared: Arc<Mutex<Shared>>,
    /// Any model of roughly the same data, to advise splits.
    guide: Box<dyn Likelihood>,
    power: f64,
    slots: Vec<Slot>,
    proposed: [Level; 2],
    members: Members,
}

impl Persistent {
    /// One for each time, of one chain.
    pub fn over_times(
        link: Link,
        priors: Hyperpriors,
        times: &[(Rows, Arc<Pasts>)],
        guides: Vec<Box<dyn Likelihood>>,
    ) -> Vec<Box<dyn Likelihood>> {
        let reports = times.iter().map(|_| Report::default()).collect();
        let shared = Arc::new(Mutex::new(Shared {
            drift: Drift::typical(&priors),
            reports,
        }));
        let at_time = |(time, ((rows, pasts), guide)): (usize, (&(Rows, Arc<Pasts>), _))| {
            Box::new(Self {
                link,
                priors,
                time,
                rows: rows.clone(),
                pasts: pasts.clone(),
                shared: shared.clone(),
                guide,
                power: 1.0,
                slots: Vec::new(),
                proposed: Default::default(),
                members: Members::default(),
            }) as _
        };
        times.iter().zip(guides).enumerate().map(at_time).collect()
    }

    fn shared(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn drift(&self) -> Drift {
        self.shared().drift
    }

    #[inline(always)]
    fn rows_of<'a>(&'a self, members: &'a [u32]) -> impl Iterator<Item = [f64; 2]> + 'a {
        (members.iter())
            .flat_map(|&unit| self.rows.of(unit as usize).as_chunks().0)
            .copied()
    }

    #[inline(always)]
    fn carried(&self, past: Option<Past>, drift: &Drift) -> Normal {
        past.map_or(self.priors.fresh, |past| drift.carry(&past))
    }

    /// The prior of a slot's level with one `more` member.
    #[inline(always)]
    fn prior(&self, slot: &Slot, more: Option<u32>, drift: &Drift) -> Normal {
        match slot.level.is_fresh {
            true => self.priors.fresh,
            false => self.carried(self.pasts.median(&slot.ranks, more), drift),
        }
    }

    fn slot_of(&self, members: &[u32], level: Level) -> Slot {
        Slot {
            level,
            size: members.len(),
            ranks: self.pasts.ranks_of(members),
        }
    }

    /// With the levels of the first slots.
    fn seat_all(&mut self, partition: &Clustering, levels: &[Level]) {
        self.members.sort(partition);
        let level = |slot: usize| levels.get(slot).copied().unwrap_or_default();
        let slot = |slot| self.slot_of(self.members.of(slot), level(slot));
        self.slots = (0..partition.n_slots()).map(slot).collect();
    }

    fn save_drift(&self, record: &mut Record) {
        let own = self.drift();
        record.push("drift", &[own.trend, own.variance, own.noise, own.renewal]);
    }
}

impl Guide for Persistent {
    fn start_split(&mut self, members: &[u32]) {
        self.guide.start_split(members);
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        self.guide.allocate(unit, side);
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        self.guide.withdraw(unit, side);
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        self.guide.log_odds(unit)
    }
}

impl Likelihood for Persistent {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        if self.time == 0 && self.power == 0.0 {
            self.shared().drift = Drift::drawn(&self.priors, rng);
        }
        self.members.sort(partition);
        let draw = |slot| {
            self.proposal(self.members.of(slot), &self.drift())
                .draw(rng)
        };
        let levels: Vec<Level> = (0..partition.n_clusters()).map(draw).collect();
        self.seat_all(partition, &levels);
    }

    fn temper(&mut self, power: f64) {
        self.power = power;
        self.guide.temper(power);
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        let (noise, mut total) = (self.drift().noise, 0.0);
        for (unit, &slot) in (0..).zip(partition.labels()) {
            for row in self.rows_of(&[unit]) {
                total += self
                    .link
                    .log_kernel(row, self.slots[slot as usize].level.value, noise)
                    + self.link.log_constant(row, noise);
            }
        }
        total
    }

    fn costs(&self) -> Costs {
        let share = (self.rows.values.len() / 2) as f64 / self.rows.n_units().max(1) as f64;
        Costs {
            unit: 60.0,
            slot: 20.0 + 8.0 * share,
            advice: self.guide.costs().advice,
            proposal: 800.0,
            member: 30.0 + 150.0 * share,
            cluster: 600.0,
            ..Costs::default()
        }
    }

    fn grow(&mut self, n_slots: usize) {
        self.slots.resize_with(n_slots, Slot::default);
    }

    fn reset(&mut self, partition: &Clustering, origins: &[usize]) {
        let levels: Vec<Level> = origins.iter().map(|&slot| self.slots[slot].level).collect();
        self.seat_all(partition, &levels);
    }

    fn remove(&mut self, unit: usize, slot: usize) {
        if self.slots[slot].size == 1 {
            let Normal(mean, variance) = self.prior(&self.slots[slot], None, &self.drift());
            let value = &mut self.slots[slot].level.value;
            *value = (*value - mean) / variance.sqrt();
        }
        let (slot, rank) = (&mut self.slots[slot], self.pasts.rank(unit));
        slot.size -= 1;
        if let Some(Ok(place)) = rank.map(|own| slot.ranks.binary_search(&own)) {
            slot.ranks.remove(place);
        }
    }

    fn add(&mut self, unit: usize, slot: usize, _rng: &mut Rng) {
        let rank = self.pasts.rank(unit);
        if self.slots[slot].size == 0 {
            let prior = self.prior(&self.slots[slot], rank, &self.drift());
            self.slots[slot].level.value = prior.at_score(self.slots[slot].level.value);
        }
        let slot = &mut self.slots[slot];
        slot.size += 1;
        if let Some(rank) = rank {
            slot.ranks
                .insert(slot.ranks.partition_point(|&own| own < rank), rank);
        }
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        let (drift, rank) = (self.drift(), self.pasts.rank(unit));
        let rows = self.rows.of(unit).as_chunks().0;
        for (out, slot) in out
            .iter_mut()
            .zip(&self.slots)
            .filter(|own| own.0.is_finite())
        {
            let (with, mut level) = (self.prior(slot, rank, &drift), slot.level.value);
            match slot.size {
                0 => level = with.at_score(level),
                _ => {
                    *out +=
                        with.log_density(level) - self.prior(slot, None, &drift).log_density(level)
                }
            }
            for &row in rows {
                *out += self.power * self.link.log_kernel(row, level, drift.noise);
            }
        }
    }

    fn propose(&mut self, change: &Regrouping, rng: &mut Rng) -> f64 {
        let (drift, mut log_ratio) = (self.drift(), 0.0);
        for side in 0..2 {
            let (old, new) = (&change.old[side], &change.new[side]);
            if !old.is_empty() {
                let level = self.slots[change.slots[side]].level;
                log_ratio -= self.log_weight(old, &self.proposal(old, &drift), level, &drift);
            }
            if !new.is_empty() {
                let own = self.proposal(new, &drift);
                self.proposed[side] = own.draw(rng);
                log_ratio += self.log_weight(new, &own, self.proposed[side], &drift);
            }
        }
        log_ratio
    }

    fn accept(&mut self, change: &Regrouping, _rng: &mut Rng) {
        for side in 0..2 {
            self.slots[change.slots[side]] = self.slot_of(&change.new[side], self.proposed[side]);
        }
    }

    /// The times are updated in order, and the last redraws what they share.
    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.members.sort(partition);
        let (drift, mut report) = (self.drift(), Report::default());
        for slot in 0..partition.n_clusters() {
            let members = self.members.of(slot);
            let level = self.next_level(members, self.slots[slot].level, &drift, rng);
            report
                .rows
                .extend(self.rows_of(members).map(|row| (row, level.value)));
            self.slots[slot].level = level;
            match self.pasts.median(&self.slots[slot].ranks, None) {
                _ if level.is_fresh => report.n_renewed += 1,
                Some(past) => report.carried.push((level.value, past)),
                None => report.n_unseen += 1,
            }
        }
        let Shared { drift, reports } = &mut *self.shared();
        reports[self.time] = report;
        if self.time + 1 == reports.len() {
            drift.update((self.link, &self.priors), reports, self.power, rng);
        }
    }

    /// A cluster's row has its level and the noise.
    fn record(&mut self, partition: &Clustering, record: &mut Record, _rng: &mut Rng) {
        let noise = self.drift().noise;
        for slot in &self.slots[..partition.n_clusters()] {
            record.push("clusters", &[slot.level.value, noise]);
        }
        self.save_drift(record);
    }

    fn save(&self, partition: &Clustering, record: &mut Record) {
        for Slot { level, .. } in &self.slots[..partition.n_clusters()] {
            record.push("levels", &[level.value, level.is_fresh.into()]);
        }
        self.save_drift(record);
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        let &[trend, variance, noise, renewal] = &record.read("drift", 4).as_chunks().0[0];
        self.shared().drift = Drift {
            trend,
            variance,
            noise,
            renewal,
        };
        let saved = record
            .read("levels", 2 * partition.n_clusters())
            .as_chunks()
            .0;
        let level = |&[value, flag]: &[f64; 2]| Level {
            value,
            is_fresh: flag != 0.0,
        };
        self.seat_all(partition, &saved.iter().map(level).collect::<Vec<_>>());
    }
}

impl Capabilities for Persistent {
    fn kept_parameters(&mut self) -> Option<&mut dyn KeptParameters> {
        Some(self)
    }
}

impl KeptParameters for Persistent {
    fn n_auxiliaries(&mut self) -> usize {
        N_AUXILIARIES
    }

    fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        let is_fresh = uniform(rng) < self.drift().renewal;
        self.slots[slot].level = Level {
            value: normal(rng),
            is_fresh,
        };
    }
}
