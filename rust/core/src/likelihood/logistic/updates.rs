//! Updates of coefficients and intercepts given the partition.

use nalgebra::DVector;
use rand::RngExt;

use super::approximation::Approximations;
use super::gaussian::Gaussian;
use super::study::Point;
use crate::numeric::random::{Rng, log_uniform, normal, uniform};

/// Draws Pólya-gamma variables, then the slopes and intercepts jointly from the normal law that
/// they leave.
pub fn polya_gamma(model: &Approximations, point: &mut Point, rng: &mut Rng) {
    let (mut posterior, members) = model.study.quadratic(point, Some(rng.random()));
    posterior += &model.prior;
    let law = posterior.conditional(&model.slopes);
    let drawn = law.realize(&law.normals(rng), &point.coefficients);
    let step = &drawn - &point.coefficients;
    for (intercept, terms) in point.intercepts.iter_mut().zip(members) {
        *intercept += terms.slope / terms.curvature
            + terms.shift(&step)
            + normal(rng) / terms.curvature.sqrt();
    }
    point.coefficients = drawn;
}

/// A vector in the coordinates that the approximations make standard normal.
struct Tangent {
    coefficients: DVector<f64>,
    intercepts: Vec<f64>,
}

impl Tangent {
    fn kinetic_energy(&self) -> f64 {
        0.5 * (self.coefficients.dot(&self.coefficients)
            + self.intercepts.iter().map(|p| p * p).sum::<f64>())
    }

    fn add(&mut self, other: &Tangent, scale: f64) {
        self.coefficients += &other.coefficients * scale;
        self.intercepts
            .iter_mut()
            .zip(&other.intercepts)
            .for_each(|(p, f)| *p += scale * f);
    }
}

/// The log posterior, if wanted, and its gradient.
fn force(
    model: &Approximations,
    law: &Gaussian,
    points: &[Point],
    with_value: bool,
) -> (f64, Tangent) {
    let parts = model.study.map(points.len(), |i| {
        model.study.gradient(&points[i], with_value)
    });
    // The coefficients that move are the same in all the points, so their prior counts once.
    let mut value = model.prior.value(&points[0].coefficients);
    let mut gradient = model.prior.gradient(&points[0].coefficients);
    let mut intercepts = Vec::new();
    for (point, (own_value, own_gradient, slopes)) in points.iter().zip(parts) {
        value += own_value;
        gradient += own_gradient;
        for (&unit, slope) in point.members.iter().zip(slopes) {
            let terms = &model.references[unit as usize].terms;
            gradient -= &terms.cross * (slope / terms.curvature);
            intercepts.push(slope / terms.curvature.sqrt());
        }
    }
    (
        value,
        Tangent {
            coefficients: law.pull_back(&gradient),
            intercepts,
        },
    )
}

/// Hamiltonian Monte Carlo on the exact likelihood, for the coefficients that `law` covers and the
/// members' intercepts. It does not condition on Pólya-gamma variables, which hold a unit with
/// few cases among many controls nearly still.
pub fn hamiltonian(model: &Approximations, law: &Gaussian, points: &mut [Point], rng: &mut Rng) {
    let n_members = points.iter().map(|point| point.members.len()).sum();
    let mut momentum = Tangent {
        coefficients: law.normals(rng),
        intercepts: (0..n_members).map(|_| normal(rng)).collect(),
    };
    let widest = 1.4 / ((law.dimension() + n_members) as f64).powf(0.25);
    let step = widest * 0.15f64.powf(uniform(rng).powi(2));
    let n_steps = ((1.3 / step).ceil() as usize).min(6);

    let mut moved = points.to_vec();
    let (mut value, mut push) = force(model, law, &moved, true);
    let before = value - momentum.kinetic_energy();
    for remaining in (0..n_steps).rev() {
        momentum.add(&push, 0.5 * step);
        let change = law.step(&momentum.coefficients * step);
        let mut velocities = momentum.intercepts.iter();
        for point in &mut moved {
            point.coefficients += &change;
            for ((intercept, &unit), velocity) in point
                .intercepts
                .iter_mut()
                .zip(&point.members)
                .zip(&mut velocities)
            {
                let terms = &model.references[unit as usize].terms;
                *intercept += terms.shift(&change) + step * velocity / terms.curvature.sqrt();
            }
        }
        (value, push) = force(model, law, &moved, remaining == 0);
        momentum.add(&push, 0.5 * step);
    }
    if value - momentum.kinetic_energy() - before > log_uniform(rng) {
        points.clone_from_slice(&moved);
    }
}
