//! Who lies next to whom.

use std::collections::VecDeque;

use crate::memory;

/// Each edge is listed at both its ends.
pub struct Graph {
    starts: Vec<usize>,
    /// The other end, and the sum of the shares that the two ends give each other.
    edges: Vec<(u32, f64)>,
    /// By unit, the sum of the shares that it gives.
    pub shares: Vec<f64>,
}

impl Graph {
    /// Unit u has the entries from `starts[u]` on of `others` and `weights`.
    pub fn new(starts: Vec<usize>, others: &[u32], weights: &[f64], shares: Vec<f64>) -> Self {
        let edges = memory::collect(others.iter().copied().zip(weights.iter().copied()));
        Self {
            starts,
            edges,
            shares,
        }
    }

    pub fn n_units(&self) -> usize {
        self.shares.len()
    }

    pub fn mean_degree(&self) -> f64 {
        self.edges.len() as f64 / self.n_units() as f64
    }

    #[inline(always)]
    pub fn of(&self, unit: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        let own = &self.edges[self.starts[unit]..self.starts[unit + 1]];
        own.iter().map(|&(other, weight)| (other as usize, weight))
    }

    /// The weight of the edges within clusters.
    pub fn agreement(&self, labels: &[u32]) -> f64 {
        let of_unit = |(unit, &label): (usize, &u32)| -> f64 {
            let terms = self
                .of(unit)
                .map(|(other, weight)| weight * f64::from(labels[other] == label));
            terms.sum()
        };
        0.5 * labels.iter().enumerate().map(of_unit).sum::<f64>()
    }
}

/// A breadth-first search whose cost does not depend on the units that it does not reach.
#[derive(Clone, Default)]
pub struct Walk {
    is_reached: Vec<bool>,
    /// In the order in which they were.
    pub reached: Vec<u32>,
    waiting: VecDeque<u32>,
}

impl Walk {
    pub fn clear(&mut self, graph: &Graph) {
        memory::resize(&mut self.is_reached, graph.n_units(), false);
        for unit in self.reached.drain(..) {
            self.is_reached[unit as usize] = false;
        }
        self.waiting.clear();
    }

    pub fn has_reached(&self, unit: usize) -> bool {
        self.is_reached[unit]
    }

    pub fn reach(&mut self, unit: usize) {
        if !std::mem::replace(&mut self.is_reached[unit], true) {
            self.reached.push(unit as u32);
            self.waiting.push_back(unit as u32);
        }
    }

    /// Goes on from one more unit, along each edge that `is_open(other end, weight)`. Says whether
    /// there was such a unit.
    pub fn step(&mut self, graph: &Graph, mut is_open: impl FnMut(usize, f64) -> bool) -> bool {
        let Some(unit) = self.waiting.pop_front() else {
            return false;
        };
        for (other, weight) in graph.of(unit as usize) {
            if !self.is_reached[other] && is_open(other, weight) {
                self.reach(other);
            }
        }
        true
    }

    /// Whether paths through the units that `is_inside` join all of `units`.
    pub fn joins(
        &mut self,
        graph: &Graph,
        units: impl Iterator<Item = usize>,
        is_inside: impl Fn(usize) -> bool,
    ) -> bool {
        self.clear(graph);
        for unit in units {
            if self.reached.is_empty() {
                self.reach(unit);
            }
            while !self.is_reached[unit] {
                if !self.step(graph, |other, _| is_inside(other)) {
                    return false;
                }
            }
        }
        true
    }
}
