//! Advice for splits, which grows the two sides outwards from their anchors.

use super::{NO_SIDE, Neighbors};
use crate::partition::Guide;

/// The side of a member that has not been allocated yet.
const WAITING: u8 = NO_SIDE + 1;

impl Guide for Neighbors {
    fn start_split(&mut self, members: &[u32]) {
        self.base.start_split(members);
        self.advised.fill(NO_SIDE);
        members
            .iter()
            .for_each(|&unit| self.advised[unit as usize] = WAITING);
        self.advised_sizes = [0; 2];
    }

    fn arrange(&mut self, anchors: [usize; 2], members: &mut [u32]) {
        let (graph, walk) = (&*self.graph, &mut self.walk);
        walk.clear(graph);
        anchors.into_iter().for_each(|unit| walk.reach(unit));
        for &unit in members.iter() {
            while walk.step(graph, |other, _| self.advised[other] != NO_SIDE) {}
            walk.reach(unit as usize);
        }
        members.copy_from_slice(&walk.reached);
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        self.base.allocate(unit, side);
        self.advised[unit] = side as u8;
        self.advised_sizes[side] += 1;
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        let mut near = [0.0; 4];
        for (other, weight) in self.graph.of(unit) {
            near[self.advised[other] as usize] += weight;
        }
        if self.is_contiguous && (near[0] > 0.0) != (near[1] > 0.0) {
            return f64::INFINITY.copysign(near[1] - near[0]);
        }
        let [first, second] = self.advised_sizes.map(|size| self.tolls[size + 1]);
        self.base.log_odds(unit) + self.strength * (near[1] - near[0])
            - self.graph.shares[unit] * (second - first)
    }
}
