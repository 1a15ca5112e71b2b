//! A plugin likelihood given as two C functions, which run without the GIL.

use std::sync::Arc;

use super::{Components, Passed, Update};
use crate::failure::{Failure, raise};
use crate::likelihood::conjugate::Rows;
use crate::numeric::random::{Rng, log_uniform, normal, uniform};
use crate::partition::Clustering;
use crate::record::Record;

/// Safe wrappers around the plugin's functions. What they read ends with the passed fields.
pub trait CompiledModel: Send + Sync {
    /// Its name, for errors.
    fn name(&self) -> &str;

    /// How many standard normals make one prior draw, and how many parameters they give.
    fn dimensions(&self) -> (usize, usize);

    fn prior_transform(&self, normals: &[f64], parameters: &mut [f64]);

    /// Writes the log density of each row.
    fn log_densities(&self, rows: &[f64], parameters: &[f64], out: &mut [f64]);
}

/// The chain moves in the space of the normals, where the prior is known.
#[derive(Clone)]
pub struct Compiled {
    model: Arc<dyn CompiledModel>,
    rows: Rows,
    passed: Passed,
    buffer: Vec<f64>,
    parameters: Vec<f64>,
    densities: Vec<f64>,
    members: Vec<u32>,
    gathered: Vec<f64>,
}

impl Compiled {
    pub fn new(model: Arc<dyn CompiledModel>, rows: Rows) -> Self {
        let parameters = vec![0.0; model.dimensions().1];
        let (densities, members, gathered) = Default::default();
        Self {
            model,
            rows,
            passed: Passed::default(),
            buffer: Vec::new(),
            parameters,
            densities,
            members,
            gathered,
        }
    }

    pub fn passing(self, passed: Passed) -> Self {
        Self { passed, ..self }
    }

    fn fail(&self, method: &str) -> ! {
        raise(Failure::Numerical(format!(
            "{}.{method} gave NaN or +inf",
            self.model.name()
        )))
    }

    /// Fills `densities` for all rows, or for the gathered ones, and returns their sum.
    fn evaluate(&mut self, normals: &[f64], all: bool) -> f64 {
        let normals = self.passed.after(normals, &mut self.buffer);
        self.model.prior_transform(normals, &mut self.parameters);
        if self.parameters.iter().any(|value| value.is_nan()) {
            self.fail("prior_transform");
        }
        let rows = if all {
            &self.rows.values[..]
        } else {
            &self.gathered
        };
        self.densities.resize(rows.len() / self.rows.width, 0.0);
        let parameters = self.passed.after(&self.parameters, &mut self.buffer);
        self.model
            .log_densities(rows, parameters, &mut self.densities);
        let total: f64 = self.densities.iter().sum();
        if total.is_nan() || total == f64::INFINITY {
            self.fail("log_density");
        }
        total
    }
}

impl Components for Compiled {
    fn n_parameters(&self) -> usize {
        self.model.dimensions().0
    }

    fn batch(&self) -> usize {
        1
    }

    fn sample_prior(&mut self, count: usize, rng: &mut Rng) -> Vec<f64> {
        (0..count * self.n_parameters())
            .map(|_| normal(rng))
            .collect()
    }

    fn log_likelihood(&mut self, parameters: &[f64], out: &mut Vec<f64>) {
        for normals in parameters.chunks_exact(self.n_parameters()) {
            self.evaluate(normals, true);
            let sum = |rows: &[usize]| self.densities[rows[0]..rows[1]].iter().sum::<f64>();
            out.extend(self.rows.starts.windows(2).map(sum));
        }
    }

    /// Random-walk Metropolis on each coordinate, with a step whose scale is drawn around
    /// 1 / √rows over two orders of magnitude, so that nothing needs tuning.
    fn update(
        &mut self,
        partition: &Clustering,
        parameters: &mut [f64],
        power: f64,
        rng: &mut Rng,
    ) {
        for (slot, normals) in parameters.chunks_exact_mut(self.n_parameters()).enumerate() {
            partition.list_members(slot, &mut self.members);
            self.gathered.clear();
            self.gathered.extend(
                self.members
                    .iter()
                    .flat_map(|&unit| self.rows.of(unit as usize)),
            );
            let mut current = self.evaluate(normals, false);
            let widest = 4.0 / (1.0 + power * self.densities.len() as f64).sqrt();
            for i in (0..normals.len()).cycle().take(2 * normals.len()) {
                let before = normals[i];
                normals[i] += widest * 0.01f64.powf(uniform(rng).powi(2)) * normal(rng);
                let proposed = self.evaluate(normals, false);
                let log_prior_ratio = 0.5 * (before * before - normals[i] * normals[i]);
                let gain = if power > 0.0 {
                    power * (proposed - current)
                } else {
                    0.0
                };
                if gain + log_prior_ratio > log_uniform(rng) {
                    current = proposed;
                } else {
                    normals[i] = before;
                }
            }
        }
    }

    fn update_kind(&self) -> Update {
        Update::Tempered
    }

    fn costs(&self) -> (f64, f64) {
        (
            100.0,
            8.0 * self.rows.values.len() as f64 / self.rows.n_units() as f64,
        )
    }

    fn set_fields(&mut self, values: &[f64]) {
        self.passed.set(values);
    }

    fn publish(&self, parameters: &[f64], record: &mut Record) {
        let (mut transformed, mut buffer) = (self.parameters.clone(), Vec::new());
        for normals in parameters.chunks_exact(self.n_parameters()) {
            let normals = self.passed.after(normals, &mut buffer);
            self.model.prior_transform(normals, &mut transformed);
            record.push("clusters", &transformed);
        }
    }
}
