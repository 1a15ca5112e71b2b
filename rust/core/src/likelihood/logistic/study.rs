//! The data of a grouped logistic regression, and its log posterior for one cluster.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::block::{Block, Predictor};
use super::gaussian::Quadratic;
use crate::likelihood::conjugate::Rows;
use crate::numeric::lanes::{Lanes, WIDTH};
use crate::numeric::random::stream;

/// Shared rows are cut into blocks of this many, each a task with its own random stream.
const BLOCK_ROWS: usize = 2048;

/// Design entries in a task below which threads cost more than they save.
const PARALLEL_WORK: usize = 100_000;

/// *Coefficients* are a cluster's slopes followed by the effects common to all clusters.
pub struct Study {
    own: Vec<Block>,
    shared: Vec<Block>,
    pub width: usize,
    pub n_slopes: usize,
    pub intercept_mean: f64,
    pub intercept_precision: f64,
    is_large: bool,
}

/// One cluster's members with their intercepts, and its coefficients.
#[derive(Clone)]
pub struct Point {
    pub members: Vec<u32>,
    pub intercepts: Vec<f64>,
    pub coefficients: DVector<f64>,
}

/// The log posterior near a point as a quadratic in one unit's intercept.
#[derive(Clone)]
pub struct InterceptTerms {
    pub slope: f64,
    pub curvature: f64,
    /// Minus the mixed derivative with each coefficient.
    pub cross: DVector<f64>,
}

impl InterceptTerms {
    /// How far the best intercept moves when the coefficients move by `step`.
    pub fn shift(&self, step: &DVector<f64>) -> f64 {
        -self.cross.dot(step) / self.curvature
    }
}

/// What one block gives: sums over its members, then one entry per member.
struct Sums {
    value: f64,
    gradient: Vec<f64>,
    gram: Option<DMatrix<f64>>,
    members: Vec<([f64; 2], Vec<f64>)>,
}

/// How much of the log posterior's expansion is wanted.
#[derive(Clone, Copy, PartialEq)]
enum Order {
    Gradient {
        with_value: bool,
    },
    Curvature,
    /// The exact quadratic given Pólya-gamma variables drawn with this key.
    Augmented(u64),
}

impl Study {
    /// Rows are (successes, trials, design); the `shared` ones belong to every unit.
    pub fn new(own: &Rows, shared: &[f64], n_slopes: usize, intercept: (f64, f64)) -> Self {
        let width = own.width - 2;
        Self {
            own: (0..own.n_units())
                .map(|unit| Block::new(own.of(unit), width))
                .collect(),
            shared: shared
                .chunks(BLOCK_ROWS * own.width)
                .map(|rows| Block::new(rows, width))
                .collect(),
            width,
            n_slopes,
            intercept_mean: intercept.0,
            intercept_precision: 1.0 / intercept.1,
            is_large: shared.len() + own.values.len() / own.n_units() > PARALLEL_WORK,
        }
    }

    pub fn n_units(&self) -> usize {
        self.own.len()
    }

    /// How many rows an average unit has, the shared ones included.
    pub fn rows_per_unit(&self) -> f64 {
        let rows =
            |blocks: &[Block]| (WIDTH * blocks.iter().map(Block::n_tiles).sum::<usize>()) as f64;
        rows(&self.shared) + rows(&self.own) / self.n_units() as f64
    }

    /// `task` for each index, on several threads where that pays. The order is kept, so sums
    /// do not depend on the threads.
    pub fn map<T: Send>(&self, count: usize, task: impl Fn(usize) -> T + Send + Sync) -> Vec<T> {
        match self.is_large {
            true => (0..count)
                .into_par_iter()
                .with_max_len(1)
                .map(task)
                .collect(),
            false => (0..count).map(task).collect(),
        }
    }

    /// The logit of the unit's share of successes.
    pub fn crude_intercept(&self, unit: usize) -> f64 {
        let totals = self
            .shared
            .iter()
            .chain([&self.own[unit]])
            .map(Block::totals);
        let [successes, trials] = totals.fold([0.5, 1.0], |a, b| [a[0] + b[0], a[1] + b[1]]);
        (successes / (trials - successes)).ln()
    }

    pub fn shared_predictors(&self, coefficients: &DVector<f64>) -> Vec<Predictor> {
        self.map(self.shared.len(), |block| {
            self.shared[block].predictor(coefficients.as_slice())
        })
    }

    pub fn unit<'a>(
        &'a self,
        unit: usize,
        coefficients: &DVector<f64>,
        shared: &'a [Predictor],
    ) -> UnitFit<'a> {
        let own = &self.own[unit];
        UnitFit {
            study: self,
            own,
            predictor: own.predictor(coefficients.as_slice()),
            shared,
        }
    }

    fn log_intercept_prior(&self, intercept: f64) -> f64 {
        -0.5 * self.intercept_precision * (intercept - self.intercept_mean).powi(2)
    }

    fn sums(
        &self,
        block: &Block,
        index: usize,
        intercepts: &[f64],
        at: &DVector<f64>,
        order: Order,
    ) -> Sums {
        let predictor = block.predictor(at.as_slice());
        let zeros = || vec![Lanes::splat(0.0); block.n_tiles()];
        let mut residuals = zeros();
        let mut sums = Sums {
            value: 0.0,
            gradient: vec![0.0; self.width],
            gram: None,
            members: Vec::new(),
        };
        if let Order::Gradient { with_value: true } | Order::Curvature = order {
            sums.value = intercepts
                .iter()
                .map(|&intercept| block.log_likelihood(&predictor, intercept))
                .sum();
        }
        if let Order::Gradient { .. } = order {
            for &intercept in intercepts {
                let terms = block.derivatives(
                    &predictor,
                    intercept,
                    #[inline(always)]
                    |tile, own, _| residuals[tile] = residuals[tile] + own,
                );
                sums.members.push((terms, Vec::new()));
            }
        } else {
            let (mut weights, mut total_weights) = (zeros(), zeros());
            let mut rng = if let Order::Augmented(key) = order {
                Some(stream(key, index as u64))
            } else {
                None
            };
            for &intercept in intercepts {
                let keep = |tile: usize, own_residuals: Lanes, own_weights: Lanes| {
                    residuals[tile] = residuals[tile] + own_residuals;
                    total_weights[tile] = total_weights[tile] + own_weights;
                    weights[tile] = own_weights;
                };
                let terms = match &mut rng {
                    Some(rng) => block.augmented_derivatives(&predictor, intercept, keep, rng),
                    None => block.derivatives(&predictor, intercept, keep),
                };
                let mut cross = vec![0.0; self.width];
                block.add_transposed_product(&weights, &mut cross);
                sums.members.push((terms, cross));
            }
            block.add_gram(
                &total_weights,
                sums.gram.insert(DMatrix::zeros(self.width, self.width)),
            );
        }
        block.add_transposed_product(&residuals, &mut sums.gradient);
        sums
    }

    /// Sums over the shared rows, for all members at once, and over each member's own.
    fn expand(
        &self,
        point: &Point,
        order: Order,
    ) -> (f64, DVector<f64>, DMatrix<f64>, Vec<InterceptTerms>) {
        let n_shared = self.shared.len();
        let parts = self.map(n_shared + point.members.len(), |index| {
            match index.checked_sub(n_shared) {
                None => self.sums(
                    &self.shared[index],
                    index,
                    &point.intercepts,
                    &point.coefficients,
                    order,
                ),
                Some(member) => {
                    let block = &self.own[point.members[member] as usize];
                    self.sums(
                        block,
                        index,
                        &point.intercepts[member..=member],
                        &point.coefficients,
                        order,
                    )
                }
            }
        });
        let second = if matches!(order, Order::Gradient { .. }) {
            0
        } else {
            self.width
        };
        let prior = |&intercept: &f64| InterceptTerms {
            slope: self.intercept_precision * (self.intercept_mean - intercept),
            curvature: self.intercept_precision,
            cross: DVector::zeros(second),
        };
        let mut members: Vec<InterceptTerms> = point.intercepts.iter().map(prior).collect();
        let mut value: f64 = point
            .intercepts
            .iter()
            .map(|&a| self.log_intercept_prior(a))
            .sum();
        let (mut gradient, mut gram) = (vec![0.0; self.width], DMatrix::zeros(second, second));
        for (index, part) in parts.into_iter().enumerate() {
            value += part.value;
            gradient
                .iter_mut()
                .zip(part.gradient)
                .for_each(|(sum, term)| *sum += term);
            if let Some(own) = part.gram {
                gram += own;
            }
            for (terms, ([slope, curvature], cross)) in members[index.saturating_sub(n_shared)..]
                .iter_mut()
                .zip(part.members)
            {
                terms.slope += slope;
                terms.curvature += curvature;
                terms
                    .cross
                    .iter_mut()
                    .zip(cross)
                    .for_each(|(sum, term)| *sum += term);
            }
        }
        (value, DVector::from_vec(gradient), gram, members)
    }

    /// The log of likelihood × intercepts' prior (if wanted), and its derivatives in the
    /// coefficients and in the intercepts.
    pub fn gradient(&self, point: &Point, with_value: bool) -> (f64, DVector<f64>, Vec<f64>) {
        let (value, gradient, _, members) = self.expand(point, Order::Gradient { with_value });
        (
            value,
            gradient,
            members.iter().map(|terms| terms.slope).collect(),
        )
    }

    /// The same to second order, with the intercepts integrated out. Given a key, it is the exact
    /// Gaussian form under fresh Pólya-gamma variables, up to its constant.
    pub fn quadratic(&self, point: &Point, key: Option<u64>) -> (Quadratic, Vec<InterceptTerms>) {
        let (mut value, mut gradient, mut precision, members) =
            self.expand(point, key.map_or(Order::Curvature, Order::Augmented));
        for InterceptTerms {
            slope,
            curvature,
            cross,
        } in &members
        {
            value += 0.5 * (slope * slope / curvature - curvature.ln());
            for (j, entry) in cross.as_slice().iter().enumerate() {
                gradient[j] -= entry * slope / curvature;
                let lower = precision.as_mut_slice()[j * self.width..][j..self.width]
                    .iter_mut()
                    .zip(&cross.as_slice()[j..]);
                let scale = entry / curvature;
                lower.for_each(|(sum, other)| *sum -= scale * other);
            }
        }
        precision.fill_upper_triangle_with_lower_triangle();
        (
            Quadratic::around(&point.coefficients, value, gradient, precision),
            members,
        )
    }
}

/// One unit's rows, the shared ones included, under given coefficients.
pub struct UnitFit<'a> {
    study: &'a Study,
    own: &'a Block,
    predictor: Predictor,
    shared: &'a [Predictor],
}

impl UnitFit<'_> {
    fn blocks(&self) -> impl Iterator<Item = (&Block, &Predictor)> {
        self.study
            .shared
            .iter()
            .zip(self.shared)
            .chain([(self.own, &self.predictor)])
    }

    /// The log of likelihood × the intercept's prior.
    pub fn log_density(&self, intercept: f64) -> f64 {
        let likelihood: f64 = self
            .blocks()
            .map(|(block, p)| block.log_likelihood(p, intercept))
            .sum();
        likelihood + self.study.log_intercept_prior(intercept)
    }

    /// A few Newton steps towards the best intercept. They need not arrive: any function of the
    /// coefficients will do as the origin from which an intercept is measured.
    pub fn best_intercept(&self, mut intercept: f64) -> f64 {
        for _ in 0..5 {
            let mut curvature = self.study.intercept_precision;
            let mut slope = curvature * (self.study.intercept_mean - intercept);
            for (block, predictor) in self.blocks() {
                let terms = block.derivatives(predictor, intercept, |_, _, _| ());
                (slope, curvature) = (slope + terms[0], curvature + terms[1]);
            }
            let step = (slope / curvature).clamp(-2.0, 2.0);
            intercept += step;
            if step.powi(4) * curvature < 0.04 {
                break;
            }
        }
        intercept
    }
}
