//! Sums over all partitions by Z(state) = Σ_edges count × cohesion × exp(−ψ distance) × Z(target).
//!
//! It needs a base of product form and a distance that sums a block function. Unless the base's
//! V(n, k) is geometric in k, each state also carries the number of blocks.

use super::graph::{Edge, Graph};
use super::{Center, ExactSum, cumulate, draw_from, join_equal, penalty};
use crate::distance::Form;
use crate::eppf::Eppf;
use crate::numeric::lanes::{exp, larger, vectorized};
use crate::numeric::random::Rng;
use crate::numeric::special::log_sum_exp;
use crate::{interrupt, memory};

const IMPOSSIBLE: f64 = f64::NEG_INFINITY;
const SPECTRUM_BUDGET: usize = 6_000_000;

pub struct Recursion {
    graph: Graph,
    n_units: usize,
}

/// The base as a log weight per block size and a closing log weight per count of blocks.
struct Factors {
    blocks: Vec<f64>,
    closing: Vec<f64>,
    /// 1 if blocks are counted; 0 if V went into their weights, and the count stays 0.
    step: usize,
}

impl Factors {
    fn new(eppf: &dyn Eppf, n: usize, must_count: bool) -> Self {
        let mut blocks: Vec<f64> = [0.0]
            .into_iter()
            .chain((1..=n).map(|size| eppf.log_cohesion(size)))
            .collect();
        let closing: Vec<f64> = [IMPOSSIBLE]
            .into_iter()
            .chain((1..=n).map(|k| eppf.log_v(n, k)))
            .collect();
        let ratio = (closing[n] - closing[1]) / (n - 1).max(1) as f64;
        if must_count
            || !(1..=n).all(|k| (closing[k] - closing[1] - (k - 1) as f64 * ratio).abs() < 1e-10)
        {
            return Self {
                blocks,
                closing,
                step: 1,
            };
        }
        blocks.iter_mut().for_each(|weight| *weight += ratio);
        Self {
            blocks,
            closing: vec![closing[1] - ratio],
            step: 0,
        }
    }

    #[inline(always)]
    fn weigh(&self, edge: &Edge, psi: f64) -> f64 {
        edge.log_count + self.blocks[edge.size as usize] - penalty(psi, edge.distance)
    }
}

impl Recursion {
    /// `None` unless the distance sums a block function. Check [`super::edge_count`] first.
    pub fn new(center: &Center) -> Option<Self> {
        let table = center.distance.as_table()?;
        let Form::Linear { split, merge } = table.form else {
            return None;
        };
        Some(Self {
            graph: Graph::new(&center.groups, &table.block, split, merge),
            n_units: center.groups.len(),
        })
    }

    /// ln Z by state and number of blocks.
    fn tabulate(&self, factors: &Factors, psi: f64) -> Vec<Vec<f64>> {
        let mut table = vec![vec![0.0]; self.graph.edges.len()];
        for &state in &self.graph.order[1..] {
            interrupt::check();
            let len = 1 + factors.step * self.graph.units_left(state);
            memory::claim(8 * len);
            let (mut high, mut sums) = (vec![f64::MIN; len], vec![0.0; len]);
            vectorized(
                #[inline(always)]
                || {
                    for edge in &self.graph.edges[state] {
                        let weight = factors.weigh(edge, psi);
                        for (high, rest) in high[factors.step..]
                            .iter_mut()
                            .zip(&table[edge.target as usize])
                        {
                            *high = larger(weight + rest, *high);
                        }
                    }
                    for edge in &self.graph.edges[state] {
                        let (weight, rests) =
                            (factors.weigh(edge, psi), &table[edge.target as usize]);
                        for ((sum, high), rest) in sums[factors.step..]
                            .iter_mut()
                            .zip(&high[factors.step..])
                            .zip(rests)
                        {
                            *sum += exp(weight + rest - high);
                        }
                    }
                },
            );
            table[state] = sums
                .iter()
                .zip(high)
                .map(|(sum, high)| high + sum.ln())
                .collect();
        }
        table
    }

    fn close(table: &[Vec<f64>], factors: &Factors) -> Vec<f64> {
        table[0]
            .iter()
            .zip(&factors.closing)
            .map(|(sum, closing)| sum + closing)
            .collect()
    }
}

impl ExactSum for Recursion {
    fn by_clusters(&self, eppf: &dyn Eppf, psi: f64) -> Vec<f64> {
        let factors = Factors::new(eppf, self.n_units, true);
        Self::close(&self.tabulate(&factors, psi), &factors)
    }

    fn log_normalizer(&self, eppf: &dyn Eppf, psi: f64) -> f64 {
        let factors = Factors::new(eppf, self.n_units, false);
        log_sum_exp(&Self::close(&self.tabulate(&factors, psi), &factors))
    }

    /// Carries every distance reached so far forward. Each block adds to the distance, so those
    /// beyond the limit can be dropped at once.
    fn spectrum(&self, eppf: &dyn Eppf, limit: f64) -> Option<Vec<(f64, f64)>> {
        let is_monotone = self
            .graph
            .edges
            .iter()
            .flatten()
            .all(|edge| edge.distance > -1e-12);
        let cut = if is_monotone { limit } else { f64::INFINITY };
        let factors = Factors::new(eppf, self.n_units, false);
        let mut arrivals: Vec<Vec<(u32, f64, f64)>> = vec![Vec::new(); self.graph.edges.len()];
        arrivals[0].push((0, 0.0, 0.0));
        let mut budget = SPECTRUM_BUDGET;
        for &state in self.graph.order[1..].iter().rev() {
            interrupt::check();
            let mut here = std::mem::take(&mut arrivals[state]);
            join_equal(&mut here);
            here.sort_by(|a, b| a.1.total_cmp(&b.1));
            for edge in &self.graph.edges[state] {
                let near = &here[..here.partition_point(|entry| entry.1 + edge.distance <= cut)];
                budget = budget.checked_sub(near.len())?;
                let weight = factors.weigh(edge, 0.0);
                let moved = near.iter().map(|&(k, d, mass)| {
                    (k + factors.step as u32, d + edge.distance, mass + weight)
                });
                memory::reserve(&mut arrivals[edge.target as usize], near.len());
                arrivals[edge.target as usize].extend(moved);
            }
        }
        let closed = |&(k, distance, mass): &(u32, f64, f64)| {
            ((), distance, mass + factors.closing[k as usize])
        };
        let mut spectrum = arrivals[self.graph.order[0]].iter().map(closed).collect();
        join_equal(&mut spectrum);
        Some(
            spectrum
                .iter()
                .filter(|entry| entry.1 <= limit)
                .map(|&((), d, mass)| (d, mass))
                .collect(),
        )
    }

    /// Walks the recursion backwards. Draws that meet at a state share its table of edges.
    fn sample(
        &self,
        eppf: &dyn Eppf,
        psi: f64,
        size: usize,
        with_labels: bool,
        rng: &mut Rng,
    ) -> (Vec<f64>, Vec<u32>) {
        let factors = Factors::new(eppf, self.n_units, false);
        let table = self.tabulate(&factors, psi);
        let mut cumulative = Self::close(&table, &factors);
        cumulate(&mut cumulative);
        memory::claim(size * if with_labels { 128 } else { 64 });
        let mut waiting: Vec<Vec<(usize, usize)>> = vec![Vec::new(); table.len()];
        waiting[0] = (0..size)
            .map(|draw| (draw_from(&cumulative, rng), draw))
            .collect();
        let (mut distances, mut paths) = (
            vec![0.0; size],
            vec![Vec::new(); if with_labels { size } else { 0 }],
        );
        for &state in self.graph.order[1..].iter().rev() {
            let (mut here, edges) = (
                std::mem::take(&mut waiting[state]),
                &self.graph.edges[state],
            );
            interrupt::check();
            here.sort_unstable();
            for draws in here.chunk_by(|a, b| a.0 == b.0) {
                let left = draws[0].0 - factors.step;
                let rest = |edge: &Edge| {
                    table[edge.target as usize]
                        .get(left)
                        .copied()
                        .unwrap_or(IMPOSSIBLE)
                };
                cumulative.clear();
                cumulative.extend(
                    edges
                        .iter()
                        .map(|edge| factors.weigh(edge, psi) + rest(edge)),
                );
                cumulate(&mut cumulative);
                for &(_, draw) in draws {
                    let chosen = draw_from(&cumulative, rng);
                    distances[draw] += edges[chosen].distance;
                    waiting[edges[chosen].target as usize].push((left, draw));
                    if with_labels {
                        paths[draw].push(chosen as u32);
                    }
                }
            }
        }
        let mut labels = memory::filled(0, paths.len() * self.n_units);
        for (path, labels) in paths.iter().zip(labels.chunks_exact_mut(self.n_units)) {
            self.graph.realize(path, labels, rng);
        }
        (distances, labels)
    }
}
