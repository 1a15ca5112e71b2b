//! Which clusters of a partition stand on one hill of the density.
//!
//! Each cluster is a normal law fitted to its members. The dip between two is the lowest density
//! along their ridgeline (Ray and Lindsay, 2005) when both are scaled to a height of 1, so that a
//! large cluster does not swallow a smaller one that stands apart. That share of the lower peak is
//! their pass. Passes join hills from the highest down, by the elder rule (Chazal et al., 2013).

use nalgebra::{DMatrix, Dyn, SymmetricEigen};

use crate::numeric::packed::{self, start};
use crate::numeric::special::softplus;

const RIDGELINE_STEPS: usize = 20;
/// A dip under e to this power is taken as bottomless.
const DEEPEST: f64 = -7.0;
/// A shape can be told from so many members.
const FEWEST_MEMBERS: f64 = 3.0;
/// The logarithms by which passes are raised: along a filament, and on a plateau.
const FILAMENT_ALLOWANCE: f64 = 2.0;
const PLATEAU_ALLOWANCE: f64 = 1.0;
/// Members lie on a plateau if their excess kurtosis, shrunk by so many rows, is under this.
const PLATEAU_ROWS: f64 = 40.0;
const PLATEAU_KURTOSIS: f64 = -0.4;
const HIGHEST_KURTOSIS: f64 = 0.5;

/// The units as points, and who is near whom.
pub struct Landscape {
    /// By unit and coordinate.
    pub points: Vec<f64>,
    pub dimension: usize,
    /// Two near units, and whether each is among the other's nearest.
    pub neighbors: Vec<(usize, usize, bool)>,
    /// Each unit's distance to its second nearest, or nothing where shapes cannot be told.
    pub spacing: Option<Vec<f64>>,
}

/// A hill that meets a higher one, at the pass between two of their clusters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Join {
    pub clusters: [usize; 2],
    /// The density at the pass, as a share of the lower hill's peak.
    pub level: f64,
}

#[derive(Clone, Default)]
struct Component {
    size: f64,
    mean: Vec<f64>,
    covariance: Vec<f64>,
    log_peak: f64,
    /// The members' narrowest spread, in distances between neighbours.
    width: f64,
    least_variance: f64,
    /// Along the widest axis, less a normal sample's.
    kurtosis: f64,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn quadratic(matrix: &[f64], vector: &[f64]) -> f64 {
    let row = |(i, x): (usize, &f64)| {
        let row = &matrix[start(i)..][..=i];
        x * (2.0 * dot(&row[..i], vector) + row[i] * x)
    };
    vector.iter().enumerate().map(row).sum()
}

fn between([a, b]: [&Component; 2]) -> Vec<f64> {
    b.mean.iter().zip(&a.mean).map(|(b, a)| b - a).collect()
}

/// Nothing if it is under `floor`.
fn log_dip(pair @ [a, b]: [&Component; 2], floor: f64) -> Option<f64> {
    let gap = between(pair);
    let (mut blend, mut lowest) = (a.covariance.clone(), f64::INFINITY);
    // The middle comes first, since it settles most pairs that lie far apart.
    for step in (0..=RIDGELINE_STEPS).map(|i| (i + RIDGELINE_STEPS / 2) % (RIDGELINE_STEPS + 1)) {
        let t = step as f64 / RIDGELINE_STEPS as f64;
        for ((own, a), b) in blend.iter_mut().zip(&a.covariance).zip(&b.covariance) {
            *own = t * a + (1.0 - t) * b;
        }
        let mut pull = gap.clone();
        packed::cholesky(&mut blend, gap.len());
        packed::solve(&blend, &mut pull);
        packed::solve_transposed(&blend, &mut pull);
        let [first, second] =
            [(t, a), (1.0 - t, b)].map(|(t, own)| -0.5 * t * t * quadratic(&own.covariance, &pull));
        lowest = lowest.min(first + softplus(second - first));
        if lowest < floor {
            return None;
        }
    }
    Some(lowest)
}

/// Normal laws leave dips between them where they tile a filament or a plateau.
fn allowance(pair @ [a, b]: [&Component; 2]) -> f64 {
    if a.size.min(b.size) < FEWEST_MEMBERS {
        return 0.0;
    }
    let kurtosis = (a.size * a.kurtosis + b.size * b.kurtosis) / (a.size + b.size + PLATEAU_ROWS);
    let gap = between(pair);
    // Clusters that lie side by side are no filament, however thin they are.
    let narrowness = |own: &Component| {
        own.least_variance * dot(&gap, &gap) / (quadratic(&own.covariance, &gap) + 1e-300)
    };
    let end_to_end = (1.0 - narrowness(a).min(narrowness(b))).max(0.0);
    FILAMENT_ALLOWANCE * end_to_end.powi(2) / a.width.max(b.width)
        + PLATEAU_ALLOWANCE * f64::from(kurtosis < PLATEAU_KURTOSIS)
}

impl Landscape {
    fn point(&self, unit: usize) -> &[f64] {
        &self.points[unit * self.dimension..][..self.dimension]
    }

    fn deviation(&self, unit: usize, mean: &[f64], out: &mut Vec<f64>) {
        out.clear();
        out.extend(self.point(unit).iter().zip(mean).map(|(x, mean)| x - mean));
    }

    /// With the scatter of the members in the place of their covariance.
    fn moments(&self, members: &[usize]) -> Component {
        let (size, mut mean) = (members.len() as f64, vec![0.0; self.dimension]);
        for &unit in members {
            let pairs = mean.iter_mut().zip(self.point(unit));
            pairs.for_each(|(mean, x)| *mean += x / size);
        }
        let (mut covariance, mut deviation) = (vec![0.0; start(self.dimension)], Vec::new());
        for &unit in members {
            self.deviation(unit, &mean, &mut deviation);
            packed::add_outer(&mut covariance, &deviation, 1.0);
        }
        Component {
            size,
            mean,
            covariance,
            ..Component::default()
        }
    }

    fn axes(&self, matrix: &[f64]) -> SymmetricEigen<f64, Dyn> {
        let entry = |i: usize, j: usize| matrix[start(i.max(j)) + i.min(j)];
        DMatrix::from_fn(self.dimension, self.dimension, entry).symmetric_eigen()
    }

    fn measure_shape(&self, component: &mut Component, members: &[usize], spacing: &[f64]) {
        let (axes, n) = (self.axes(&component.covariance), component.size);
        let widest = axes.eigenvectors.column(axes.eigenvalues.imax());
        let (mut second, mut fourth, mut deviation) = (1e-300, 0.0, Vec::new());
        for &unit in members {
            self.deviation(unit, &component.mean, &mut deviation);
            let square = dot(&deviation, widest.as_slice()).powi(2);
            (second, fourth) = (second + square, fourth + square * square);
        }
        let excess = n * fourth / second / second - 3.0 * (n - 1.0) / (n + 1.0);
        let mean_spacing = members.iter().map(|&unit| spacing[unit]).sum::<f64>() / n;
        component.kurtosis = excess.min(HIGHEST_KURTOSIS);
        let least_scatter = self
            .axes(&self.moments(members).covariance)
            .eigenvalues
            .min();
        component.width = (least_scatter.max(1e-12) / (n - 1.0)).sqrt() / mean_spacing;
        component.least_variance = axes.eigenvalues.min();
    }

    /// Each covariance borrows as many rows as it has dimensions from the pooled one, which does the
    /// same from its own diagonal.
    fn components(&self, labels: &[usize]) -> Vec<Component> {
        let d = self.dimension;
        let mut members = vec![Vec::new(); labels.iter().max().map_or(0, |most| most + 1)];
        for (unit, &label) in labels.iter().enumerate() {
            members[label].push(unit);
        }
        let mut components: Vec<_> = members.iter().map(|own| self.moments(own)).collect();
        let freedom: f64 = components.iter().map(|own| (own.size - 1.0).max(0.0)).sum();
        let sum = |entry: usize| components.iter().map(|own| own.covariance[entry]).sum();
        let mut pooled: Vec<f64> = (0..start(d)).map(sum).collect();
        for diagonal in (0..d).map(|i| start(i) + i) {
            pooled[diagonal] += d as f64 * (pooled[diagonal] + 1e-6) / freedom.max(1.0);
        }
        let share = d as f64 / (freedom.max(1.0) + d as f64);
        for (own, members) in components.iter_mut().zip(&members) {
            let rows = (own.size + d.max(2) as f64 - 1.0).max(1.0);
            for (entry, pooled) in own.covariance.iter_mut().zip(&pooled) {
                *entry = (*entry + share * pooled) / rows;
            }
            let mut factor = own.covariance.clone();
            packed::cholesky(&mut factor, d);
            own.log_peak = own.size.ln() - packed::log_diagonal(&factor, 0..d);
            if let Some(spacing) = self.spacing.as_ref().filter(|_| own.size >= FEWEST_MEMBERS) {
                self.measure_shape(own, members, spacing);
            }
        }
        components
    }

    /// The pairs of clusters that have near units, and whether any of those are mutually near.
    fn touching(&self, labels: &[usize]) -> Vec<([usize; 2], bool)> {
        let mut pairs: Vec<_> = (self.neighbors.iter())
            .map(|&(a, b, is_mutual)| (labels[a], labels[b], is_mutual))
            .filter(|(a, b, _)| a != b)
            .map(|(a, b, is_mutual)| ([a.min(b), a.max(b)], is_mutual))
            .collect();
        pairs.sort_unstable_by(|a, b| b.cmp(a));
        pairs.dedup_by_key(|(clusters, _)| *clusters);
        pairs
    }

    /// A forest over the clusters. Those of its edges that reach a level give the hills there.
    pub fn joins(&self, labels: &[usize]) -> Vec<Join> {
        let components = self.components(labels);
        let pass = |(clusters, is_mutual): ([usize; 2], bool)| {
            let pair = clusters.map(|k| &components[k]);
            let has_shapes = is_mutual && self.spacing.is_some();
            let raised = if has_shapes { allowance(pair) } else { 0.0 };
            let lower_peak = pair[0].log_peak.min(pair[1].log_peak);
            Some((
                lower_peak + log_dip(pair, DEEPEST - raised)? + raised,
                clusters,
            ))
        };
        let mut passes: Vec<_> = self.touching(labels).into_iter().filter_map(pass).collect();
        passes.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (mut summits, mut joins): (Vec<_>, _) = ((0..components.len()).collect(), Vec::new());
        for (height, clusters) in passes {
            let mut meeting = clusters.map(|k| summits[k]);
            meeting.sort_by(|&a, &b| components[a].log_peak.total_cmp(&components[b].log_peak));
            let [lower, higher] = meeting;
            if lower != higher {
                let level = (height - components[lower].log_peak).min(0.0).exp();
                joins.push(Join { clusters, level });
                let moved = summits.iter_mut().filter(|summit| **summit == lower);
                moved.for_each(|summit| *summit = higher);
            }
        }
        joins
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn component(mean: [f64; 2], covariance: [f64; 3]) -> Component {
        Component {
            mean: mean.to_vec(),
            covariance: covariance.to_vec(),
            ..Component::default()
        }
    }

    #[test]
    fn the_dip_between_like_components_is_at_their_midpoint() {
        let [a, b] = [[0.0, 0.0], [4.0, 0.0]].map(|mean| component(mean, [1.0, 0.0, 1.0]));
        let expected = 2f64.ln() - 2.0;
        assert!((log_dip([&a, &b], -50.0).unwrap() - expected).abs() < 1e-12);
        assert_eq!(log_dip([&a, &b], expected + 0.01), None);
    }

    #[test]
    fn the_ridgeline_bends_round_a_corner() {
        let along = component([2.0, 0.0], [1.0, 0.0, 0.01]);
        let across = component([0.0, 2.0], [0.01, 0.0, 1.0]);
        // Each is two deviations from the corner, and ten from the midpoint of the means.
        let pass = log_dip([&along, &across], -500.0).unwrap();
        assert!((-2.0..-1.2).contains(&pass), "{pass}");
    }
}
