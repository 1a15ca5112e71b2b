//! The same reseating over a forest of times, or under indicators that depend on each other.

use super::super::Informed;
use super::super::link::Link;
use crate::numeric::random::{Rng, uniform};
use crate::partition::{Clustering, UNLABELLED};
use crate::prior::{Prior, Side, Window};

/// A time in the window, or one that looks back to it.
#[derive(Default)]
struct Node {
    link: Link,
    stayed: Vec<bool>,
    /// For each slot of the reference, its members whose indicators are settled.
    members: Vec<u32>,
    /// For the unit in hand, by side: what this time and those below say of it, and its slot.
    weights: [f64; 2],
    slots: [usize; 2],
    /// By the side of the parent: where it comes from, and its chance of staying.
    origins: [(u32, f64); 2],
    /// The weight of getting from each side to each, with the indicator summed out.
    transitions: [[f64; 2]; 2],
    side: usize,
}

#[derive(Default)]
pub struct TreeDraft {
    /// By time.
    nodes: Vec<Node>,
    /// The times in use, each after its parent.
    times: Vec<usize>,
}

fn is_out(window: &Window, sides: &[Side], time: usize) -> bool {
    window.times().contains(&time) && sides[time - window.first].is_some()
}

impl Informed {
    pub(super) fn vacate_tree(&mut self, partitions: &[Clustering], window: &Window) {
        let (references, n_units) = (&self.references, self.references.center.len());
        let change = |time: Option<usize>| window.changes.get(time?.checked_sub(window.first)?);
        let TreeDraft { nodes, times } = &mut self.draft.tree;
        nodes.resize_with(partitions.len(), Node::default);
        times.clear();
        for &time in references.order() {
            let (own, parent) = (change(Some(time)), change(references.parent(time)));
            if own.is_none() && parent.is_none() {
                continue;
            }
            times.push(time);
            let (node, reference) = (&mut nodes[time], references.labels(partitions, time));
            node.link.copy_from(&self.links[time]);
            self.stayed[time * n_units..][..n_units].clone_into(&mut node.stayed);
            references
                .sizes(partitions, time)
                .clone_into(&mut node.members);
            for &unit in [own, parent]
                .into_iter()
                .flatten()
                .flat_map(|c| c.old.iter().flatten())
            {
                let unit = unit as usize;
                if std::mem::take(&mut node.stayed[unit]) {
                    node.link.remove(partitions[time].slot(unit));
                }
                // A unit that is out at both times comes from a slot that is emptied anyway.
                if let Some(members) = node.members.get_mut(reference[unit] as usize) {
                    *members = members.saturating_sub(1);
                }
            }
        }
        let draft = &mut self.draft;
        draft.sizes.resize_with(partitions.len(), Vec::new);
        draft.n_clusters.clear();
        for ((time, change), sizes) in window.times().zip(&window.changes).zip(&mut draft.sizes) {
            partitions[time].sizes().clone_into(sizes);
            change.slots.iter().for_each(|&slot| sizes[slot] = 0);
            draft
                .n_clusters
                .push(sizes.iter().filter(|&&size| size > 0).count());
        }
    }

    /// Fills the nodes from the leaves up, and returns the log of the normaliser.
    fn filter_tree(
        &mut self,
        partitions: &[Clustering],
        window: &Window,
        unit: usize,
        advice: &[[f64; 2]],
        sides: &[Side],
    ) -> f64 {
        let slots_at = |time: usize| window.changes[time - window.first].slots;
        for place in 0..self.draft.tree.times.len() {
            let time = self.draft.tree.times[place];
            let (mut slots, mut weights) = ([partitions[time].slot(unit); 2], [1.0, 0.0]);
            if is_out(window, sides, time) {
                slots = slots_at(time);
                let seats = self.side_weights(time - window.first, slots);
                weights = [0, 1].map(|side| seats[side] * advice[time - window.first][side]);
            }
            let node = &mut self.draft.tree.nodes[time];
            (node.slots, node.weights) = (slots, weights);
        }
        let mut log_normalizer = 0.0;
        for place in (0..self.draft.tree.times.len()).rev() {
            let time = self.draft.tree.times[place];
            let parent = self
                .references
                .parent(time)
                .filter(|&p| is_out(window, sides, p));
            if parent.is_none() && !is_out(window, sides, time) {
                continue;
            }
            let own = self.references.labels(partitions, time)[unit];
            let origins = parent.map_or([own; 2], |parent| slots_at(parent).map(|s| s as u32));
            let (plain, node) = (self.stay_at(time, unit), &mut self.draft.tree.nodes[time]);
            node.link
                .prepare(&mut self.base.seating, partitions[time].n_slots());
            let mut message = [0.0; 2];
            for (side, from) in origins.into_iter().enumerate() {
                let (log_factor, stay) = match self.law.as_mut().filter(|_| from != UNLABELLED) {
                    Some(law) => law.join(
                        node.members[from as usize] as usize,
                        node.link.stayers_from(from),
                    ),
                    None => (0.0, plain),
                };
                let reach = node
                    .slots
                    .map(|to| 1.0 - stay + stay * node.link.bonus(from, to));
                (node.origins[side], node.transitions[side]) = ((from, stay), reach);
                message[side] =
                    log_factor.exp() * (reach[0] * node.weights[0] + reach[1] * node.weights[1]);
            }
            let Some(parent) = parent else {
                log_normalizer += message[0].ln();
                continue;
            };
            let weights = &mut self.draft.tree.nodes[parent].weights;
            let products = [0, 1].map(|side| weights[side] * message[side]);
            let total = products[0] + products[1];
            *weights = products.map(|product| product / total);
            log_normalizer += total.ln();
        }
        log_normalizer
    }

    pub(super) fn reseat_tree(
        &mut self,
        partitions: &[Clustering],
        window: &Window,
        unit: usize,
        advice: &[[f64; 2]],
        sides: &mut [Side],
        mut rng: Option<&mut Rng>,
    ) -> f64 {
        let log_normalizer = self.filter_tree(partitions, window, unit, advice, sides);
        if !log_normalizer.is_finite() {
            return f64::NEG_INFINITY;
        }
        for place in 0..self.draft.tree.times.len() {
            let time = self.draft.tree.times[place];
            let parent = self
                .references
                .parent(time)
                .filter(|&p| is_out(window, sides, p));
            let is_own = is_out(window, sides, time);
            if parent.is_none() && !is_own {
                continue;
            }
            let before = parent.map_or(0, |parent| self.draft.tree.nodes[parent].side);
            let had_stayed = self.stayed[self.cell(time, unit)];
            let node = &mut self.draft.tree.nodes[time];
            node.side = 0;
            if is_own {
                let step = time - window.first;
                if let Some(rng) = &mut rng {
                    let [a, b] = [0, 1].map(|s| node.weights[s] * node.transitions[before][s]);
                    sides[step] = Some(usize::from(b > 0.0 && uniform(rng) * (a + b) >= a));
                }
                node.side = sides[step].unwrap_or(0);
                let size = &mut self.draft.sizes[step][node.slots[node.side]];
                self.draft.n_clusters[step] += usize::from(*size == 0);
                *size += 1;
            }
            let ((from, stay), to) = (node.origins[before], node.slots[node.side]);
            node.stayed[unit] = match &mut rng {
                Some(rng) => node.link.draw_stays(stay, from, to, rng),
                None => had_stayed,
            };
            if node.stayed[unit] {
                node.link.add(from, to);
            }
            if let Some(members) = node.members.get_mut(from as usize) {
                *members += 1;
            }
        }
        log_normalizer
    }

    pub(super) fn adopt_tree(&mut self, partitions: &[Clustering]) {
        let TreeDraft { nodes, times } = &self.draft.tree;
        for &time in times {
            let stayed = &nodes[time].stayed;
            self.stayed[time * stayed.len()..][..stayed.len()].copy_from_slice(stayed);
        }
        self.reset(partitions);
    }
}
