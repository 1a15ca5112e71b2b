//! Searching for modes to jump between. The chain's own state is left as it was.

use super::overcluster::{overcluster, settle};
use crate::moves::modes::landmarks::{Labelling, Landmark, Landmarks};
use crate::moves::modes::pinning::release;
use crate::moves::workspace::{Pinnable, Shape, with_workspace};
use crate::moves::{Heat, Starter, State};
use crate::numeric::random::{Rng, below, uniform};
use crate::partition::canonicalize;

/// Sweeps: to cool from too many clusters, to settle, and to find a mode's centre.
const COOLING: usize = 300;
const SETTLING: usize = 25;
const CENTRING: usize = 20;
/// All are shortened in proportion where cooling would take more work than this.
const MOST_WORK: f64 = 3e8;
/// See [`Heat::along`]: for times that are not chained by stayers, and for those that are.
const DIRECTIONS: [[f64; 3]; 2] = [[-1.05, 3.4, -0.6], [-0.5, 0.8, -0.6]];
const DEPTHS: (f64, f64) = (0.5, 1.2);
/// Grafts are cheap, so several are tried in place of a cooling.
const N_GRAFTS: usize = 6;
/// Clusters in a graft at one time.
const MOST_GRAFTED: usize = 16;

/// Makes a landmark of the chain's state. Then it overclusters a known mode and cools it again, or
/// *grafts* part of one on to another, since modes often differ in several places at once.
pub struct ModeSearch;

struct Search<'a> {
    workspace: &'a mut dyn Pinnable,
    landmarks: &'a mut Landmarks,
    rng: &'a mut Rng,
    /// The share of the usual sweeps that it can afford.
    share: f64,
}

impl Search<'_> {
    fn afford(&self, n_sweeps: usize) -> usize {
        ((n_sweeps as f64 * self.share) as usize).max(3)
    }

    /// Whether the prior allows that state, without which no sweep may follow.
    fn adopt(&mut self, labels: &[u32], stayed: &[bool]) -> bool {
        self.workspace.adopt(labels, stayed, self.rng);
        self.workspace.log_density().is_finite()
    }

    /// Each cell's usual slot over some sweeps, by Boyer and Moore's vote.
    fn usual_slots(&mut self) -> Vec<u32> {
        let Shape {
            n_units, n_times, ..
        } = self.workspace.shape();
        let mut votes = vec![(0, 0u32); n_units * n_times];
        for _ in 0..self.afford(CENTRING) {
            self.workspace.sweep(0..n_times, false, self.rng);
            for ((leader, lead), slot) in votes.iter_mut().zip(self.workspace.labels()) {
                *leader = if *lead == 0 { slot } else { *leader };
                *lead = if *leader == slot {
                    *lead + 1
                } else {
                    *lead - 1
                };
            }
        }
        votes.into_iter().map(|(leader, _)| leader).collect()
    }

    /// Adds the mode that the workspace is in, and leaves that in no state to go on from.
    fn harvest(&mut self, age: u32) -> Option<()> {
        let (labels, n_times) = (self.usual_slots(), self.workspace.shape().n_times);
        let labelling = Labelling::new(&labels, n_times)?;
        let mut landmark = Landmark {
            stayed: self.workspace.possible_stayers(&labels),
            spread: labelling.distance(&Labelling::new(&self.workspace.labels(), n_times)?),
            labelling,
            mass: 0.0,
            entropy: 0.0,
            age,
        };
        let mut entropies = [0.0; 3];
        for entropy in &mut entropies {
            self.adopt(&labels, &landmark.stayed).then_some(())?;
            landmark.mass = self.workspace.log_density();
            *entropy = release(self.workspace, &landmark, f64::INFINITY, self.rng)
                .unwrap_or(f64::NEG_INFINITY);
        }
        entropies.sort_by(f64::total_cmp);
        (landmark.entropy, landmark.mass) = (entropies[1], landmark.mass + entropies[1]);
        landmark
            .mass
            .is_finite()
            .then(|| self.landmarks.insert(landmark))
    }

    fn settle_and_harvest(&mut self) {
        (0..self.afford(SETTLING)).for_each(|_| settle(self.workspace, self.rng));
        self.harvest(u32::MAX);
    }

    fn cool(&mut self, top: f64) {
        let start = self.landmarks.0[self.landmarks.draw(self.rng)].clone();
        let depth = DEPTHS.0 + (DEPTHS.1 - DEPTHS.0) * uniform(self.rng);
        let direction = DIRECTIONS[usize::from(self.workspace.shape().is_chained)];
        if self.adopt(&start.labels(), &start.stayed) {
            let n_sweeps = self.afford(COOLING);
            overcluster(
                self.workspace,
                top,
                Heat::along(direction, depth),
                n_sweeps,
                self.rng,
            );
            self.settle_and_harvest();
        }
    }

    /// The later times of another landmark or, at one time, some of its neighbouring clusters.
    fn graft(&mut self) {
        let (all, rng) = (&self.landmarks, &mut *self.rng);
        let mut pair = [&all.0[all.draw(rng)], &all.0[below(all.0.len(), rng)]];
        let Shape {
            n_units,
            n_times,
            is_chained,
        } = self.workspace.shape();
        let time = below(n_times, rng);
        pair.rotate_left(if is_chained { below(2, rng) } else { 0 });
        let [host, donor] = pair;
        let (mut labels, mut stayed) = (host.labels(), host.stayed.clone());
        let cells = || (0..n_units).map(|unit| unit * n_times + time);
        if is_chained {
            for cell in (0..labels.len()).filter(|cell| cell % n_times >= time) {
                (labels[cell], stayed[cell]) =
                    (donor.labelling.labels[cell].into(), donor.stayed[cell]);
            }
        } else {
            let mate = |of: &Landmark, cell: usize, rng: &mut Rng| {
                let labels = &of.labelling.labels;
                let mates: Vec<usize> = cells()
                    .filter(|&other| labels[other] == labels[cell])
                    .collect();
                mates[below(mates.len(), rng)]
            };
            let mut taken = vec![below(n_units, rng) * n_times + time];
            for _ in 0..below(MOST_GRAFTED, rng) {
                let from = taken[below(taken.len(), rng)];
                taken.push(mate(host, mate(donor, from, rng), rng));
            }
            let donor = &donor.labelling.labels;
            let label = |cell: usize| match taken.iter().any(|&other| donor[other] == donor[cell]) {
                true => 256 + u32::from(donor[cell]),
                false => labels[cell],
            };
            let mut row: Vec<u32> = cells().map(label).collect();
            canonicalize(&mut row);
            cells()
                .zip(row)
                .for_each(|(cell, label)| labels[cell] = label);
        }
        cells().for_each(|cell| stayed[cell] = false);
        if self.adopt(&labels, &stayed) {
            self.settle_and_harvest();
        }
    }
}

impl Starter for ModeSearch {
    fn nudge(&mut self, state: &mut State, rng: &mut Rng) {
        let (start, top) = (state.snapshot(), state.power());
        with_workspace(state, rng, |workspace, landmarks, rng| {
            let Some(workspace) = workspace.pinnable() else {
                return;
            };
            for own in &mut landmarks.0 {
                own.age = own.age.saturating_add(1);
            }
            let (shape, before) = (workspace.shape(), workspace.tally().work);
            workspace.sweep(0..shape.n_times, false, rng);
            let affordable = MOST_WORK / (workspace.tally().work - before) as f64;
            // A few cells settle in a few sweeps.
            let n_sweeps = affordable.min((shape.n_units * shape.n_times) as f64);
            let share = (n_sweeps / COOLING as f64).min(1.0);
            let mut search = Search {
                workspace,
                landmarks,
                rng,
                share,
            };
            search.harvest(0);
            match search.landmarks.0.len() {
                0 => {}
                n_known if n_known < 8 || below(2, search.rng) == 0 => search.cool(top),
                _ => (0..N_GRAFTS).for_each(|_| search.graft()),
            }
        });
        state.revert(&start);
    }
}
