//! Groups made of clusters, on which the user has made statements that may be wrong.
//!
//! Clusters follow an EPPF. Each has a *lead*, drawn from `shares`: a group, or none if it is mixed.
//! Its units take their groups by the [`Gate`]. Moves see the clusters with the leads summed out,
//! and with the groups summed out too but for units in pairs, whose groups are drawn with their
//! seats. So the prior is the EPPF times a sum over leads for each cluster.

mod atoms;
mod gate;
mod group_updates;
mod parameter_updates;
mod statements;

use std::sync::Arc;

pub use self::gate::Gate;
pub use self::statements::Statements;
use super::{Exchangeable, Prior, Seat};
use crate::eppf::Hyperprior;
use crate::likelihood::Blocks;
use crate::numeric::lanes::{WIDTH, vectorized};
use crate::numeric::random::{Rng, exponentiate, normal, weighted_index};
use crate::numeric::special::log_sum_exp;
use crate::partition::{Clustering, Guide, Regrouping, UNLABELLED};
use crate::record::Record;
use crate::work::Costs;

/// All that stays fixed.
pub struct Guidance {
    pub statements: Statements,
    /// For each rate of error, its prior unless it is fixed.
    pub error_priors: Vec<Option<Hyperprior>>,
    /// Of the Dirichlet prior on the shares of the leads; 0 rules a lead out.
    pub concentrations: Vec<f64>,
    /// The log of what each unlabelled member multiplies the weight of a lead by, if the regression
    /// does not have that group. Nobody could have given such a unit its label.
    pub log_lift: f64,
    /// On the logs of the purity, and of the slopes' standard deviation.
    pub purity_prior: Hyperprior,
    pub scale_prior: Hyperprior,
    pub intercept_deviation: f64,
}

#[derive(Clone)]
pub struct Guided {
    base: Exchangeable,
    given: Arc<Guidance>,
    gate: Gate,
    errors: Vec<f64>,
    scale: f64,
    log_shares: Vec<f64>,
    groups: Vec<u32>,
    /// By cluster and by unit, as the last update drew them.
    cluster_leads: Vec<usize>,
    leads: Vec<usize>,
    /// By slot, during a blocked sweep.
    atom_leads: Vec<usize>,
    /// By unit: the regression's chances, for those of which something is stated.
    regressed: Vec<f64>,
    /// By unit and lead: its factor in its cluster's weight, and the log of that.
    factors: Vec<f64>,
    terms: Vec<f64>,
    /// By slot and lead: the sum of the members' terms, and the lead's chance given those.
    sums: Vec<f64>,
    chances: Vec<f64>,
    sides: [Vec<f64>; 2],
    evidence: Vec<f64>,
    scratch: Vec<f64>,
}

impl Guided {
    /// `groups` must obey any hard statements, and is `UNLABELLED` where any group will do.
    pub fn new(
        base: Exchangeable,
        given: Guidance,
        mut gate: Gate,
        errors: Vec<f64>,
        groups: Vec<u32>,
    ) -> Self {
        let (width, total) = (gate.n_groups + 1, given.concentrations.iter().sum::<f64>());
        gate.weights = vec![0.0; gate.n_features * gate.stride()];
        gate.purity = given.purity_prior.mean().exp();
        Self {
            base,
            errors,
            scale: given.scale_prior.mean().exp(),
            log_shares: given
                .concentrations
                .iter()
                .map(|own| (own / total).ln())
                .collect(),
            groups,
            cluster_leads: Vec::new(),
            leads: Vec::new(),
            atom_leads: Vec::new(),
            regressed: Vec::new(),
            factors: Vec::new(),
            terms: Vec::new(),
            sums: Vec::new(),
            chances: Vec::new(),
            sides: Default::default(),
            evidence: vec![0.0; gate.n_groups],
            scratch: vec![0.0; width.next_multiple_of(WIDTH)],
            given: Arc::new(given),
            gate,
        }
    }

    fn n_leads(&self) -> usize {
        self.gate.n_groups + 1
    }

    fn row(&self, index: usize) -> std::ops::Range<usize> {
        index * self.n_leads()..(index + 1) * self.n_leads()
    }

    fn regressed(&self, unit: usize) -> &[f64] {
        &self.regressed[unit * self.gate.stride()..][..self.gate.stride()]
    }

    /// By group, the chance of the unit's labels. A unit in a pair is held in its group.
    #[inline(always)]
    fn weigh_labels(&self, unit: usize, out: &mut [f64]) {
        let (statements, own) = (&self.given.statements, self.groups[unit] as usize);
        if statements.is_paired(unit) {
            out.fill(0.0);
            out[own] = statements.chance_of_labels(unit, own, &self.errors);
        } else {
            out.fill(1.0);
            statements.multiply_by_labels(unit, &self.errors, out);
        }
    }

    /// The term of a unit that has no label, if nothing else is said of it.
    fn usual_term(&self, lead: usize) -> f64 {
        match (self.gate.n_open..self.gate.n_groups).contains(&lead) {
            true => self.given.log_lift,
            false => 0.0,
        }
    }

    fn log_lift(&self, unit: usize, lead: usize) -> f64 {
        match self.given.statements.is_labelled(unit) {
            true => 0.0,
            false => self.usual_term(lead),
        }
    }

    /// Sets the unit's factors from `evidence` on its group.
    fn set_factors(&mut self, unit: usize, evidence: &[f64]) {
        let (row, stride) = (self.row(unit), self.gate.stride());
        let factors = &mut self.factors[row];
        self.gate.average(
            &self.regressed[unit * stride..][..stride],
            evidence,
            factors,
        );
        if self.gate.n_open < self.gate.n_groups && !self.given.statements.is_labelled(unit) {
            let lift = self.given.log_lift.exp();
            factors[self.gate.n_open..self.gate.n_groups]
                .iter_mut()
                .for_each(|own| *own *= lift);
        }
    }

    fn set_terms(&mut self, unit: usize) {
        let mut evidence = std::mem::take(&mut self.evidence);
        self.weigh_labels(unit, &mut evidence);
        self.set_factors(unit, &evidence);
        self.evidence = evidence;
        // Spare groups share one factor, and a logarithm is dear.
        let mut last = (1.0, 0.0);
        for place in self.row(unit) {
            if self.factors[place] != last.0 {
                last = (self.factors[place], self.factors[place].ln());
            }
            self.terms[place] = last.1;
        }
    }

    fn regress_stated(&mut self) {
        let (gate, stride) = (&self.gate, self.gate.stride());
        self.regressed.resize(self.groups.len() * stride, 0.0);
        vectorized(
            #[inline(always)]
            || {
                for &unit in &self.given.statements.stated {
                    gate.regress(unit, &mut self.regressed[unit * stride..][..stride]);
                }
            },
        );
    }

    /// Follows a change of the parameters or the groups, once the regression has been worked out.
    fn refresh(&mut self, partitions: &[Clustering]) {
        if self.terms.is_empty() {
            let size = self.groups.len() * self.n_leads();
            (self.factors, self.terms) = (
                crate::memory::filled(0.0, size),
                crate::memory::filled(0.0, size),
            );
            // Those of a unit on which nothing is said never change.
            for place in 0..size {
                self.terms[place] = self.log_lift(place / self.n_leads(), place % self.n_leads());
                self.factors[place] = self.terms[place].exp();
            }
        }
        for &unit in &self.given.clone().statements.stated {
            self.set_terms(unit);
        }
        self.reset(partitions);
    }

    fn set_chances(&mut self, slot: usize) {
        let row = self.row(slot);
        let padded = self.padded_row(slot);
        normalize(&self.log_shares, &self.sums[row], &mut self.chances[padded]);
    }

    /// In `chances`, whose rows are whole vectors.
    fn padded_row(&self, slot: usize) -> std::ops::Range<usize> {
        let width = self.n_leads().next_multiple_of(WIDTH);
        slot * width..(slot + 1) * width
    }

    fn chances(&self, slot: usize) -> &[f64] {
        &self.chances[self.padded_row(slot)][..self.n_leads()]
    }

    fn make_room(&mut self, n_slots: usize) {
        for slot in self.sums.len() / self.n_leads()..n_slots {
            self.sums.resize(self.row(slot).end, 0.0);
            self.chances.resize(self.padded_row(slot).end, 0.0);
            self.set_chances(slot);
        }
    }

    fn add_terms(&self, unit: usize, sign: f64, sums: &mut [f64]) {
        for (sum, term) in sums.iter_mut().zip(&self.terms[self.row(unit)]) {
            *sum += sign * term;
        }
    }

    fn count(&mut self, unit: usize, slot: usize, sign: f64) {
        let mut sums = std::mem::take(&mut self.sums);
        self.add_terms(unit, sign, &mut sums[self.row(slot)]);
        self.sums = sums;
    }

    fn advise(&mut self, unit: usize, side: usize, sign: f64) {
        let mut sums = std::mem::take(&mut self.sides[side]);
        self.add_terms(unit, sign, &mut sums);
        self.sides[side] = sums;
    }

    fn factor_given(&self, unit: usize, chances: &[f64]) -> f64 {
        let factors = &self.factors[self.row(unit)];
        chances
            .iter()
            .zip(factors)
            .map(|(chance, factor)| chance * factor)
            .sum()
    }

    /// Given the unit's labels, its pairs, and the `chances` of its cluster's lead.
    fn draw_group(&mut self, unit: usize, slot: usize, rng: &mut Rng) {
        let mut weights = std::mem::take(&mut self.evidence);
        self.given
            .statements
            .weigh_groups(unit, &self.groups, &self.errors, &mut weights);
        let lift = self.given.log_lift.exp();
        let mut following = std::mem::take(&mut self.scratch);
        let (p, mut drawn, mut total) = (self.regressed(unit), 0.0, 0.0);
        for (lead, chance) in self.chances(slot).iter().enumerate() {
            let odds = self.gate.odds_of_following(p, lead);
            let is_lifted = self.log_lift(unit, lead) != 0.0;
            let share = chance * if is_lifted { lift } else { 1.0 } / (1.0 + odds);
            (following[lead], drawn) = (share * odds, drawn + share);
        }
        for (group, weight) in weights.iter_mut().enumerate() {
            *weight *= (following[group] + drawn * p.get(group).unwrap_or(&0.0)).max(gate::LEAST);
            total += *weight;
        }
        self.groups[unit] = weighted_index(&weights, total, rng) as u32;
        (self.evidence, self.scratch) = (weights, following);
    }
}

/// Turns sums of terms into the chances of the leads.
fn normalize(log_shares: &[f64], sums: &[f64], chances: &mut [f64]) {
    vectorized(
        #[inline(always)]
        || {
            chances.fill(f64::NEG_INFINITY);
            for ((log, sum), share) in chances.iter_mut().zip(sums).zip(log_shares) {
                *log = sum + share;
            }
            let scale = exponentiate(chances).recip();
            chances.iter_mut().for_each(|chance| *chance *= scale);
        },
    );
}

/// Three numbers under 2¹⁶ to a float.
fn packed<T: Copy>(values: &[T], number: impl Fn(T) -> u32) -> Vec<f64> {
    let pack = |three: &[T]| {
        let whole = three
            .iter()
            .rfold(0, |high, &own| high << 16 | i64::from(number(own)));
        whole as f64
    };
    values.chunks(3).map(pack).collect()
}

impl Guide for Guided {
    fn start_split(&mut self, _members: &[u32]) {
        self.sides = [0, 1].map(|_| vec![0.0; self.n_leads()]);
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        self.advise(unit, side, 1.0);
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        self.advise(unit, side, -1.0);
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        if self.terms[self.row(unit)].iter().all(|&term| term == 0.0) {
            return 0.0;
        }
        let [first, second] = [0, 1].map(|side| {
            normalize(&self.log_shares, &self.sides[side], &mut self.scratch);
            self.factor_given(unit, &self.scratch)
        });
        (second / first).ln()
    }
}

impl Prior for Guided {
    fn initialize(&mut self, partitions: &[Clustering], rng: &mut Rng) {
        for (unit, group) in self.groups.iter_mut().enumerate() {
            if *group == UNLABELLED {
                *group = (partitions[0].slot(unit) % self.gate.n_open) as u32;
            }
        }
        let deviations = self
            .precisions()
            .into_iter()
            .map(|own| if own > 0.0 { 0.3 / own.sqrt() } else { 0.0 });
        self.gate.weights = deviations.map(|own| own * normal(rng)).collect();
        self.regress_stated();
        self.refresh(partitions);
    }

    fn costs(&self, n_units: usize) -> Costs {
        let (leads, stated) = (
            self.n_leads() as f64,
            self.given.statements.stated.len() as f64,
        );
        let regression = (self.gate.stride() * (self.gate.n_features + 20)) as f64;
        let own = Costs {
            update: (2.0 * regression + 12.0 * leads) * stated + 8.0 * n_units as f64,
            unit: 60.0 + 8.0 * leads,
            slot: 8.0 + 0.5 * leads,
            advice: 60.0 + 6.0 * leads,
            member: leads,
            cluster: 60.0 * leads,
            ..Costs::default()
        };
        own + self.base.costs(n_units)
    }

    fn reset(&mut self, partitions: &[Clustering]) {
        let n_slots = partitions[0].n_slots();
        self.sums.clear();
        self.sums.resize(n_slots * self.n_leads(), 0.0);
        self.chances.resize(self.padded_row(n_slots).start, 0.0);
        let mut n_usual = partitions[0].sizes().to_vec();
        for &unit in &self.given.clone().statements.stated {
            n_usual[partitions[0].slot(unit)] -= 1;
            self.count(unit, partitions[0].slot(unit), 1.0);
        }
        for place in 0..self.sums.len() {
            let (slot, lead) = (place / self.n_leads(), place % self.n_leads());
            self.sums[place] += f64::from(n_usual[slot]) * self.usual_term(lead);
        }
        (0..n_slots).for_each(|slot| self.set_chances(slot));
    }

    fn remove(&mut self, partitions: &[Clustering], seat: Seat, slot: usize) {
        self.count(seat.unit, slot, -1.0);
        if partitions[0].sizes()[slot] == 0 {
            let row = self.row(slot);
            self.sums[row].fill(0.0);
        }
        self.set_chances(slot);
    }

    fn add(&mut self, partitions: &[Clustering], seat: Seat, slot: usize, rng: &mut Rng) {
        self.make_room(partitions[0].n_slots());
        if self.given.statements.is_paired(seat.unit) {
            self.draw_group(seat.unit, slot, rng);
            self.set_terms(seat.unit);
        }
        self.count(seat.unit, slot, 1.0);
        self.set_chances(slot);
    }

    fn add_log_weights(&mut self, partitions: &[Clustering], seat: Seat, out: &mut [f64]) {
        self.base.add_log_weights(partitions, seat, out);
        self.make_room(out.len());
        if self.given.statements.is_paired(seat.unit) {
            // Its group is summed out here, and drawn when it is seated.
            let mut evidence = std::mem::take(&mut self.evidence);
            self.given.statements.weigh_groups(
                seat.unit,
                &self.groups,
                &self.errors,
                &mut evidence,
            );
            self.set_factors(seat.unit, &evidence);
            self.evidence = evidence;
        }
        for (slot, out) in out.iter_mut().enumerate().filter(|own| own.1.is_finite()) {
            *out += self.factor_given(seat.unit, self.chances(slot)).ln();
        }
    }

    /// A unit in a pair would be held by its group, so it needs a sweep that sums that out.
    fn dirichlet_concentration(&self) -> Option<f64> {
        let has_no_pairs = self.given.statements.paired.is_empty();
        self.base.dirichlet_concentration().filter(|_| has_no_pairs)
    }

    fn atom_factor(&mut self) -> Option<&mut dyn Blocks> {
        self.dirichlet_concentration().and(Some(self))
    }

    fn allows_any_partition(&self) -> bool {
        self.base.allows_any_partition()
    }

    fn log_ratio(&mut self, partitions: &[Clustering], time: usize, change: &Regrouping) -> f64 {
        let of_block = |block: &[u32]| {
            let mut sums = self.log_shares.clone();
            block
                .iter()
                .for_each(|&unit| self.add_terms(unit as usize, 1.0, &mut sums));
            log_sum_exp(&sums)
        };
        change.difference(of_block) + self.base.log_ratio(partitions, time, change)
    }

    fn update(&mut self, partitions: &[Clustering], rng: &mut Rng) {
        let partition = &partitions[0];
        self.base.update(partitions, rng);
        self.draw_leads(partition, rng);
        self.update_paired_groups(partition, rng);
        self.draw_shares(rng);
        self.update_parameters(rng);
        self.regress_stated();
        self.draw_labelled_groups(rng);
        self.draw_other_groups(rng);
        self.update_errors(rng);
        self.refresh(partitions);
    }

    fn record(&self, record: &mut Record) {
        self.base.record(record);
        self.save_parameters(record);
        record.push("_groups", &packed(&self.groups, |own| own));
        record.push("_leads", &packed(&self.leads, |own| own as u32));
    }

    fn save(&self, record: &mut Record) {
        self.base.save(record);
        self.save_parameters(record);
        record.push(
            "_groups",
            &self
                .groups
                .iter()
                .map(|&own| f64::from(own))
                .collect::<Vec<_>>(),
        );
    }

    fn restore(&mut self, partitions: &[Clustering], record: &Record) {
        self.base.restore(partitions, record);
        self.restore_parameters(record);
        let (saved, last) = (
            record.read("_groups", self.groups.len()),
            self.gate.n_groups as u32 - 1,
        );
        self.groups = saved.iter().map(|&own| (own as u32).min(last)).collect();
        self.regress_stated();
        self.refresh(partitions);
    }
}
