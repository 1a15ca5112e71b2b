//! A cluster's past is that of its median member, so that a newcomer hardly shifts it.

use std::f64::consts::FRAC_PI_2;

use super::drift::Past;

/// The units that were seen before, in the order of their last levels.
pub struct Pasts {
    sorted: Vec<Past>,
    ranks: Vec<Option<u32>>,
}

impl Pasts {
    /// A unit that was never seen has a level of NaN.
    pub fn new(by_unit: &[Past]) -> Self {
        let mut order: Vec<usize> = (0..by_unit.len())
            .filter(|&unit| !by_unit[unit].level.is_nan())
            .collect();
        order.sort_by(|&a, &b| by_unit[a].level.total_cmp(&by_unit[b].level));
        let mut ranks = vec![None; by_unit.len()];
        (order.iter().enumerate()).for_each(|(rank, &unit)| ranks[unit] = Some(rank as u32));
        Self {
            sorted: order.iter().map(|&unit| by_unit[unit]).collect(),
            ranks,
        }
    }

    #[inline(always)]
    pub fn rank(&self, unit: usize) -> Option<u32> {
        self.ranks[unit]
    }

    /// In order.
    pub fn ranks_of(&self, members: &[u32]) -> Vec<u32> {
        let mut ranks: Vec<u32> = members
            .iter()
            .filter_map(|&unit| self.rank(unit as usize))
            .collect();
        ranks.sort_unstable();
        ranks
    }

    /// Of the members with these `ranks`, which are in order, and of one `more`.
    #[inline(always)]
    pub fn median(&self, ranks: &[u32], more: Option<u32>) -> Option<Past> {
        let count = ranks.len() + usize::from(more.is_some());
        let at = |place: usize| match more {
            None => ranks[place],
            Some(own) => {
                let below = place.checked_sub(1).map_or(0, |place| ranks[place]);
                own.clamp(below, *ranks.get(place).unwrap_or(&u32::MAX))
            }
        };
        let [low, high] =
            [count.checked_sub(1)? / 2, count / 2].map(|place| &self.sorted[at(place) as usize]);
        // Among many normal values, the median has π/2 times the variance of the mean.
        let share = 0.5 * (FRAC_PI_2 / count as f64).min(1.0);
        Some(Past {
            level: 0.5 * (low.level + high.level),
            steps: 0.5 * (low.steps + high.steps),
            error: share * (low.error + high.error),
            noise_share: share * (low.noise_share + high.noise_share),
        })
    }
}
