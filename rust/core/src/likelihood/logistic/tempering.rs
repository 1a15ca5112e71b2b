//! The logistic model under a power below 1.
//!
//! With q the normal approximation to a cluster's posterior, W = prior × likelihood / q is an
//! unbiased estimate of its marginal likelihood, and the target is q × W^power. So the parameters
//! keep the scale of their posterior at every power, and only the partition is loosened.

use nalgebra::DVector;

use super::approximation::Approximations;
use super::gaussian::Gaussian;
use super::study::Point;
use crate::numeric::random::{Rng, log_uniform, normal, uniform};

/// A cluster's parameters as the standard normals that give them under q.
struct Standard {
    slopes: DVector<f64>,
    intercepts: Vec<f64>,
}

/// ln q of a block's slopes; an empty block has their prior.
pub fn log_approximation(model: &Approximations, members: &[u32], at: &DVector<f64>) -> f64 {
    let law = model.quick(members);
    law.log_density(&law.standardize(at))
}

/// Goes through the members, and returns ln W. `place(member, origin, deviation)` gives the intercept.
fn log_weight(
    model: &Approximations,
    law: &Gaussian,
    members: &[u32],
    coefficients: &DVector<f64>,
    mut place: impl FnMut(usize, f64, f64) -> f64,
) -> f64 {
    let shared = model.study.shared_predictors(coefficients);
    let mut total =
        model.log_slope_prior(coefficients) - law.log_density(&law.standardize(coefficients));
    for (member, &unit) in members.iter().enumerate() {
        let (fit, origin) = model.fit(unit as usize, coefficients, &shared);
        let deviation = model.references[unit as usize].terms.curvature.powf(-0.5);
        let intercept = place(member, origin, deviation);
        total += fit.log_density(intercept)
            + (deviation * model.study.intercept_precision.sqrt()).ln()
            + 0.5 * ((intercept - origin) / deviation).powi(2);
    }
    total
}

fn standardize(model: &Approximations, law: &Gaussian, point: &Point) -> (Standard, f64) {
    let mut intercepts = Vec::new();
    let place = |member: usize, origin: f64, deviation: f64| {
        intercepts.push((point.intercepts[member] - origin) / deviation);
        point.intercepts[member]
    };
    let weight = log_weight(model, law, &point.members, &point.coefficients, place);
    let slopes = law.standardize(&point.coefficients);
    (Standard { slopes, intercepts }, weight)
}

/// The point that `standard` gives beside the common effects in `at`.
fn realize(
    model: &Approximations,
    law: &Gaussian,
    members: &[u32],
    standard: &Standard,
    at: &DVector<f64>,
) -> (Point, f64) {
    let (coefficients, mut intercepts) = (law.realize(&standard.slopes, at), Vec::new());
    let place = |member: usize, origin: f64, deviation: f64| {
        intercepts.push(origin + deviation * standard.intercepts[member]);
        intercepts[member]
    };
    let weight = log_weight(model, law, members, &coefficients, place);
    let members = members.to_vec();
    (
        Point {
            members,
            intercepts,
            coefficients,
        },
        weight,
    )
}

/// The common effects' own part of ln W, and their standard normals.
fn weigh_common(model: &Approximations, law: &Gaussian, at: &DVector<f64>) -> (DVector<f64>, f64) {
    let mut pooled = at.clone();
    for &j in &model.slopes {
        pooled[j] = model.pooled[j];
    }
    let (normals, prior) = (
        law.standardize(&pooled),
        model.prior.conditional(&model.commons),
    );
    let weight = prior.log_density(&prior.standardize(at)) - law.log_density(&normals);
    (normals, weight)
}

/// ln W of all the clusters.
pub fn log_likelihood(model: &Approximations, points: &[Point]) -> f64 {
    let own = |point: &Point| standardize(model, &model.quick(&point.members), point).1;
    let common = model
        .common
        .as_ref()
        .map(|law| weigh_common(model, law, &points[0].coefficients).1);
    points.iter().map(own).sum::<f64>() + common.unwrap_or(0.0)
}

/// A step of random length that is reversible for standard normals.
fn shake<'a>(normals: impl Iterator<Item = &'a mut f64>, rng: &mut Rng) {
    let step = 0.1f64.powf(uniform(rng).powi(2));
    let kept = (1.0 - step * step).sqrt();
    normals.for_each(|value| *value = kept * *value + step * normal(rng));
}

/// Metropolis-Hastings steps that leave q invariant, accepted on the ratio of W^power: one for
/// each cluster, then one for the common effects.
pub fn update(model: &Approximations, points: &mut [Point], power: f64, rng: &mut Rng) {
    let laws: Vec<_> = points
        .iter()
        .map(|point| model.quick(&point.members))
        .collect();
    for (point, law) in points.iter_mut().zip(&laws) {
        let (mut standard, before) = standardize(model, law, point);
        shake(
            standard.slopes.iter_mut().chain(&mut standard.intercepts),
            rng,
        );
        let (moved, after) = realize(model, law, &point.members, &standard, &point.coefficients);
        if power * (after - before) > log_uniform(rng) {
            *point = moved;
        }
    }
    let Some(common) = &model.common else {
        return;
    };
    let (mut normals, before) = weigh_common(model, common, &points[0].coefficients);
    shake(normals.iter_mut(), rng);
    let at = common.realize(&normals, &model.pooled);
    let mut gain = weigh_common(model, common, &at).1 - before;
    let follow = |(point, law): (&Point, &std::sync::Arc<Gaussian>)| {
        let (standard, before) = standardize(model, law, point);
        let (moved, after) = realize(model, law, &point.members, &standard, &at);
        gain += after - before;
        moved
    };
    let moved: Vec<Point> = points.iter().zip(&laws).map(follow).collect();
    if power * gain > log_uniform(rng) {
        points.clone_from_slice(&moved);
    }
}
