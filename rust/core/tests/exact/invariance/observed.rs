//! One time's likelihood, with exact draws of the parameters that it keeps.

use partita_core::likelihood::Likelihood;
use partita_core::numeric::random::{Rng, uniform};
use partita_core::record::Record;

use super::posterior::{draw_index, running_sums};
use crate::likelihoods::{Data, Gaussian, Hierarchical, Reference};
use crate::support::blocks;

pub trait Observed {
    fn build(&self) -> Box<dyn Likelihood>;

    /// With the kept parameters integrated out.
    fn log_evidence(&self, members: &[usize]) -> f64;

    /// What the likelihood would save, drawn from its posterior given a canonical partition.
    fn draw_saved(&self, _labels: &[u32], _rng: &mut Rng) -> Record {
        Record::default()
    }
}

impl Observed for Gaussian {
    fn build(&self) -> Box<dyn Likelihood> {
        Reference::build(self)
    }

    fn log_evidence(&self, members: &[usize]) -> f64 {
        self.log_density(members, 0, &Record::default())
    }
}

const N_CELLS: usize = 1000;

/// The hierarchical Gaussian given θ and τ, which no move changes, on a fine grid of σ.
pub struct Gridded {
    model: Hierarchical,
    /// For each set of units, as bits: the running sums of prior × likelihood over the grid.
    sums: Vec<Vec<f64>>,
}

fn sigma(position: f64) -> f64 {
    let width = (Hierarchical::SIGMA_MAX - Hierarchical::SIGMA_MIN) / N_CELLS as f64;
    Hierarchical::SIGMA_MIN + position * width
}

fn saved(sigmas: &[f64]) -> Record {
    let mut saved = Record::default();
    saved.push("theta", &[0.2]);
    saved.push("tau", &[1.1]);
    saved.push("sigma", sigmas);
    saved
}

impl Gridded {
    pub fn new(data: Data) -> Self {
        let (n_units, model) = (data.0.len(), Hierarchical(data));
        let of_set = |bits: usize| {
            let members: Vec<usize> = (0..n_units).filter(|unit| bits >> unit & 1 == 1).collect();
            running_sums((0..N_CELLS).map(|cell| {
                let saved = saved(&[sigma(cell as f64 + 0.5)]);
                model.log_density(&members, 0, &saved).exp() / N_CELLS as f64
            }))
        };
        Self {
            sums: (0..1 << n_units).map(of_set).collect(),
            model,
        }
    }

    fn sums(&self, members: &[usize]) -> &[f64] {
        &self.sums[members.iter().map(|unit| 1 << unit).sum::<usize>()]
    }
}

impl Observed for Gridded {
    fn build(&self) -> Box<dyn Likelihood> {
        self.model.build()
    }

    fn log_evidence(&self, members: &[usize]) -> f64 {
        self.sums(members)[N_CELLS - 1].ln()
    }

    fn draw_saved(&self, labels: &[u32], rng: &mut Rng) -> Record {
        let draw =
            |block: &Vec<usize>| sigma(draw_index(self.sums(block), rng) as f64 + uniform(rng));
        saved(&blocks(labels).iter().map(draw).collect::<Vec<_>>())
    }
}
