//! Expected losses that need only the similarity matrix of the atoms.

use super::objective::Objective;
use crate::distance::{Form, TableDistance};
use crate::partition::UNLABELLED;

/// Binder's loss: each pair put together costs `merge` − (`split` + `merge`) × its similarity.
pub struct Binder<'a> {
    similarity: &'a [f64],
    masses: &'a [u32],
    costs: (f64, f64),
    sums: Vec<f64>,
}

/// The costs (split, merge) per pair, if the distance's block function is quadratic.
pub fn pair_costs(table: &TableDistance) -> Option<(f64, f64)> {
    let (Form::Linear { split, merge }, [_, one, two, ..]) = (table.form, &table.block[..]) else {
        return None;
    };
    let pair = two - 2.0 * one;
    let fits = |(n, f): (usize, &f64)| {
        (n as f64 * (one + 0.5 * (n as f64 - 1.0) * pair) - f).abs() <= 1e-12 * f.abs()
    };
    table
        .block
        .iter()
        .enumerate()
        .all(fits)
        .then_some((split * pair, merge * pair))
}

impl<'a> Binder<'a> {
    pub fn new(similarity: &'a [f64], masses: &'a [u32], costs: (f64, f64)) -> Self {
        Self {
            similarity,
            masses,
            costs,
            sums: Vec::new(),
        }
    }
}

/// Sums `term(other)` by slot over the seated items other than `item`.
fn sum_by_slot(
    labels: &[u32],
    item: usize,
    slots: &[u32],
    sums: &mut Vec<f64>,
    term: impl Fn(usize) -> f64,
) {
    sums.clear();
    sums.resize(crate::partition::n_labels(slots), 0.0);
    for (other, &slot) in labels
        .iter()
        .enumerate()
        .filter(|&(other, _)| other != item)
    {
        if let Some(sum) = sums.get_mut(slot as usize) {
            *sum += term(other);
        }
    }
}

impl Objective for Binder<'_> {
    fn costs(&mut self, labels: &[u32], item: usize, slots: &[u32], out: &mut [f64]) {
        let (row, (split, merge)) = (
            &self.similarity[item * labels.len()..][..labels.len()],
            self.costs,
        );
        sum_by_slot(labels, item, slots, &mut self.sums, |other| {
            f64::from(self.masses[other]) * (merge - (split + merge) * row[other])
        });
        slots.iter().zip(out).for_each(|(&slot, out)| {
            *out = f64::from(self.masses[item]) * self.sums[slot as usize]
        });
    }
}

/// VI_LB: the mean over units of log₂(cluster size) − 2 log₂(Σ similarity within the cluster).
pub struct LowerBound<'a> {
    similarity: &'a [f64],
    masses: &'a [u32],
    /// Each atom's Σ similarity within its cluster.
    within: Vec<f64>,
    sums: [Vec<f64>; 3],
}

impl<'a> LowerBound<'a> {
    pub fn new(similarity: &'a [f64], masses: &'a [u32]) -> Self {
        Self {
            similarity,
            masses,
            within: masses.iter().map(|&mass| f64::from(mass)).collect(),
            sums: Default::default(),
        }
    }
}

impl Objective for LowerBound<'_> {
    fn costs(&mut self, labels: &[u32], item: usize, slots: &[u32], out: &mut [f64]) {
        let row = &self.similarity[item * labels.len()..][..labels.len()];
        let mass = |item: usize| f64::from(self.masses[item]);
        let [sizes, pulls, gains] = &mut self.sums;
        sum_by_slot(labels, item, slots, sizes, mass);
        sum_by_slot(labels, item, slots, pulls, |other| mass(other) * row[other]);
        sum_by_slot(labels, item, slots, gains, |other| {
            let share = mass(item) * row[other];
            let without = self.within[other]
                - if labels[other] == labels[item] {
                    share
                } else {
                    0.0
                };
            mass(other) * (share / without).ln_1p()
        });
        let (own, total) = (mass(item), self.masses.iter().sum::<u32>());
        let entropy = |size: f64| if size > 0.0 { size * size.ln() } else { 0.0 };
        for (slot, out) in slots.iter().map(|&slot| slot as usize).zip(out) {
            let blocks = entropy(sizes[slot] + own) - entropy(sizes[slot]) - entropy(own);
            *out = (blocks - 2.0 * (gains[slot] + own * (pulls[slot] / own).ln_1p()))
                / (f64::from(total) * std::f64::consts::LN_2);
        }
    }

    fn shift(&mut self, labels: &[u32], item: usize, to: u32) {
        let (row, mass) = (
            &self.similarity[item * labels.len()..],
            f64::from(self.masses[item]),
        );
        self.within[item] = mass;
        for other in (0..labels.len()).filter(|&other| other != item && labels[other] != UNLABELLED)
        {
            if labels[other] == labels[item] {
                self.within[other] -= mass * row[other];
            }
            if labels[other] == to {
                self.within[other] += mass * row[other];
                self.within[item] += f64::from(self.masses[other]) * row[other];
            }
        }
    }
}
