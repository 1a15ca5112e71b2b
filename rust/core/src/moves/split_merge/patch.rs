//! Moving a patch of neighbours to another cluster, after Wolff and after Barbu and Zhu.

use super::regroup::{attempt, select};
use crate::moves::{Move, State};
use crate::numeric::random::{Rng, below, index_at, log_uniform, uniform};
use crate::partition::Regrouping;
use crate::prior::{Graph, Walk};

/// Under a weaker prior, patches are still grown as if it had this strength.
const LEAST_STRENGTH: f64 = 2.0;

/// Grows a patch from one unit, over each edge within its cluster with chance 1 − e^(−bond ×
/// weight), and offers it to another cluster or a new one.
///
/// The chance that it stopped where it did is in the ratio. With the prior's strength for a bond,
/// that cancels the prior's pull over the patch's border, so that a whole region can go at once.
/// Half of the bonds are weaker, for patches that mend a border.
#[derive(Clone, Default)]
pub struct PatchFlip {
    walk: Walk,
    /// By slot, the weight of the edges that lead out of the patch.
    borders: Vec<f64>,
    change: Regrouping,
}

impl PatchFlip {
    fn propose(&mut self, state: &mut State, time: usize, graph: &Graph, bond: f64, rng: &mut Rng) {
        let Self {
            walk,
            borders,
            change,
        } = self;
        let (partition, seed) = (&state.partitions[time], below(graph.n_units(), rng));
        let source = partition.slot(seed);
        walk.clear(graph);
        walk.reach(seed);
        while walk.step(graph, |other, weight| {
            partition.slot(other) == source && -log_uniform(rng) < bond * weight
        }) {}
        borders.clear();
        borders.resize(partition.n_slots(), 0.0);
        let edges = walk
            .reached
            .iter()
            .flat_map(|&unit| graph.of(unit as usize));
        for (other, weight) in edges.filter(|own| !walk.has_reached(own.0)) {
            borders[partition.slot(other)] += weight;
        }
        state
            .tally
            .spend(50.0 + walk.reached.len() as f64 * 10.0 * graph.mean_degree());

        // The target is across a random edge of the border or, half of the time, any at all.
        let is_whole = walk.reached.len() == partition.sizes()[source] as usize;
        let (n_targets, total) = (
            partition.n_clusters() - usize::from(is_whole),
            borders.iter().sum::<f64>(),
        );
        let target = match below(2, rng) {
            0 if n_targets > 0 => {
                (partition.occupied().filter(|&slot| slot != source)).nth(below(n_targets, rng))
            }
            _ => index_at(borders, uniform(rng) * total).or(Some(source)),
        };
        if target == Some(source) {
            return;
        }
        let [back, forth] = [borders[source], target.map_or(0.0, |slot| borders[slot])];
        let log_chance = |border: f64| (1.0 / n_targets as f64 + border / total.max(1e-300)).ln();
        let log_ratio = log_chance(back) - log_chance(forth) + bond * (back - forth);
        select(state, time, source, target, change);
        change.gradual = true;
        change.new[1].clone_from(&change.old[1]);
        for &unit in &change.old[0] {
            change.new[usize::from(walk.has_reached(unit as usize))].push(unit);
        }
        attempt(state, time, change, log_ratio, |_, _| 0.0, rng);
    }
}

impl Move for PatchFlip {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        let Some((graph, strength)) = state.prior.graph() else {
            return;
        };
        for time in 0..state.n_times() {
            let bond = strength.max(LEAST_STRENGTH) * (2.0 * uniform(rng)).min(1.0);
            self.propose(state, time, &graph, bond, rng);
        }
    }
}
