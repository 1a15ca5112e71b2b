//! Exchangeable priors, most as the rule by which they seat one more unit.

use partita_core::eppf::{self, ComponentCount, Eppf, Hyperprior, RandomParameter};
use partita_core::prior::{Exchangeable, Prior};
use partita_core::record::Record;

use super::Reference;
use crate::support::{IMPOSSIBLE, blocks, log_sum, value_or};

#[derive(Clone, Copy)]
pub enum Urn {
    /// The concentration and the discount.
    PitmanYor(f64, f64),
    /// The number of components and their total concentration.
    Symmetric(usize, f64),
    /// One more than a Poisson number of components: its rate, and each one's concentration.
    PoissonComponents(f64, f64),
    /// The probabilities of 1, 2, … components, and each one's concentration.
    ListedComponents(&'static [f64], f64),
    Uniform,
    /// A plugin's product form: 1 / (k! × the product of the squared sizes).
    Tabulated,
    /// A plugin's function of the sizes that is no product: the largest size over k².
    General,
}

impl Urn {
    /// The weights of joining a cluster of `size` and of opening one beside `k` others.
    pub fn weights(self, size: usize, k: usize) -> (f64, f64) {
        match self {
            Self::PitmanYor(concentration, discount) => {
                (size as f64 - discount, concentration + k as f64 * discount)
            }
            Self::Symmetric(components, total) => {
                let each = total / components as f64;
                (
                    size as f64 + each,
                    components.saturating_sub(k) as f64 * each,
                )
            }
            _ => unimplemented!("it has no simple seating rule"),
        }
    }

    /// Normalised, for the priors that are consistent across sample sizes.
    fn log_prob(self, sizes: &[usize]) -> f64 {
        let given = |m: usize, each: f64| Self::Symmetric(m, each * m as f64).log_prob(sizes);
        let k = sizes.len() as f64;
        match self {
            Self::PitmanYor(..) | Self::Symmetric(..) => {
                let (mut seated, mut log_prob) = (0.0, 0.0);
                for (earlier, &size) in sizes.iter().enumerate() {
                    for present in 0..size {
                        let (join, open) = self.weights(present, earlier + present.min(1));
                        if seated > 0.0 {
                            let total = seated + self.weights(0, 0).1;
                            log_prob += (if present == 0 { open } else { join } / total).ln();
                        }
                        seated += 1.0;
                    }
                }
                log_prob
            }
            Self::PoissonComponents(rate, each) => log_sum((0..70).map(|extra| {
                let n = extra as f64;
                n * rate.ln() - rate - libm::lgamma(n + 1.0) + given(extra + 1, each)
            })),
            Self::ListedComponents(chances, each) => {
                log_sum((1..).zip(chances).map(|(m, p)| p.ln() + given(m, each)))
            }
            Self::Uniform => 0.0,
            Self::Tabulated => {
                let squares: f64 = sizes.iter().map(|&size| (size * size) as f64).product();
                -libm::lgamma(k + 1.0) - squares.ln()
            }
            Self::General => sizes
                .iter()
                .max()
                .map_or(IMPOSSIBLE, |&largest| (largest as f64 / (k * k)).ln()),
        }
    }

    pub fn eppf(self, n_units: usize) -> Box<dyn Eppf> {
        let finite = |count, concentration| {
            Box::new(eppf::FiniteMixtures {
                count,
                concentration,
            })
        };
        match self {
            Self::PitmanYor(concentration, discount) => Box::new(eppf::PitmanYor {
                concentration,
                discount,
            }),
            Self::Symmetric(components, concentration) => Box::new(eppf::SymmetricDirichlet {
                components,
                concentration,
            }),
            Self::PoissonComponents(rate, each) => {
                finite(ComponentCount::ShiftedPoisson(rate), each)
            }
            Self::ListedComponents(chances, each) => {
                finite(ComponentCount::Table(chances.to_vec()), each)
            }
            Self::Uniform => Box::new(eppf::Uniform),
            Self::Tabulated => Box::new(eppf::Tabulated::new(
                (1..n_units + 2)
                    .map(|size| -2.0 * (size as f64).ln())
                    .collect(),
                |_, k| -libm::lgamma(k as f64 + 1.0),
            )),
            Self::General => Box::new(eppf::General::new(|sizes| {
                f64::from(sizes[0]).ln() - 2.0 * (sizes.len() as f64).ln()
            })),
        }
    }
}

/// An urn, with the names of those of its parameters that have priors.
#[derive(Clone, Copy)]
pub struct Base(pub Urn, pub &'static [&'static str]);

impl Base {
    /// Each prior has the urn's own value as its mean.
    pub fn random_parameters(self) -> Vec<RandomParameter> {
        let parameter = |&name: &&str| {
            let (index, prior) = match (name, self.0) {
                ("discount", Urn::PitmanYor(_, mean)) => (
                    1,
                    Hyperprior::Beta {
                        a: 4.0 * mean,
                        b: 4.0 * (1.0 - mean),
                    },
                ),
                (
                    _,
                    Urn::PitmanYor(mean, _)
                    | Urn::Symmetric(_, mean)
                    | Urn::PoissonComponents(_, mean),
                ) => (
                    0,
                    Hyperprior::Gamma {
                        shape: 4.0 * mean,
                        rate: 4.0,
                    },
                ),
                _ => unimplemented!("it has no {name}"),
            };
            RandomParameter {
                name: name.into(),
                index,
                prior,
            }
        };
        self.1.iter().map(parameter).collect()
    }

    pub fn exchangeable(self, n_units: usize) -> Exchangeable {
        Exchangeable::new(self.0.eppf(n_units), self.random_parameters(), n_units)
    }

    /// The urn at the parameters that a chain holds.
    pub fn at(self, saved: &Record) -> Urn {
        let concentration = |fixed| value_or(saved, "concentration", fixed);
        match self.0 {
            Urn::PitmanYor(a, d) => {
                Urn::PitmanYor(concentration(a), value_or(saved, "discount", d))
            }
            Urn::Symmetric(m, total) => Urn::Symmetric(m, concentration(total)),
            Urn::PoissonComponents(rate, each) => Urn::PoissonComponents(rate, concentration(each)),
            fixed => fixed,
        }
    }

    pub fn log_prob(self, labels: &[u32], saved: &Record) -> f64 {
        let sizes: Vec<usize> = blocks(labels).iter().map(Vec::len).collect();
        self.at(saved).log_prob(&sizes)
    }
}

impl Reference for Base {
    fn build(&self, n_units: usize, _n_times: usize) -> Box<dyn Prior> {
        Box::new(self.exchangeable(n_units))
    }

    fn log_density(&self, labels: &[Vec<u32>], saved: &Record) -> f64 {
        labels.iter().map(|c| self.log_prob(c, saved)).sum()
    }
}
