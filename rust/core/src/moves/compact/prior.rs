//! The prior's numbers, which stay fixed while a move runs.

use crate::eppf::{Eppf, PitmanYor};
use crate::memory;
use crate::partition::UNLABELLED;
use crate::prior::Urn;

/// With less, a unit's best path may pass through a seat whose weight is cut off to 0. A cell with
/// less is *capped* at this. Moves must leave its indicator as it is, and the cap then cancels.
const LEAST_CHANCE_OF_MOVING: f32 = 1e-7;
/// Beyond these, products of weights could leave the range of single precision.
const OPENINGS: std::ops::Range<f64> = 1e-5..1e5;
const LARGEST_DISCOUNT: f64 = 0.99;

pub struct CompactPrior {
    base: PitmanYor,
    discount: f32,
    /// By size: a cluster's weight, and one over that or 1 for none.
    pub by_size: Vec<[f32; 2]>,
    concentration: f32,
    /// Whether there are stayers, and whether they tie each time to the one before.
    pub is_linked: bool,
    pub is_chained: bool,
    pub center: Vec<u32>,
    pub n_groups: usize,
    /// By unit and time: the chances of moving and of staying.
    pub chances: Vec<[f32; 2]>,
    /// By unit: whether it has a capped cell.
    pub has_cap: Vec<bool>,
    /// Factors on the prior for each cluster and each stayer. They are 1 outside a melt.
    pub cluster_tilt: f32,
    pub stayer_tilt: f32,
}

impl CompactPrior {
    pub fn of(urn: &Urn, n_units: usize, n_times: usize) -> Option<Self> {
        let PitmanYor {
            concentration,
            discount,
        } = urn.base;
        if !OPENINGS.contains(&(concentration + discount)) || discount > LARGEST_DISCOUNT {
            return None;
        }
        let mut prior = Self {
            base: urn.base.clone(),
            discount: discount as f32,
            by_size: memory::collect((0..n_units + 1).map(|size| {
                match size as f32 - discount as f32 {
                    weight if size > 0 => [weight, 1.0 / weight],
                    _ => [0.0, 1.0],
                }
            })),
            concentration: concentration as f32,
            is_linked: false,
            is_chained: false,
            center: Vec::new(),
            n_groups: 0,
            chances: Vec::new(),
            has_cap: memory::filled(false, n_units),
            cluster_tilt: 1.0,
            stayer_tilt: 1.0,
        };
        if let Some(stays) = &urn.stays {
            (prior.is_linked, prior.is_chained) = (true, stays.is_chained && n_times > 1);
            prior.center = stays.center.to_vec();
            let groups = stays.center.iter().filter(|&&group| group != UNLABELLED);
            prior.n_groups = groups.max().map_or(0, |&last| last as usize + 1);
            prior.chances = memory::filled([1.0, 0.0], n_units * n_times);
            for (unit, row) in prior.chances.chunks_mut(n_times).enumerate() {
                for (time, chances) in row.iter_mut().enumerate() {
                    let cell = time * n_units + unit;
                    let stay = if stays.eligible[cell] {
                        stays.chances[cell]
                    } else {
                        0.0
                    };
                    let moving = ((1.0 - stay) as f32).max(LEAST_CHANCE_OF_MOVING);
                    prior.has_cap[unit] |= moving == LEAST_CHANCE_OF_MOVING;
                    *chances = [moving, stay as f32];
                }
            }
        }
        Some(prior)
    }

    /// `cell` runs by unit and time.
    pub fn is_capped(&self, cell: usize) -> bool {
        self.chances[cell][0] == LEAST_CHANCE_OF_MOVING
    }

    /// The weight of a new cluster beside `n_clusters` others.
    #[inline(always)]
    pub fn opening(&self, n_clusters: u32) -> f32 {
        match n_clusters {
            0 => 1.0,
            _ => self.concentration + n_clusters as f32 * self.discount,
        }
    }

    /// The sum of the weights of a unit that comes after `n_seated`.
    #[inline(always)]
    pub fn total(&self, n_seated: u32) -> f32 {
        match n_seated {
            0 => 1.0,
            _ => self.concentration + n_seated as f32,
        }
    }

    pub fn log_prob(&self, sizes: &[u32]) -> f64 {
        self.base.log_prob(sizes)
    }
}
