//! *Landmarks*: the central states of the modes that a chain knows of.

use crate::failure::{Failure, raise};
use crate::numeric::random::{Rng, weighted_index};
use crate::record::Record;

const CAPACITY: usize = 64;
/// A landmark from the chain's own state is kept for so many searches, however light, so that the
/// chain has a way out of a trap.
const PROTECTED_FOR: u32 = 3;
/// Landmarks closer than this share of their spread stand for one mode.
const SAME_MODE: f64 = 0.6;
/// A state is credited to a landmark e times less for each such share of the spread that it is
/// further away.
const SOFTNESS: f64 = 0.08;
/// Saved rows start with four figures. Then each number holds five cells of nine bits.
const N_FIGURES: usize = 4;
const CELLS_PER_NUMBER: usize = 5;

/// Partitions at all times, in a form that is quick to compare.
#[derive(Clone)]
pub struct Labelling {
    /// By unit and time.
    pub labels: Vec<u8>,
    /// For each cell, that of the next member of its cluster, round a circle.
    successors: Vec<u32>,
}

impl Labelling {
    /// `None` with too many slots.
    pub fn new(labels: &[u32], n_times: usize) -> Option<Self> {
        let labels: Vec<u8> = labels
            .iter()
            .map(|&slot| u8::try_from(slot).ok())
            .collect::<Option<_>>()?;
        let mut successors = vec![0; labels.len()];
        for time in 0..n_times {
            let (cells, mut last) = ((time..labels.len()).step_by(n_times), [0; 256]);
            for cell in cells.clone().chain(cells) {
                successors[cell] =
                    std::mem::replace(&mut last[usize::from(labels[cell])], cell as u32);
            }
        }
        Some(Self { labels, successors })
    }

    /// How many pairs of successive members in either are apart in the other.
    pub fn distance(&self, other: &Self) -> f64 {
        let apart = |successors: &[u32], labels: &[u8]| {
            let pairs = successors.iter().zip(labels);
            pairs
                .filter(|&(&next, &label)| labels[next as usize] != label)
                .count()
        };
        (apart(&self.successors, &other.labels) + apart(&other.successors, &self.labels)) as f64
    }
}

#[derive(Clone)]
pub struct Landmark {
    pub labelling: Labelling,
    pub stayed: Vec<bool>,
    /// Estimates of the log of the mode's mass, and of that over the landmark's own probability.
    pub mass: f64,
    pub entropy: f64,
    /// The distance of a typical state of the mode.
    pub spread: f64,
    /// Searches since the chain was there, if it was.
    pub age: u32,
}

impl Landmark {
    pub fn labels(&self) -> Vec<u32> {
        self.labelling
            .labels
            .iter()
            .copied()
            .map(u32::from)
            .collect()
    }
}

#[derive(Clone, Default)]
pub struct Landmarks(pub(in crate::moves) Vec<Landmark>);

impl Landmarks {
    /// Keeps the heaviest landmark of each mode, and the heaviest modes.
    pub(in crate::moves) fn insert(&mut self, mut new: Landmark) {
        let is_near = |old: &Landmark| {
            old.labelling.distance(&new.labelling) <= SAME_MODE * old.spread.min(new.spread)
        };
        let near: Vec<usize> = (0..self.0.len())
            .filter(|&index| is_near(&self.0[index]))
            .collect();
        if let Some(&heavier) = near.iter().find(|&&index| self.0[index].mass >= new.mass) {
            self.0[heavier].age = self.0[heavier].age.min(new.age);
            return;
        }
        for &index in near.iter().rev() {
            new.age = new.age.min(self.0.remove(index).age);
        }
        self.0.push(new);
        let unprotected = (0..self.0.len()).filter(|&index| self.0[index].age >= PROTECTED_FOR);
        let lightest = unprotected.min_by(|&a, &b| self.0[a].mass.total_cmp(&self.0[b].mass));
        if let Some(index) = lightest.filter(|_| self.0.len() > CAPACITY) {
            self.0.remove(index);
        }
    }

    /// The log of how often each is aimed at. The root of the mass, since that is only an estimate
    /// and light modes lead on to others.
    pub(in crate::moves) fn log_appeal(&self, index: usize) -> f64 {
        0.5 * self.0[index].mass
    }

    pub(in crate::moves) fn draw(&self, rng: &mut Rng) -> usize {
        let chances = normalized(
            (0..self.0.len())
                .map(|index| self.log_appeal(index))
                .collect(),
        );
        weighted_index(&chances, 1.0, rng)
    }

    /// The chance that a state is credited to each.
    pub(in crate::moves) fn credit(&self, state: &Labelling) -> Vec<f64> {
        let spread = self.0.iter().map(|own| own.spread).sum::<f64>() / self.0.len() as f64;
        let log_weight =
            |own: &Landmark| -own.labelling.distance(state) / (1.0 + SOFTNESS * spread);
        normalized(self.0.iter().map(log_weight).collect())
    }

    pub fn save(&self, record: &mut Record) {
        for own in &self.0 {
            let cells = own
                .labels()
                .into_iter()
                .zip(&own.stayed)
                .map(|(label, &stayed)| 2 * label + u32::from(stayed));
            let pack = |cells: &[u32]| {
                cells
                    .iter()
                    .rfold(0.0, |high, &cell| 512.0 * high + f64::from(cell))
            };
            let packed: Vec<f64> = cells
                .collect::<Vec<_>>()
                .chunks(CELLS_PER_NUMBER)
                .map(pack)
                .collect();
            record.push(
                "landmarks",
                &[own.mass, own.entropy, own.spread, own.age.into()],
            );
            record.push("landmarks", &packed);
        }
    }

    /// The column may hold those of several chains, end to end.
    pub fn restore(record: &Record, n_units: usize, n_times: usize) -> Self {
        let (mut all, n_cells) = (Self::default(), n_units * n_times);
        for row in record.read_rows("landmarks", N_FIGURES + n_cells.div_ceil(CELLS_PER_NUMBER)) {
            let cell = |index: usize| {
                (row[N_FIGURES + index / CELLS_PER_NUMBER] as u64
                    >> (9 * (index % CELLS_PER_NUMBER))) as u32
                    % 512
            };
            let labels: Vec<u32> = (0..n_cells).map(|index| cell(index) / 2).collect();
            let labelling =
                Labelling::new(&labels, n_times).filter(|_| row.iter().all(|x| x.is_finite()));
            all.insert(Landmark {
                labelling: labelling.unwrap_or_else(|| raise(Failure::State("landmarks".into()))),
                stayed: (0..n_cells).map(|index| cell(index) % 2 == 1).collect(),
                mass: row[0],
                entropy: row[1],
                spread: row[2],
                age: row[3] as u32,
            });
        }
        all
    }
}

fn normalized(log_weights: Vec<f64>) -> Vec<f64> {
    let total = crate::numeric::special::log_sum_exp(&log_weights);
    log_weights
        .into_iter()
        .map(|log| (log - total).exp())
        .collect()
}
