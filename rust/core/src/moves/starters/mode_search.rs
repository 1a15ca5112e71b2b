//! Searching for modes in the warm-up. The chain's own state is left as it was.

use crate::moves::compact::state::{Compact, with_panel};
use crate::moves::modes::landmarks::{Labelling, Landmark, Landmarks};
use crate::moves::modes::pinning::release;
use crate::moves::modes::retie::stir;
use crate::moves::tempering::melt::{Path, heat};
use crate::moves::{Move, State};
use crate::numeric::random::{Rng, below, uniform};
use crate::partition::{UNLABELLED, canonicalize};

/// Sweeps: to cool from a melt, to settle, and to find a mode's centre.
const COOLING: usize = 300;
const SETTLING: usize = 25;
const CENTRING: usize = 20;
/// All are shortened in proportion where cooling would take more work than this.
const MOST_WORK: f64 = 3e8;
/// Cooling from too many clusters finds heavier modes than cooling from too few.
const CROWDED: Path = Path {
    chained: [-0.5, 0.8, -0.6],
    unchained: [-1.05, 3.4, -0.6],
};
const DEPTHS: (f64, f64) = (0.5, 1.2);
/// Grafts are cheap, so several are tried in place of a melt.
const N_GRAFTS: usize = 6;
/// Clusters in a graft at one time.
const MOST_GRAFTED: usize = 16;

/// Makes a landmark of the chain's state. Then it melts a known mode and cools it again, or grafts
/// part of one on to another, since modes often differ in several places at once.
#[derive(Clone)]
pub struct ModeSearch;

struct Search<'a, 'b> {
    panel: &'a mut Compact<'b>,
    landmarks: &'a mut Landmarks,
    rng: &'a mut Rng,
    /// The share of the usual sweeps that it can afford.
    share: f64,
}

impl Search<'_, '_> {
    fn afford(&self, n_sweeps: usize) -> usize {
        ((n_sweeps as f64 * self.share) as usize).max(3)
    }

    /// Each cell's usual slot over some sweeps, by Boyer and Moore's vote.
    fn usual_slots(&mut self) -> Vec<u32> {
        let mut votes = vec![(0, 0u32); self.panel.seats.labels.len()];
        for _ in 0..self.afford(CENTRING) {
            self.panel.sweep(self.panel.all_times(), false, self.rng);
            for ((leader, lead), &slot) in votes.iter_mut().zip(&self.panel.seats.labels) {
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

    /// Adds the mode that the panel is in, and leaves the panel in no state to go on from.
    fn harvest(&mut self, age: u32) -> Option<()> {
        let labels = self.usual_slots();
        let Compact { seats, law, .. } = &*self.panel;
        let n_times = seats.n_times;
        let stays = |cell: usize| {
            let (unit, time) = (cell / n_times, cell % n_times);
            let from = if law.is_chained && time > 0 {
                labels[cell - 1]
            } else {
                law.center[unit]
            };
            law.chances[cell][1] > 0.0
                && from != UNLABELLED
                && seats.target(time, from) == labels[cell]
        };
        let labelling = Labelling::new(&labels, n_times)?;
        let mut landmark = Landmark {
            stayed: (0..labels.len())
                .map(|cell| law.is_linked && stays(cell))
                .collect(),
            spread: labelling.distance(&Labelling::new(&seats.labels, n_times)?),
            labelling,
            mass: 0.0,
            entropy: 0.0,
            age,
        };
        let mut entropies = [0; 3].map(|_| {
            self.panel
                .adopt(landmark.labels(), &landmark.stayed, self.rng);
            landmark.mass = self.panel.log_density();
            release(self.panel, &landmark, f64::INFINITY, self.rng).unwrap_or(f64::NEG_INFINITY)
        });
        entropies.sort_by(f64::total_cmp);
        (landmark.entropy, landmark.mass) = (entropies[1], landmark.mass + entropies[1]);
        landmark
            .mass
            .is_finite()
            .then(|| self.landmarks.insert(landmark))
    }

    fn settle_and_harvest(&mut self) {
        (0..self.afford(SETTLING)).for_each(|_| stir(self.panel, self.rng));
        self.harvest(u32::MAX);
    }

    fn melt(&mut self) {
        let start = &self.landmarks.0[self.landmarks.draw(self.rng)];
        self.panel.adopt(start.labels(), &start.stayed, self.rng);
        let (depth, length) = (
            DEPTHS.0 + (DEPTHS.1 - DEPTHS.0) * uniform(self.rng),
            self.afford(COOLING),
        );
        for left in (0..length).rev() {
            heat(self.panel, &CROWDED, depth * left as f64 / length as f64);
            stir(self.panel, self.rng);
        }
        self.settle_and_harvest();
    }

    /// The later times of another landmark or, at one time, some of its neighbouring clusters.
    fn graft(&mut self) {
        let (all, rng) = (&self.landmarks, &mut *self.rng);
        let mut pair = [&all.0[all.draw(rng)], &all.0[below(all.0.len(), rng)]];
        let (n_units, n_times) = (self.panel.seats.n_units(), self.panel.seats.n_times);
        let time = below(n_times, rng);
        pair.rotate_left(if self.panel.law.is_chained {
            below(2, rng)
        } else {
            0
        });
        let [stock, scion] = pair;
        let (mut labels, mut stayed): (Vec<u32>, _) =
            (stock.labels().collect(), stock.stayed.clone());
        let cells = || (0..n_units).map(|unit| unit * n_times + time);
        if self.panel.law.is_chained {
            for cell in (0..labels.len()).filter(|cell| cell % n_times >= time) {
                (labels[cell], stayed[cell]) =
                    (scion.labelling.labels[cell].into(), scion.stayed[cell]);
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
                taken.push(mate(stock, mate(scion, from, rng), rng));
            }
            let scion = &scion.labelling.labels;
            let label = |cell: usize| match taken.iter().any(|&other| scion[other] == scion[cell]) {
                true => 256 + u32::from(scion[cell]),
                false => labels[cell],
            };
            let mut row: Vec<u32> = cells().map(label).collect();
            canonicalize(&mut row);
            cells()
                .zip(row)
                .for_each(|(cell, label)| labels[cell] = label);
        }
        cells().for_each(|cell| stayed[cell] = false);
        self.panel.adopt(labels.into_iter(), &stayed, rng);
        self.settle_and_harvest();
    }
}

impl Move for ModeSearch {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        with_panel(state, false, rng, |panel, landmarks, rng| {
            if !panel.can_jump() {
                return false;
            }
            landmarks
                .0
                .iter_mut()
                .for_each(|own| own.age = own.age.saturating_add(1));
            let sweep = panel.sweep_work();
            // A few cells settle in a few sweeps.
            let needed = panel.seats.labels.len() as f64 / COOLING as f64;
            let share = (MOST_WORK / (sweep * COOLING as f64)).min(needed).min(1.0);
            let mut search = Search {
                panel,
                landmarks,
                rng,
                share,
            };
            search.harvest(0);
            match search.landmarks.0.len() {
                0 => {}
                n_known if n_known < 8 || below(2, search.rng) == 0 => search.melt(),
                _ => (0..N_GRAFTS).for_each(|_| search.graft()),
            }
            false
        });
    }
}
