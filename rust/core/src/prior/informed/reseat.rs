//! Taking the members of two lineages out, and seating them again one by one.
//!
//! This is the filter of [`super::path`] with at most two slots at each time, run on a draft of the
//! counts so that a refused proposal leaves the chain as it was.

mod tree;

use super::Informed;
use super::link::Link;
use crate::numeric::random::{Rng, uniform};
use crate::partition::Clustering;
use crate::prior::{Lineages, Prior, Side, Window};

/// One time of one unit's filter.
#[derive(Clone, Copy)]
struct Step {
    /// The slot on each side, or twice the unit's own where it was not taken out.
    slots: [usize; 2],
    /// Where it comes from, by the side of the step before.
    origins: [u32; 2],
    /// Whether its indicator is drawn anew.
    is_open: bool,
    /// The weight of getting to each side from each side, with the indicator summed out.
    transitions: [[f64; 2]; 2],
    filtered: [f64; 2],
}

/// The counts at the window's times, and at the next if that looks back to them.
#[derive(Default)]
pub struct Draft {
    links: Vec<Link>,
    sizes: Vec<Vec<u32>>,
    n_clusters: Vec<usize>,
    stayed: Vec<bool>,
    steps: Vec<Step>,
    weights: Vec<f64>,
    tree: tree::TreeDraft,
}

impl Informed {
    fn affected(&self, window: &Window) -> std::ops::Range<usize> {
        window.first..window.times().end + self.references.family(window.times().end - 1).len() - 1
    }

    /// The base's weight for each side at the window's `step`-th time.
    fn side_weights(&mut self, step: usize, slots: [usize; 2]) -> [f64; 2] {
        let Draft {
            sizes,
            n_clusters,
            weights,
            ..
        } = &mut self.draft;
        let n_units = self.references.center.len();
        if self.base.seating.is_product() {
            let by_size = self.base.seating.by_size(n_units, n_clusters[step]);
            return slots.map(|slot| by_size[sizes[step][slot] as usize]);
        }
        weights.resize(sizes[step].len(), 0.0);
        let open = self
            .base
            .seating
            .weights(&sizes[step], n_units, n_clusters[step], weights)
            .0;
        slots.map(|slot| {
            if sizes[step][slot] == 0 {
                open
            } else {
                weights[slot]
            }
        })
    }

    /// Fills the draft's steps, and returns the log of the normaliser.
    fn filter_sides(
        &mut self,
        partitions: &[Clustering],
        window: &Window,
        unit: usize,
        advice: &[[f64; 2]],
        sides: &[Side],
    ) -> f64 {
        let (mut normalizer, mut log_normalizer) = (1.0f64, 0.0);
        let (mut previous, mut was_out) = ([1.0, 0.0], false);
        self.draft.steps.clear();
        for (step, time) in self.affected(window).enumerate() {
            let is_out = sides.get(step).is_some_and(Option::is_some);
            let slots = match is_out {
                true => window.changes[step].slots,
                false => [partitions[time].slot(unit); 2],
            };
            let origins = match self.draft.steps.last() {
                Some(last) if was_out => last.slots.map(|slot| slot as u32),
                _ => [self.references.labels(partitions, time)[unit]; 2],
            };
            let (is_open, stay) = (is_out || was_out, self.stay_at(time, unit));
            let mut transitions = [[1.0; 2]; 2];
            if is_open {
                let link = &mut self.draft.links[step];
                link.prepare(&mut self.base.seating, partitions[time].n_slots());
                transitions =
                    slots.map(|to| origins.map(|from| 1.0 - stay + stay * link.bonus(from, to)));
            }
            let (seats, advice) = match is_out {
                true => (self.side_weights(step, slots), advice[step]),
                false => ([1.0; 2], [1.0, 0.0]),
            };
            let weights = [0, 1].map(|side| {
                let reaching =
                    transitions[side][0] * previous[0] + transitions[side][1] * previous[1];
                reaching * seats[side] * advice[side]
            });
            let total = weights[0] + weights[1];
            normalizer *= total;
            if !(1e-100..1e100).contains(&normalizer) {
                log_normalizer += std::mem::replace(&mut normalizer, 1.0).ln();
            }
            (previous, was_out) = (
                weights.map(|weight| weight / total),
                is_out && self.references.markov,
            );
            self.draft.steps.push(Step {
                slots,
                origins,
                is_open,
                transitions,
                filtered: previous,
            });
        }
        log_normalizer + normalizer.ln()
    }

    fn draw_sides(&self, sides: &mut [Side], rng: &mut Rng) {
        let mut onward = [1.0; 2];
        for (index, step) in self.draft.steps.iter().enumerate().rev() {
            let weights = [0, 1].map(|side| step.filtered[side] * onward[side]);
            let side = usize::from(
                weights[1] > 0.0 && uniform(rng) * (weights[0] + weights[1]) >= weights[0],
            );
            if let Some(Some(drawn)) = sides.get_mut(index) {
                *drawn = side;
            }
            onward = step.transitions[side];
        }
    }
}

impl Lineages for Informed {
    fn is_chained(&mut self) -> bool {
        self.references.markov || self.references.branches
    }

    fn chance_of_moving(&mut self, time: usize) -> f64 {
        let n_units = self.references.center.len();
        let sample = (0..n_units).step_by(n_units.div_ceil(16));
        let staying: f64 = sample.clone().map(|unit| self.stay_at(time, unit)).sum();
        1.0 - staying / sample.len() as f64
    }

    fn vacate(&mut self, partitions: &[Clustering], window: &Window) {
        if self.needs_tree() {
            return self.vacate_tree(partitions, window);
        }
        let (times, n_units) = (self.affected(window), self.references.center.len());
        let draft = &mut self.draft;
        draft
            .links
            .resize_with(draft.links.len().max(times.len()), Link::default);
        draft.sizes.resize_with(draft.links.len(), Vec::new);
        draft.n_clusters.clear();
        draft.stayed.clear();
        draft
            .stayed
            .extend_from_slice(&self.stayed[times.start * n_units..times.end * n_units]);
        for (step, time) in times.enumerate() {
            let (link, partition) = (&mut draft.links[step], &partitions[time]);
            link.copy_from(&self.links[time]);
            let before = step.checked_sub(1).filter(|_| self.references.markov);
            let changes = [Some(step), before].map(|step| window.changes.get(step?));
            for &unit in changes
                .into_iter()
                .flatten()
                .flat_map(|change| change.old.iter().flatten())
            {
                if std::mem::take(&mut draft.stayed[step * n_units + unit as usize]) {
                    link.remove(partition.slot(unit as usize));
                }
            }
            if let Some(change) = changes[0] {
                let sizes = &mut draft.sizes[step];
                sizes.clear();
                sizes.extend_from_slice(partition.sizes());
                change.slots.iter().for_each(|&slot| sizes[slot] = 0);
                draft
                    .n_clusters
                    .push(sizes.iter().filter(|&&size| size > 0).count());
            }
        }
    }

    fn reseat(
        &mut self,
        partitions: &[Clustering],
        window: &Window,
        unit: usize,
        advice: &[[f64; 2]],
        sides: &mut [Side],
        mut rng: Option<&mut Rng>,
    ) -> f64 {
        if self.needs_tree() {
            return self.reseat_tree(partitions, window, unit, advice, sides, rng);
        }
        let log_normalizer = self.filter_sides(partitions, window, unit, advice, sides);
        if !log_normalizer.is_finite() {
            return f64::NEG_INFINITY;
        }
        if let Some(rng) = &mut rng {
            self.draw_sides(sides, rng);
        }
        let (n_units, mut last_side) = (self.references.center.len(), 0);
        for (index, time) in self.affected(window).enumerate() {
            let (step, side) = (self.draft.steps[index], sides.get(index).copied().flatten());
            let (from, to) = (step.origins[last_side], step.slots[side.unwrap_or(0)]);
            let stays = step.is_open
                && match &mut rng {
                    Some(rng) => {
                        self.draft.links[index].draw_stays(self.stay_at(time, unit), from, to, rng)
                    }
                    None => self.stayed[self.cell(time, unit)],
                };
            if stays {
                self.draft.links[index].add(from, to);
                self.draft.stayed[index * n_units + unit] = true;
            }
            if side.is_some() {
                self.draft.n_clusters[index] += usize::from(self.draft.sizes[index][to] == 0);
                self.draft.sizes[index][to] += 1;
            }
            last_side = side.unwrap_or(0);
        }
        log_normalizer
    }

    fn adopt(&mut self, partitions: &[Clustering], window: &Window) {
        if self.needs_tree() {
            return self.adopt_tree(partitions);
        }
        let first = self.cell(window.first, 0);
        self.stayed[first..][..self.draft.stayed.len()].copy_from_slice(&self.draft.stayed);
        self.reset(partitions);
    }
}
