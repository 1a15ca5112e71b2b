//! One column of ordered categories, by proportional odds.

use super::curvature::Dense;
use super::kernel::{Group, Kernel, Member};
use crate::likelihood::ColumnKind;
use crate::likelihood::conjugate::Rows;
use crate::numeric::lanes::Lanes;
use crate::numeric::random::{Rng, log_uniform, normal, uniform};
use crate::numeric::special::{logistic, softplus};
use crate::record::Record;

/// A row is at a level up to c with log odds `cutpoints[c]` − its cluster's location. The cutpoints
/// are sorted normal draws about 0.
#[derive(Clone)]
pub struct Ordinal {
    /// Each row is its level.
    rows: Rows,
    cutpoints: Vec<f64>,
    location_precision: [f64; 1],
    cutpoint_precision: f64,
}

impl Ordinal {
    /// `variances` are those of a location and of a cutpoint.
    pub fn new(rows: Rows, n_levels: usize, variances: [f64; 2]) -> Self {
        let mut counts = vec![1.0; n_levels];
        (rows.values.iter()).for_each(|&level| counts[level as usize] += 1.0);
        let (total, mut below) = (counts.iter().sum::<f64>(), 0.0);
        let log_odds = |count: &f64| {
            below += count;
            (below / (total - below)).ln()
        };
        Self {
            cutpoints: counts[..n_levels - 1].iter().map(log_odds).collect(),
            location_precision: [variances[0].recip()],
            cutpoint_precision: variances[1].recip(),
            rows,
        }
    }

    /// The cutpoints below and above a level.
    fn ends(&self, level: usize) -> (f64, f64) {
        let at = |place: usize| self.cutpoints.get(place).copied();
        (
            at(level.wrapping_sub(1)).unwrap_or(f64::NEG_INFINITY),
            at(level).unwrap_or(f64::INFINITY),
        )
    }

    fn log_chance(&self, level: usize, location: f64) -> f64 {
        let (low, high) = self.ends(level);
        (-(low - high).exp_m1()).ln() - softplus(location - high) - softplus(low - location)
    }

    /// By level.
    fn counts(&self, members: &[Member]) -> Vec<f64> {
        let mut counts = vec![0.0; self.n_prepared()];
        for &(unit, times) in members {
            (self.rows.of(unit).iter()).for_each(|&level| counts[level as usize] += times);
        }
        counts
    }

    /// Of the levels from `first` on.
    fn log_chances(&self, first: usize, counts: &[f64], location: f64) -> f64 {
        let seen = (first..).zip(counts).filter(|(_, count)| **count > 0.0);
        seen.map(|(level, count)| count * self.log_chance(level, location))
            .sum()
    }

    fn update_cutpoint(
        &mut self,
        place: usize,
        tallies: &[(Vec<f64>, f64)],
        power: f64,
        rng: &mut Rng,
    ) {
        let log_target = |own: &Self| {
            let of_group = |(counts, location): &(Vec<f64>, f64)| {
                own.log_chances(place, &counts[place..place + 2], *location)
            };
            power * tallies.iter().map(of_group).sum::<f64>()
                - 0.5 * own.cutpoint_precision * own.cutpoints[place].powi(2)
        };
        let before = self.cutpoints[place];
        let reach = 10.0 / (1.0 + power * self.rows.values.len() as f64).sqrt();
        let proposed = before + reach * uniform(rng) * normal(rng);
        if (self.ends(place).0..self.ends(place + 1).1).contains(&proposed) {
            let current = log_target(self);
            self.cutpoints[place] = proposed;
            let is_accepted = log_target(self) - current > log_uniform(rng);
            self.cutpoints[place] = if is_accepted { proposed } else { before };
        }
    }

    /// The likelihood does not see a shift of all locations and cutpoints.
    fn shift_all(&mut self, groups: &mut [Group], rng: &mut Rng) {
        let locations = groups
            .iter()
            .map(|own| (own.1[0], self.location_precision[0]));
        let cutpoints = self
            .cutpoints
            .iter()
            .map(|&own| (own, self.cutpoint_precision));
        let (sum, precision) = (locations.chain(cutpoints))
            .fold((0.0, 0.0), |all, (x, own)| (all.0 + x * own, all.1 + own));
        let shift = normal(rng) / precision.sqrt() - sum / precision;
        groups.iter_mut().for_each(|own| own.1[0] += shift);
        self.cutpoints.iter_mut().for_each(|own| *own += shift);
    }
}

impl Kernel for Ordinal {
    type Curvature = Dense;

    const KIND: ColumnKind = ColumnKind::Categories;

    fn n_units(&self) -> usize {
        self.rows.n_units()
    }

    fn data(&self, unit: usize) -> Option<&[f64]> {
        Some(self.rows.of(unit))
    }

    fn select(&self, units: &[u32]) -> Option<Self> {
        Some(Self {
            rows: self.rows.select(units),
            ..self.clone()
        })
    }

    fn prior(&self) -> (&[f64], &[f64]) {
        (&[0.0], &self.location_precision)
    }

    fn n_prepared(&self) -> usize {
        self.cutpoints.len() + 1
    }

    fn prepare(&self, parameters: &[f64], prepared: &mut [f64]) {
        for (level, log) in prepared.iter_mut().enumerate() {
            *log = self.log_chance(level, parameters[0]);
        }
    }

    #[inline(always)]
    fn predict(&self, unit: usize, prepared: &[Lanes]) -> Lanes {
        let mut total = Lanes::splat(0.0);
        for &level in self.rows.of(unit) {
            total = total + prepared[level as usize];
        }
        total
    }

    fn log_likelihood(&self, members: &[Member], parameters: &[f64]) -> f64 {
        self.log_chances(0, &self.counts(members), parameters[0])
    }

    fn log_constant(&self) -> f64 {
        0.0
    }

    fn guess(&self, _members: &[Member], _parameters: &mut [f64]) {}

    fn differentiate(
        &self,
        members: &[Member],
        parameters: &[f64],
        gradient: &mut [f64],
        curvature: &mut Dense,
    ) {
        for (level, count) in self.counts(members).into_iter().enumerate() {
            let (low, high) = self.ends(level);
            let [lower, higher] = [low - parameters[0], parameters[0] - high].map(logistic);
            gradient[0] += count * (lower - higher);
            curvature.packed[0] += count * (lower * (1.0 - lower) + higher * (1.0 - higher));
        }
    }

    fn start(&mut self, from_prior: bool, rng: &mut Rng) {
        if from_prior {
            let deviation = self.cutpoint_precision.sqrt().recip();
            self.cutpoints.fill_with(|| deviation * normal(rng));
            self.cutpoints.sort_by(f64::total_cmp);
        }
    }

    fn update(&mut self, groups: &mut [Group], power: f64, rng: &mut Rng) {
        let tally = |(members, location): &Group| (self.counts(members), location[0]);
        let tallies: Vec<_> = groups.iter().map(tally).collect();
        for place in 0..self.cutpoints.len() {
            self.update_cutpoint(place, &tallies, power, rng);
        }
        self.shift_all(groups, rng);
    }

    fn cost(&self) -> f64 {
        4.0 * self.rows.values.len() as f64 / self.rows.n_units().max(1) as f64
    }

    /// The chance of each level.
    fn reported(&self, parameters: &[f64]) -> Vec<f64> {
        let chance = |level| self.log_chance(level, parameters[0]).exp();
        (0..self.n_prepared()).map(chance).collect()
    }

    fn save(&self, record: &mut Record) {
        record.push("cutpoints", &self.cutpoints);
    }

    fn restore(&mut self, record: &Record) {
        self.cutpoints = record.read("cutpoints", self.cutpoints.len()).to_vec();
    }
}
