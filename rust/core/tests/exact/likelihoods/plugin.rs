//! A compiled plugin: Cauchy clusters with a normal location and a log-normal scale.

use std::sync::Arc;

use partita_core::likelihood::external::{Compiled, CompiledModel, External};
use partita_core::likelihood::{Likelihood, Product};
use partita_core::record::Record;

use super::{Data, Reference};
use crate::support::column;

struct Cauchy;

impl CompiledModel for Cauchy {
    fn name(&self) -> &str {
        "Cauchy"
    }

    fn dimensions(&self) -> (usize, usize) {
        (2, 2)
    }

    fn prior_transform(&self, normals: &[f64], parameters: &mut [f64]) {
        parameters.copy_from_slice(&[2.0 * normals[0], normals[1].exp()]);
    }

    fn log_densities(&self, rows: &[f64], parameters: &[f64], out: &mut [f64]) {
        for (out, y) in out.iter_mut().zip(rows) {
            *out = -((y - parameters[0]) / parameters[1]).powi(2).ln_1p() - parameters[1].ln();
        }
    }
}

pub struct Plugin(pub Data);

impl Reference for Plugin {
    fn build(&self) -> Box<dyn Likelihood> {
        let model = Compiled::new(Arc::new(Cauchy), self.0.packed());
        Box::new(External::new(
            model,
            Box::new(Product::default()),
            self.0.0.len(),
        ))
    }

    fn log_density(&self, members: &[usize], cluster: usize, saved: &Record) -> f64 {
        let normals = &column(saved, "clusters").expect("parameters")[2 * cluster..];
        let (location, scale) = (2.0 * normals[0], normals[1].exp());
        let density = |y: &f64| scale / (scale * scale + (y - location).powi(2));
        self.0
            .values(members, 0)
            .iter()
            .map(|y| density(y).ln())
            .sum()
    }
}
