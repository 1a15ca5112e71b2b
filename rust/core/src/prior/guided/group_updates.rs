//! Redrawing the leads, their shares and the groups, given the clusters.

use super::Guided;
use super::gate::LEAST;
use crate::numeric::random::{Rng, log_gamma_draw, log_uniform, uniform, weighted_index};
use crate::numeric::special::{log_sum_exp, logistic};
use crate::partition::Clustering;

/// An iteration's tries at each cluster's lead, and its rounds of flips.
const N_TRIES: usize = 2;
const N_FLIPS: usize = 4;

fn draw(weights: &[f64], rng: &mut Rng) -> usize {
    weighted_index(weights, weights.iter().sum(), rng)
}

fn swapped(group: u32, [a, b]: [usize; 2]) -> u32 {
    match group as usize {
        own if own == a => b as u32,
        own if own == b => a as u32,
        _ => group,
    }
}

impl Guided {
    pub(super) fn draw_leads(&mut self, partition: &Clustering, rng: &mut Rng) {
        let of_slot = |slot| draw(self.chances(slot), rng);
        let by_slot: Vec<usize> = (0..partition.n_clusters()).map(of_slot).collect();
        self.leads = partition
            .labels()
            .iter()
            .map(|&slot| by_slot[slot as usize])
            .collect();
        self.cluster_leads = by_slot;
    }

    pub(super) fn draw_shares(&mut self, rng: &mut Rng) {
        let mut shapes = self.given.concentrations.clone();
        self.cluster_leads
            .iter()
            .for_each(|&lead| shapes[lead] += 1.0);
        for (share, shape) in self.log_shares.iter_mut().zip(shapes) {
            *share = if shape > 0.0 {
                log_gamma_draw(shape, rng)
            } else {
                f64::NEG_INFINITY
            };
        }
        let total = log_sum_exp(&self.log_shares);
        self.log_shares.iter_mut().for_each(|share| *share -= total);
    }

    /// Of the units of which nothing is stated. Most follow their lead whatever the regression says,
    /// and then it need not be worked out.
    pub(super) fn draw_other_groups(&mut self, rng: &mut Rng) {
        let (gate, mut p) = (&self.gate, vec![0.0; self.gate.stride()]);
        let least = gate.purity * gate.floor;
        for unit in (0..self.groups.len()).filter(|&unit| !self.given.statements.is_stated[unit]) {
            let (lead, level) = (self.leads[unit], uniform(rng));
            self.groups[unit] = lead as u32;
            if lead == gate.n_groups || level * (1.0 + least) >= least {
                gate.regress(unit, &mut p);
                let odds = gate.odds_of_following(&p, lead);
                if level * (1.0 + odds) >= odds {
                    self.groups[unit] = draw(&p, rng) as u32;
                }
            }
        }
    }

    /// Of those that have a label, and are in no pair.
    pub(super) fn draw_labelled_groups(&mut self, rng: &mut Rng) {
        let mut weights = std::mem::take(&mut self.evidence);
        for &unit in &self.given.statements.stated {
            if !self.given.statements.is_paired(unit) {
                let (p, lead) = (self.regressed(unit), self.leads[unit]);
                weights.fill(LEAST);
                weights
                    .iter_mut()
                    .zip(p)
                    .for_each(|(weight, own)| *weight += own);
                if let Some(weight) = weights.get_mut(lead) {
                    *weight += self.gate.odds_of_following(p, lead);
                }
                self.given
                    .statements
                    .multiply_by_labels(unit, &self.errors, &mut weights);
                self.groups[unit] = draw(&weights, rng) as u32;
            }
        }
        self.evidence = weights;
    }

    /// The chance of the unit's group and its labels.
    fn weight(&self, unit: usize, lead: usize, group: usize) -> f64 {
        let labels = self
            .given
            .statements
            .chance_of_labels(unit, group, &self.errors);
        self.gate.chance(self.regressed(unit), lead, group) * labels
    }

    pub(super) fn update_paired_groups(&mut self, partition: &Clustering, rng: &mut Rng) {
        if self.given.statements.paired.is_empty() || self.gate.n_groups < 2 {
            return;
        }
        let mut members = vec![Vec::new(); partition.n_clusters()];
        (0..self.groups.len()).for_each(|unit| members[partition.slot(unit)].push(unit));
        let uniform_share = 1.0 / self.gate.n_groups as f64;
        let shares = self.log_shares[..self.gate.n_groups].iter();
        let mut offers: Vec<f64> = shares
            .map(|share| share.exp() + 0.3 * uniform_share)
            .collect();
        for (slot, own) in members.iter().enumerate() {
            for _ in 0..N_TRIES {
                self.propose_lead(partition, slot, own, &offers, rng);
            }
        }
        for _ in 0..N_FLIPS.min(self.gate.n_groups - 1) {
            let first = draw(&offers, rng);
            let offer = std::mem::take(&mut offers[first]);
            self.flip([first, draw(&offers, rng)], rng);
            offers[first] = offer;
        }
    }

    /// A Metropolis-Hastings step that gives a cluster another lead, and swaps the two groups among
    /// its members. One at a time, they would hold each other and the lead in place.
    fn propose_lead(
        &mut self,
        partition: &Clustering,
        slot: usize,
        members: &[usize],
        offers: &[f64],
        rng: &mut Rng,
    ) {
        let (statements, pair @ [old, new]) = (
            &self.given.statements,
            [self.cluster_leads[slot], draw(offers, rng)],
        );
        if old == new || old == self.gate.n_groups {
            return;
        }
        let mut log_ratio =
            self.log_shares[new] - self.log_shares[old] + (offers[old] / offers[new]).ln();
        let mut n_broken = 0;
        for &unit in members {
            if !statements.is_paired(unit) {
                let terms = &self.terms[self.row(unit)];
                log_ratio += terms[new] - terms[old];
                continue;
            }
            let (now, then) = (self.groups[unit], swapped(self.groups[unit], pair));
            log_ratio +=
                (self.weight(unit, new, then as usize) / self.weight(unit, old, now as usize)).ln();
            log_ratio += self.log_lift(unit, new) - self.log_lift(unit, old);
            for link in statements
                .links(unit)
                .iter()
                .filter(|link| partition.slot(link.other) != slot)
            {
                n_broken += i32::from(link.holds(now, &self.groups))
                    - i32::from(link.holds(then, &self.groups));
            }
        }
        if n_broken != 0 {
            log_ratio += f64::from(n_broken) * statements.log_odds_of_error(&self.errors);
        }
        if log_ratio > log_uniform(rng) {
            self.cluster_leads[slot] = new;
            for &unit in members {
                (self.leads[unit], self.groups[unit]) = (new, swapped(self.groups[unit], pair));
            }
        }
    }

    /// Swendsen and Wang's move between two groups. Pairs that are as they would rather be are bonded
    /// at random, and always if they are hard. Each bonded set then swaps the groups or not, by a
    /// Gibbs draw, so hard pairs cannot freeze the chain.
    fn flip(&mut self, pair: [usize; 2], rng: &mut Rng) {
        let given = self.given.clone();
        let log_odds = given.statements.log_odds_of_error(&self.errors);
        let (bond, before) = (-(-log_odds.abs()).exp_m1(), self.groups.clone());
        let mut is_open: Vec<bool> = before
            .iter()
            .map(|&own| pair.contains(&(own as usize)))
            .collect();
        let mut bonded = Vec::new();
        for &seed in &given.statements.paired {
            if !std::mem::take(&mut is_open[seed]) {
                continue;
            }
            bonded.clear();
            bonded.push(seed);
            let (mut next, mut log_ratio) = (0, 0.0);
            while let Some(&unit) = bonded.get(next) {
                let [now, then] = [before[unit], swapped(before[unit], pair)];
                let [now_weight, then_weight] =
                    [now, then].map(|own| self.weight(unit, self.leads[unit], own as usize));
                (next, log_ratio) = (next + 1, log_ratio + (then_weight / now_weight).ln());
                for link in given.statements.links(unit) {
                    let is_content = link.holds(now, &before) == (log_odds < 0.0);
                    if is_open[link.other] && is_content && uniform(rng) < bond {
                        is_open[link.other] = false;
                        bonded.push(link.other);
                    }
                }
            }
            if uniform(rng) < logistic(log_ratio) {
                bonded
                    .iter()
                    .for_each(|&unit| self.groups[unit] = swapped(before[unit], pair));
            }
        }
    }
}
