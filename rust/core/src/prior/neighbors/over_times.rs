//! The moves of a base that links times. The graph's factors at different times are independent.

use super::Neighbors;
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Regrouping};
use crate::prior::{Lineages, PathPrior, Seat, Side, Window};

const CHECKED: &str = "the accessor checked that the base has them";

impl PathPrior for Neighbors {
    fn remove_path(&mut self, partitions: &[Clustering], unit: usize) {
        self.base
            .paths()
            .expect(CHECKED)
            .remove_path(partitions, unit);
        for (time, partition) in partitions.iter().enumerate() {
            self.shift(Seat { time, unit }, partition.slot(unit), -1.0);
        }
    }

    fn draw_path(
        &mut self,
        partitions: &[Clustering],
        unit: usize,
        evidence: &mut [Vec<f64>],
        path: &mut [usize],
        rng: &mut Rng,
    ) {
        for (time, out) in evidence.iter_mut().enumerate() {
            self.add_own_weights(partitions, Seat { time, unit }, out);
        }
        (self.base.paths().expect(CHECKED)).draw_path(partitions, unit, evidence, path, rng);
        for (time, &slot) in path.iter().enumerate() {
            self.shift(Seat { time, unit }, slot, 1.0);
        }
    }
}

impl Lineages for Neighbors {
    fn is_chained(&mut self) -> bool {
        self.base.lineages().expect(CHECKED).is_chained()
    }

    fn chance_of_moving(&mut self, time: usize) -> f64 {
        self.base.lineages().expect(CHECKED).chance_of_moving(time)
    }

    fn vacate(&mut self, partitions: &[Clustering], window: &Window) {
        self.base
            .lineages()
            .expect(CHECKED)
            .vacate(partitions, window);
    }

    fn reseat(
        &mut self,
        partitions: &[Clustering],
        window: &Window,
        unit: usize,
        advice: &[[f64; 2]],
        sides: &mut [Side],
        rng: Option<&mut Rng>,
    ) -> f64 {
        let base = self.base.lineages().expect(CHECKED);
        base.reseat(partitions, window, unit, advice, sides, rng)
    }

    fn log_ratio_of_the_rest(&mut self, partition: &Clustering, change: &Regrouping) -> f64 {
        self.own_log_ratio(partition, change)
    }

    fn adopt(&mut self, partitions: &[Clustering], window: &Window) {
        self.base
            .lineages()
            .expect(CHECKED)
            .adopt(partitions, window);
        window.times().for_each(|time| self.count(partitions, time));
    }
}
