//! What the user has said of the units' groups, and how likely that is given the groups.

use crate::partition::UNLABELLED;

/// That a unit is in the same group as `other`, or in a different one.
#[derive(Clone, Copy)]
pub struct Link {
    pub other: usize,
    pub is_together: bool,
}

impl Link {
    pub fn holds(self, group: u32, groups: &[u32]) -> bool {
        (group == groups[self.other]) == self.is_together
    }
}

/// Each source of labels has a rate of error, and the pairs have the last one.
pub struct Statements {
    /// By unit and source. The groups that labels can name come first.
    labels: Vec<u32>,
    n_sources: usize,
    n_named: usize,
    links: Vec<Vec<Link>>,
    /// The units in some pair, and those in any statement.
    pub paired: Vec<usize>,
    pub stated: Vec<usize>,
    pub is_stated: Vec<bool>,
}

impl Statements {
    pub fn new(
        labels: Vec<u32>,
        n_named: usize,
        pairs: impl IntoIterator<Item = (usize, usize, bool)>,
        n_units: usize,
    ) -> Self {
        let mut links = vec![Vec::new(); n_units];
        for (first, second, is_together) in pairs {
            for (unit, other) in [(first, second), (second, first)] {
                links[unit].push(Link { other, is_together });
            }
        }
        let mut all = Self {
            n_sources: labels.len() / n_units,
            labels,
            n_named,
            links,
            paired: Vec::new(),
            stated: Vec::new(),
            is_stated: vec![false; n_units],
        };
        all.paired = (0..n_units).filter(|&unit| all.is_paired(unit)).collect();
        all.stated = (0..n_units)
            .filter(|&unit| all.is_paired(unit) || all.is_labelled(unit))
            .collect();
        for &unit in &all.stated {
            all.is_stated[unit] = true;
        }
        all
    }

    fn labels(&self, unit: usize) -> &[u32] {
        &self.labels[unit * self.n_sources..][..self.n_sources]
    }

    pub fn links(&self, unit: usize) -> &[Link] {
        &self.links[unit]
    }

    pub fn is_paired(&self, unit: usize) -> bool {
        !self.links[unit].is_empty()
    }

    pub fn is_labelled(&self, unit: usize) -> bool {
        self.labels(unit).iter().any(|&label| label != UNLABELLED)
    }

    /// The chance of the unit's labels if it is in `group`. A wrong label is any other name.
    #[inline]
    pub fn chance_of_labels(&self, unit: usize, group: usize, errors: &[f64]) -> f64 {
        let n_others = (self.n_named - usize::from(group < self.n_named)).max(1) as f64;
        let chance = |(&label, &error): (&u32, &f64)| match label {
            UNLABELLED => 1.0,
            _ if label as usize == group => 1.0 - error,
            _ => error / n_others,
        };
        self.labels(unit).iter().zip(errors).map(chance).product()
    }

    /// The same for every group at once.
    #[inline(always)]
    pub fn multiply_by_labels(&self, unit: usize, errors: &[f64], out: &mut [f64]) {
        for (&label, &error) in self.labels(unit).iter().zip(errors) {
            if label != UNLABELLED {
                let right = out[label as usize] * (1.0 - error);
                let (named, unnamed) = out.split_at_mut(self.n_named);
                let wrong = [1, 0].map(|own| error / (self.n_named - own).max(1) as f64);
                named.iter_mut().for_each(|own| *own *= wrong[0]);
                unnamed.iter_mut().for_each(|own| *own *= wrong[1]);
                named[label as usize] = right;
            }
        }
    }

    /// The log odds that a pair's statement is false; −∞ if they are hard.
    pub fn log_odds_of_error(&self, errors: &[f64]) -> f64 {
        let error = errors[self.n_sources];
        error.ln() - (-error).ln_1p()
    }

    /// By group, in proportion to the chance of all that is said of the unit, given the others.
    pub fn weigh_groups(&self, unit: usize, groups: &[u32], errors: &[f64], out: &mut [f64]) {
        // First, how many more of its pairs would hold in each group than in an empty one.
        out.fill(0.0);
        for link in self.links(unit) {
            out[groups[link.other] as usize] += if link.is_together { 1.0 } else { -1.0 };
        }
        let log_odds = self.log_odds_of_error(errors);
        let better = if log_odds < 0.0 { f64::max } else { f64::min };
        let best = out.iter().copied().fold(out[groups[unit] as usize], better);
        let mut last = (best, 1.0);
        for weight in out.iter_mut() {
            if *weight != last.0 {
                let of_pairs = if *weight == best {
                    1.0
                } else {
                    ((best - *weight) * log_odds).exp()
                };
                last = (*weight, of_pairs);
            }
            *weight = last.1;
        }
        self.multiply_by_labels(unit, errors, out);
    }

    /// How many of a source's statements are false, and how many true.
    pub fn count(&self, source: usize, groups: &[u32]) -> [f64; 2] {
        let mut counts = [0.0; 2];
        for &unit in &self.stated {
            match self.labels(unit).get(source) {
                Some(&UNLABELLED) => {}
                Some(&label) => counts[usize::from(label == groups[unit])] += 1.0,
                None => {
                    for link in self.links(unit) {
                        counts[usize::from(link.holds(groups[unit], groups))] += 0.5;
                    }
                }
            }
        }
        counts
    }
}
