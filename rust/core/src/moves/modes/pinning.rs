//! Drawing a state in to a landmark one unit at a time, and letting one out from it.
//!
//! Each step narrows or widens the posterior by one unit's seats, or one indicator. So the product
//! of the steps' weights estimates the mass of the mode over the landmark's probability, whose
//! log is called its entropy here.

use rand::seq::SliceRandom;

use super::landmarks::Landmark;
use crate::moves::workspace::Pinnable;
use crate::numeric::random::Rng;
use crate::partition::{UNLABELLED, n_labels};

/// A landmark's clusters of this size are *marked*: matched to slots beforehand, so that a stray
/// member that comes early cannot claim the wrong one. Smaller ones go where their first member goes.
const SMALLEST_MARKED: usize = 4;

/// Which slot stands for one of the landmark's clusters, and for how many pinned members.
#[derive(Clone, Copy, Default)]
struct Claim {
    slot: u32,
    n_pinned: u32,
    is_marked: bool,
}

impl Claim {
    fn holds(&self) -> bool {
        self.is_marked || self.n_pinned > 0
    }
}

/// By time and cluster of the landmark.
struct Claims(Vec<Vec<Claim>>);

impl Claims {
    /// Marks the slot with most of each large cluster's members, or of equals the one with the
    /// first. `None` if two want the same.
    fn marked(workspace: &dyn Pinnable, landmark: &Landmark) -> Option<Self> {
        let (labels, slots) = (landmark.labels(), workspace.labels());
        let (n_clusters, n_slots) = (n_labels(&labels), n_labels(&slots));
        let n_times = workspace.shape().n_times;
        let of_time = |time: usize| {
            let cells = (time..labels.len()).step_by(n_times);
            let pairs = cells.map(|cell| (labels[cell] as usize, slots[cell]));
            let (mut table, mut sizes) = (vec![0u32; n_clusters * n_slots], vec![0; n_clusters]);
            for (cluster, slot) in pairs.clone() {
                table[cluster * n_slots + slot as usize] += 1;
                sizes[cluster] += 1;
            }
            let (mut claims, mut most) = (vec![Claim::default(); n_clusters], vec![0; n_clusters]);
            for (cluster, slot) in pairs.filter(|&(cluster, _)| sizes[cluster] >= SMALLEST_MARKED) {
                let shared = table[cluster * n_slots + slot as usize];
                if shared > most[cluster] {
                    most[cluster] = shared;
                    claims[cluster] = Claim {
                        slot,
                        n_pinned: 0,
                        is_marked: true,
                    };
                }
            }
            let mut is_taken = vec![false; n_slots];
            let mut marked = claims.iter().filter(|claim| claim.is_marked);
            let is_distinct =
                marked.all(|claim| !std::mem::replace(&mut is_taken[claim.slot as usize], true));
            is_distinct.then_some(claims)
        };
        (0..n_times).map(of_time).collect::<Option<_>>().map(Self)
    }

    fn marks(&self) -> impl Iterator<Item = u32> {
        self.0.iter().flatten().map(|claim| {
            if claim.is_marked {
                claim.slot
            } else {
                UNLABELLED
            }
        })
    }

    fn count(&mut self, workspace: &dyn Pinnable, landmark: &Landmark, unit: usize, change: i32) {
        let clusters = &landmark.labelling.labels[unit * self.0.len()..];
        for (time, (claims, &cluster)) in self.0.iter_mut().zip(clusters).enumerate() {
            let claim = &mut claims[usize::from(cluster)];
            claim.n_pinned = claim.n_pinned.wrapping_add_signed(change);
            claim.slot = workspace.slot(unit, time) as u32;
        }
    }

    /// [`Pinnable::switch`] for a unit that is not counted as pinned. A marked slot must never be
    /// empty.
    fn switch(
        &self,
        workspace: &mut dyn Pinnable,
        landmark: &Landmark,
        unit: usize,
        is_pinning: bool,
        rng: &mut Rng,
    ) -> Option<f64> {
        for (time, claims) in self.0.iter().enumerate() {
            let home = workspace.slot(unit, time);
            let is_home = |claim: &Claim| claim.is_marked && claim.slot as usize == home;
            if workspace.size(time, home) == 1 && claims.iter().any(is_home) {
                return None;
            }
        }
        let mask = |time: usize, row: &mut [f32]| {
            let claims = &self.0[time];
            let own = &claims[usize::from(landmark.labelling.labels[unit * self.0.len() + time])];
            row.fill(f32::from(!own.holds()));
            if own.holds() {
                row[own.slot as usize] = 1.0;
                return;
            }
            for claim in claims.iter().filter(|claim| claim.holds()) {
                row[claim.slot as usize] = 0.0;
            }
        };
        workspace.switch(unit, &mask, is_pinning, rng)
    }
}

fn shuffled_units(workspace: &dyn Pinnable, rng: &mut Rng) -> Vec<usize> {
    let mut units: Vec<usize> = (0..workspace.shape().n_units).collect();
    units.shuffle(rng);
    units
}

/// Takes the workspace to the landmark, and returns the entropy; `None` if that is above `limit`.
pub fn pin(
    workspace: &mut dyn Pinnable,
    landmark: &Landmark,
    limit: f64,
    rng: &mut Rng,
) -> Option<f64> {
    let (mut claims, mut entropy) = (Claims::marked(workspace, landmark)?, 0.0);
    for unit in shuffled_units(workspace, rng) {
        entropy -= claims.switch(workspace, landmark, unit, true, rng)?;
        if entropy > limit {
            return None;
        }
        claims.count(workspace, landmark, unit, 1);
    }
    entropy -= workspace.switch_indicators(&landmark.stayed, None);
    (entropy <= limit).then_some(entropy)
}

/// The reverse of [`pin`], for a workspace that is at the landmark. `None` where there is no way
/// back.
pub fn release(
    workspace: &mut dyn Pinnable,
    landmark: &Landmark,
    limit: f64,
    rng: &mut Rng,
) -> Option<f64> {
    let mut claims = Claims::marked(workspace, landmark)?;
    let units = shuffled_units(workspace, rng);
    for &unit in &units {
        claims.count(workspace, landmark, unit, 1);
    }
    let mut entropy = -workspace.switch_indicators(&landmark.stayed, Some(rng));
    for unit in units {
        claims.count(workspace, landmark, unit, -1);
        entropy -= claims.switch(workspace, landmark, unit, false, rng)?;
    }
    let is_reversible = Claims::marked(workspace, landmark)?
        .marks()
        .eq(claims.marks());
    (is_reversible && entropy <= limit).then_some(entropy)
}
