//! Plugin EPPFs whose parameters have hyperpriors.
//!
//! A sampler tries a dozen values of them in an iteration, and asking Python each time would take
//! far longer than the sweep. So the free scale of each parameter is cut into cells, and within a
//! cell ln V(n, k) and ln c(size) are Chebyshev series, fitted when first needed and shared by all
//! chains. A series is used only if its last terms are negligible; otherwise the plugin is asked.

use std::collections::HashMap;
use std::f64::consts::PI;
use std::hash::Hash;
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};

use super::{Eppf, General, Hyperprior};
use crate::memory;

const CELL_WIDTH: f64 = 2.0;
const ORDER: usize = 12;
/// The most that a series' last two terms in any parameter may add to a log probability.
const TOLERANCE: f64 = 1e-6;
/// With more parameters, fitting the series would cost more than it saves.
const MOST_PARAMETERS: usize = 2;
const MOST_STORED_NUMBERS: usize = 1 << 25;

/// A product-form EPPF as a function of its random parameters. With `lenient`, the values are
/// not ones that the sampler asked about, so a failure gives NaN rather than an error.
pub trait EppfFamily: Send + Sync {
    /// ln V at each row of `points`.
    fn log_v(&self, points: &[f64], n: usize, k: usize, lenient: bool) -> Vec<f64>;

    /// ln c for the sizes from `first` to `last`.
    fn log_cohesions(&self, point: &[f64], first: usize, last: usize, lenient: bool) -> Vec<f64>;
}

type Cell = [i32; MOST_PARAMETERS];
type Series = Arc<[f64]>;

/// Series by key. The lock is not held while one is fitted, since that waits for the GIL.
struct Store<K>(Mutex<(HashMap<K, Series>, usize)>);

impl<K: Hash + Eq> Store<K> {
    fn get(&self, key: K, fit: impl FnOnce() -> Vec<f64>) -> Arc<[f64]> {
        let store = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = store().0.get(&key).cloned();
        known.unwrap_or_else(|| {
            let series: Arc<[f64]> = fit().into();
            let mut store = store();
            if store.1 > MOST_STORED_NUMBERS {
                *store = Default::default();
            }
            store.1 += series.len();
            store.0.insert(key, series.clone());
            series
        })
    }
}

/// Row j has the j-th Chebyshev polynomial at each node.
static AT_NODES: LazyLock<[[f64; ORDER]; ORDER]> = LazyLock::new(|| {
    let at = |j: usize, node: usize| (PI * j as f64 * (node as f64 + 0.5) / ORDER as f64).cos();
    std::array::from_fn(|j| std::array::from_fn(|node| at(j, node)))
});

/// Turns values at the nodes into coefficients, or into NaN if the series cannot be trusted.
fn fit(values: &mut [f64]) {
    let len = values.len();
    let strides = || {
        (0..MOST_PARAMETERS as u32)
            .map(|d| ORDER.pow(d))
            .filter(|&s| s < len)
    };
    for stride in strides() {
        for start in (0..len).filter(|index| (index / stride).is_multiple_of(ORDER)) {
            let line: [f64; ORDER] = std::array::from_fn(|node| values[start + node * stride]);
            for (j, polynomial) in AT_NODES.iter().enumerate() {
                let share = if j == 0 { 1.0 } else { 2.0 } / ORDER as f64;
                values[start + j * stride] = share * dot(polynomial, &line);
            }
        }
    }
    let is_last = |index: &usize| strides().any(|stride| index / stride % ORDER >= ORDER - 2);
    let tail: f64 = (0..len)
        .filter(is_last)
        .map(|index| values[index].abs())
        .sum();
    if !(tail < TOLERANCE && values.iter().all(|value| value.is_finite())) {
        values.fill(f64::NAN);
    }
}

#[inline]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Where the values of some of the parameters lie.
#[derive(Clone, Default)]
struct Position {
    cell: Cell,
    /// The value of each term of a series, without its coefficient.
    terms: Vec<f64>,
}

/// The grid over some of the parameters.
struct Grid(Vec<(usize, Hyperprior)>);

impl Grid {
    fn locate(&self, values: &[f64], position: &mut Position) {
        position.terms.clear();
        position.terms.push(1.0);
        for (axis, &(index, prior)) in self.0.iter().enumerate() {
            let place = prior.free(values[index]) / CELL_WIDTH;
            position.cell[axis] = place.round() as i32;
            let (x, stride) = (2.0 * (place - place.round()), position.terms.len());
            let (mut before, mut polynomial) = (1.0, x);
            for _ in 1..ORDER {
                for term in 0..stride {
                    position.terms.push(position.terms[term] * polynomial);
                }
                (before, polynomial) = (polynomial, 2.0 * x * polynomial - before);
            }
        }
    }

    /// A row of all parameters for each node of the cell; those off the grid are at `others`.
    fn nodes(&self, cell: Cell, others: &[f64]) -> Vec<f64> {
        let mut points = others.repeat(ORDER.pow(self.0.len() as u32));
        for (node, point) in points.chunks_exact_mut(others.len()).enumerate() {
            for (axis, &(index, prior)) in self.0.iter().enumerate() {
                let x = AT_NODES[1][node / ORDER.pow(axis as u32) % ORDER];
                point[index] = prior.constrain(CELL_WIDTH * (f64::from(cell[axis]) + 0.5 * x));
            }
        }
        points
    }
}

struct Shared {
    family: Box<dyn EppfFamily>,
    means: Vec<f64>,
    shaping: Vec<bool>,
    largest_size: usize,
    /// Over all parameters, and over those that the cohesion depends on; `None` if too many.
    v_grid: Option<Grid>,
    cohesion_grid: Option<Grid>,
    v_series: Store<(Cell, usize, usize)>,
    cohesion_series: Store<Cell>,
}

#[derive(Clone)]
pub struct Varying {
    shared: Arc<Shared>,
    values: Vec<f64>,
    v_position: Position,
    cohesion_position: Position,
    /// The series of every size in the present cell.
    cohesions: OnceLock<Arc<[f64]>>,
}

impl Varying {
    /// `shaping` says which parameters the cohesion depends on. They start at their prior means.
    pub fn new(
        family: Box<dyn EppfFamily>,
        priors: &[Hyperprior],
        shaping: Vec<bool>,
        largest_size: usize,
    ) -> Self {
        let grid = |is_on: &dyn Fn(usize) -> bool| {
            let axes = priors.iter().copied().enumerate();
            Some(Grid(axes.filter(|&(index, _)| is_on(index)).collect()))
                .filter(|grid| grid.0.len() <= MOST_PARAMETERS)
        };
        let means: Vec<f64> = priors.iter().map(|prior| prior.mean()).collect();
        let mut eppf = Self {
            values: means.clone(),
            shared: Arc::new(Shared {
                family,
                means,
                v_grid: grid(&|_| true),
                cohesion_grid: grid(&|index| shaping[index]),
                shaping,
                largest_size,
                v_series: Store(Mutex::default()),
                cohesion_series: Store(Mutex::default()),
            }),
            v_position: Position::default(),
            cohesion_position: Position::default(),
            cohesions: OnceLock::new(),
        };
        eppf.locate();
        eppf
    }

    fn locate(&mut self) {
        if let Some(grid) = &self.shared.v_grid {
            grid.locate(&self.values, &mut self.v_position);
        }
        if let Some(grid) = &self.shared.cohesion_grid {
            let before = self.cohesion_position.cell;
            grid.locate(&self.values, &mut self.cohesion_position);
            if self.cohesion_position.cell != before {
                self.cohesions.take();
            }
        }
    }

    fn fit_cohesions(&self, grid: &Grid) -> Vec<f64> {
        let Shared {
            family,
            means,
            largest_size,
            ..
        } = &*self.shared;
        let Position { cell, terms } = &self.cohesion_position;
        let mut series = memory::filled(0.0, largest_size * terms.len());
        for (node, point) in grid.nodes(*cell, means).chunks(means.len()).enumerate() {
            let logs = family.log_cohesions(point, 1, *largest_size, true);
            for (series, log) in series.chunks_exact_mut(terms.len()).zip(logs) {
                series[node] = log;
            }
        }
        if terms.len() > 1 {
            series.chunks_exact_mut(terms.len()).for_each(fit);
        }
        series
    }
}

impl Eppf for Varying {
    fn log_v(&self, n: usize, k: usize) -> f64 {
        let (shared, Position { cell, terms }) = (&*self.shared, &self.v_position);
        let from_series = shared.v_grid.as_ref().map(|grid| {
            let series = shared.v_series.get((*cell, n, k), || {
                let mut logs = shared
                    .family
                    .log_v(&grid.nodes(*cell, &shared.means), n, k, true);
                fit(&mut logs);
                logs
            });
            dot(&series, terms)
        });
        from_series
            .filter(|log| !log.is_nan())
            .unwrap_or_else(|| shared.family.log_v(&self.values, n, k, false)[0])
    }

    fn log_cohesion(&self, size: usize) -> f64 {
        let (shared, Position { cell, terms }) = (&*self.shared, &self.cohesion_position);
        let from_series = shared.cohesion_grid.as_ref().map(|grid| {
            // Not `get_or_init`, which would hold a lock while it waits for the GIL.
            if self.cohesions.get().is_none() {
                let series = shared
                    .cohesion_series
                    .get(*cell, || self.fit_cohesions(grid));
                _ = self.cohesions.set(series);
            }
            let series = self.cohesions.get().expect("it was just set");
            dot(&series[(size - 1) * terms.len()..], terms)
        });
        from_series
            .filter(|log| !log.is_nan())
            .unwrap_or_else(|| shared.family.log_cohesions(&self.values, size, size, false)[0])
    }

    fn set_parameter(&mut self, index: usize, value: f64) {
        self.values[index] = value;
        self.locate();
    }

    fn shapes_cohesion(&self, index: usize) -> bool {
        self.shared.shaping[index]
    }

    fn boxed(&self) -> Box<dyn Eppf> {
        Box::new(self.clone())
    }
}

type Maker = dyn Fn(&[f64]) -> General + Send + Sync;

/// A function of the sizes that is made afresh for each value of its parameters.
#[derive(Clone)]
pub struct VaryingGeneral {
    make: Arc<Maker>,
    values: Vec<f64>,
    present: General,
}

impl VaryingGeneral {
    pub fn new(values: Vec<f64>, make: impl Fn(&[f64]) -> General + Send + Sync + 'static) -> Self {
        Self {
            present: make(&values),
            make: Arc::new(make),
            values,
        }
    }
}

impl Eppf for VaryingGeneral {
    fn is_product(&self) -> bool {
        false
    }

    fn log_v(&self, _n: usize, _k: usize) -> f64 {
        f64::NAN
    }

    fn log_cohesion(&self, _size: usize) -> f64 {
        f64::NAN
    }

    fn log_prob(&self, sizes: &[u32]) -> f64 {
        self.present.log_prob(sizes)
    }

    fn set_parameter(&mut self, index: usize, value: f64) {
        self.values[index] = value;
        self.present = (self.make)(&self.values);
    }

    fn boxed(&self) -> Box<dyn Eppf> {
        Box::new(self.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::eppf::PitmanYor;
    use crate::numeric::random::stream;

    /// Pitman-Yor's, with a jump in V where the concentration passes 3.
    struct Stepped;

    fn at(point: &[f64]) -> PitmanYor {
        PitmanYor {
            concentration: point[0],
            discount: point[1],
        }
    }

    impl EppfFamily for Stepped {
        fn log_v(&self, points: &[f64], n: usize, k: usize, _lenient: bool) -> Vec<f64> {
            let one = |point: &[f64]| at(point).log_v(n, k) + f64::from(point[0] > 3.0) * 0.01;
            points.chunks(2).map(one).collect()
        }

        fn log_cohesions(&self, point: &[f64], first: usize, last: usize, _: bool) -> Vec<f64> {
            (first..=last)
                .map(|size| at(point).log_cohesion(size))
                .collect()
        }
    }

    #[test]
    fn the_series_agree_with_the_function_even_beside_a_jump() {
        let priors = [
            Hyperprior::Gamma {
                shape: 1.0,
                rate: 0.2,
            },
            Hyperprior::Beta { a: 0.5, b: 0.5 },
        ];
        let mut eppf = Varying::new(Box::new(Stepped), &priors, vec![false, true], 1000);
        let rng = &mut stream(1, 0);
        for _ in 0..2000 {
            let point = priors.map(|prior| prior.sample(rng));
            (0..2).for_each(|index| eppf.set_parameter(index, point[index]));
            for (n, k) in [(5, 2), (1000, 1), (1000, 40)] {
                assert!((eppf.log_v(n, k) - Stepped.log_v(&point, n, k, false)[0]).abs() < 1e-6);
                assert!((eppf.log_cohesion(n) - at(&point).log_cohesion(n)).abs() < 1e-6);
            }
        }
    }
}
