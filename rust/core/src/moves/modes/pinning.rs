//! Drawing a state in to a landmark one unit at a time, and letting one out from it.
//!
//! Each step narrows or widens the posterior by one unit's seats, or one indicator. So the product
//! of the steps' weights estimates the mass of the mode over the landmark's probability, whose
//! log is called its entropy here.

use rand::seq::SliceRandom;

use super::landmarks::Landmark;
use crate::moves::compact::filter::Rule;
use crate::moves::compact::seats::Seats;
use crate::moves::compact::state::Compact;
use crate::numeric::lanes::WIDTH;
use crate::numeric::random::{Rng, uniform};
use crate::numeric::singles::Singles;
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
    fn marked(seats: &Seats, landmark: &Landmark) -> Option<Self> {
        let (labels, n_slots): (Vec<u32>, _) = (landmark.labels().collect(), seats.width * WIDTH);
        let n_clusters = n_labels(&labels);
        let of_time = |time: usize| {
            let cells = (time..labels.len()).step_by(seats.n_times);
            let pairs = cells.map(|cell| (labels[cell] as usize, seats.labels[cell]));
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
        (0..seats.n_times)
            .map(of_time)
            .collect::<Option<_>>()
            .map(Self)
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

    fn count(&mut self, seats: &Seats, landmark: &Landmark, unit: usize, change: i32) {
        for (time, claims) in self.0.iter_mut().enumerate() {
            let claim =
                &mut claims[usize::from(landmark.labelling.labels[unit * seats.n_times + time])];
            claim.n_pinned = claim.n_pinned.wrapping_add_signed(change);
            claim.slot = seats.slot(unit, time) as u32;
        }
    }

    /// Pins or frees a unit that is not counted as pinned. A marked slot must never be empty.
    fn switch(
        &self,
        panel: &mut Compact,
        landmark: &Landmark,
        unit: usize,
        rules: [Rule; 2],
        rng: &mut Rng,
    ) -> Option<f64> {
        let seats = &panel.seats;
        for (time, (claims, mask)) in self
            .0
            .iter()
            .zip(panel.filter.mask.chunks_mut(seats.width))
            .enumerate()
        {
            let home = seats.slot(unit, time);
            let is_home = |claim: &Claim| claim.is_marked && claim.slot as usize == home;
            if seats.size(time, home) == 1 && claims.iter().any(is_home) {
                return None;
            }
            let own = &claims[usize::from(landmark.labelling.labels[unit * seats.n_times + time])];
            mask.fill(Singles::splat(f32::from(!own.holds())));
            let mask = Singles::flatten_mut(mask);
            match own.holds() {
                true => mask[own.slot as usize] = 1.0,
                false => claims
                    .iter()
                    .filter(|claim| claim.holds())
                    .for_each(|claim| mask[claim.slot as usize] = 0.0),
            }
        }
        panel.switch(unit, panel.all_times(), rules, rng)
    }
}

fn shuffled_units(panel: &Compact, rng: &mut Rng) -> Vec<usize> {
    let mut units: Vec<usize> = (0..panel.seats.n_units()).collect();
    units.shuffle(rng);
    units
}

/// Pins the indicators to the landmark's, or with `rng` frees them in the reverse order. Those
/// that move come first, so that no tie is left in the way of those that stay.
fn indicator_entropy(panel: &mut Compact, landmark: &Landmark, mut rng: Option<&mut Rng>) -> f64 {
    let Compact { seats, law, .. } = panel;
    let with =
        |value: bool| (0..law.chances.len()).filter(move |&cell| landmark.stayed[cell] == value);
    let mut cells: Vec<usize> = with(false).chain(with(true)).collect();
    if rng.is_some() {
        cells.reverse();
    }
    let (mut entropy, mut product) = (0.0, 1.0);
    for cell in cells {
        let (unit, time) = (cell / seats.n_times, cell % seats.n_times);
        let slot = seats.slot(unit, time);
        seats.release(unit, time, law);
        let weights = [law.chances[cell][0], seats.staying(unit, time, slot, law)].map(f64::from);
        let total = weights[0] + weights[1];
        product *= weights[usize::from(landmark.stayed[cell])] / total;
        if product < 1e-200 {
            entropy -= std::mem::replace(&mut product, 1.0f64).ln();
        }
        let stays = rng.as_mut().map_or(landmark.stayed[cell], |rng| {
            uniform(rng) * total < weights[1]
        });
        if stays && weights[1] > 0.0 {
            seats.tie(unit, time, seats.origin(unit, time, law), slot, law);
        }
    }
    panel.tally.spend(25.0 * panel.law.chances.len() as f64);
    entropy - product.ln()
}

/// Takes the panel to the landmark, and returns the entropy; `None` if that is above `limit`.
pub fn pin(panel: &mut Compact, landmark: &Landmark, limit: f64, rng: &mut Rng) -> Option<f64> {
    let (mut claims, mut entropy) = (Claims::marked(&panel.seats, landmark)?, 0.0);
    for unit in shuffled_units(panel, rng) {
        entropy -= claims.switch(panel, landmark, unit, [Rule::Free, Rule::Masked], rng)?;
        if entropy > limit {
            return None;
        }
        claims.count(&panel.seats, landmark, unit, 1);
    }
    Some(entropy + indicator_entropy(panel, landmark, None)).filter(|&entropy| entropy <= limit)
}

/// The reverse of [`pin`], for a panel that is at the landmark. `None` where there is no way back.
pub fn release(panel: &mut Compact, landmark: &Landmark, limit: f64, rng: &mut Rng) -> Option<f64> {
    let (mut claims, units) = (
        Claims::marked(&panel.seats, landmark)?,
        shuffled_units(panel, rng),
    );
    units
        .iter()
        .for_each(|&unit| claims.count(&panel.seats, landmark, unit, 1));
    let mut entropy = indicator_entropy(panel, landmark, Some(rng));
    for unit in units {
        claims.count(&panel.seats, landmark, unit, -1);
        entropy += claims.switch(panel, landmark, unit, [Rule::Masked, Rule::Free], rng)?;
    }
    let is_reversible = Claims::marked(&panel.seats, landmark)?
        .marks()
        .eq(claims.marks());
    (is_reversible && entropy <= limit).then_some(entropy)
}
