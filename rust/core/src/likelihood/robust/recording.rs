//! What a draw holds.

use super::Robust;
use super::cluster::Cluster;
use super::prior::Pooled;
use crate::numeric::lanes::Lanes;
use crate::numeric::packed::{self, start};
use crate::numeric::random::{Rng, gamma, normal};
use crate::record::Record;

/// The upper quartile of the standard normal.
const QUARTILE: f64 = 0.674_489_750_196_081_7;

impl Robust {
    /// A lower-triangular root of a draw of the covariance over the columns that are on, by
    /// Bartlett's decomposition, row by row.
    fn draw_root(&mut self, slot: usize, rng: &mut Rng) -> Vec<f64> {
        let (n_rows, _, _) = self.scatters[slot].factor(&self.prior, &mut self.root);
        let (order, dof) = (self.prior.on.len(), self.prior.likeness + n_rows as f64);
        let mut bartlett = Vec::with_capacity(start(order));
        for i in 0..order {
            bartlett.extend((0..i).map(|_| normal(rng)));
            bartlett.push((2.0 * gamma(0.5 * (dof + i as f64), rng)).sqrt());
        }
        let mut root = self.root.clone();
        for i in 0..order {
            packed::solve_transposed(&bartlett, &mut root[start(i)..][..=i]);
        }
        root
    }

    /// Each cluster's row has, by column, its median and spread before the warp and its mean after,
    /// and then the packed root of its covariance.
    pub(super) fn record_clusters(
        &mut self,
        n_clusters: usize,
        record: &mut Record,
        rng: &mut Rng,
    ) {
        let d = self.rows.n_columns;
        let (mut means, mut roots) = (vec![0.0; d], vec![0.0; start(d)]);
        for j in (0..d).filter(|&j| !self.relevance.is_on[j]) {
            let pooled = self.pooled(j);
            let ((shape, rate), kappa) = (pooled.variance(), Pooled::KAPPA + pooled.count);
            let deviation = (rate / gamma(shape, rng)).sqrt();
            means[j] = pooled.sum / kappa + deviation / kappa.sqrt() * normal(rng);
            roots[start(j) + j] = deviation;
        }
        for slot in 0..n_clusters {
            let (root, cluster) = (self.draw_root(slot, rng), &self.clusters[slot]);
            let spread = cluster.kappa.sqrt().recip();
            let noise: Vec<f64> = self.prior.on.iter().map(|_| spread * normal(rng)).collect();
            for (place, &j) in self.prior.on.iter().enumerate() {
                means[j] = Lanes::flatten(&cluster.mean)[j];
                for (other, &entry) in root[start(place)..][..=place].iter().enumerate() {
                    means[j] += entry * noise[other];
                    roots[start(j) + self.prior.on[other]] = entry;
                }
            }
            let at = |j: usize, score: f64| {
                let variance: f64 = roots[start(j)..][..=j].iter().map(|x| x * x).sum();
                let value = self.warps[j].invert(means[j] + score * variance.sqrt());
                value.clamp(-1e9, 1e9)
            };
            let medians = (0..d).map(|j| at(j, 0.0));
            let spreads = (0..d).map(|j| (at(j, QUARTILE) - at(j, -QUARTILE)) / (2.0 * QUARTILE));
            record.push("clusters", &medians.chain(spreads).collect::<Vec<_>>());
            record.push("clusters", &means);
            record.push("clusters", &roots);
        }
    }

    /// Whether the clusters describe a column better than their union does.
    fn differs(&mut self, j: usize, clusters: &[Cluster], union: &[Cluster]) -> bool {
        let [apart, together] = [clusters, union].map(|others| {
            let mut fits = std::mem::take(&mut self.fits);
            self.regress(j, others, &mut fits[0]);
            let log_kernel = fits[0].log_kernel(&self.prior, others, self.prior.log_scales[j]);
            self.fits = fits;
            log_kernel + self.log_regression_constant(others)
        });
        apart > together
    }

    /// A column can be on only because it is correlated with another. It is *relevant* if it also
    /// differs between the clusters, alone or given the other columns.
    pub(super) fn record_relevance(&mut self, n_clusters: usize, record: &mut Record) {
        let (prior, mut relevant) = (self.prior.clone(), vec![0.0; self.rows.n_columns]);
        if n_clusters > 1 {
            let all = self.rows.weights.iter().copied().enumerate();
            self.scatter.fill(&self.rows, &prior.on, all);
            let mut union = Cluster::default();
            union.fill(&prior, &self.scatter, &mut self.root, &mut self.column);
            // Each of the two sets ends with the prior.
            let split = n_clusters + 1;
            let whole = [&self.clusters[..split], &[union, self.empty.clone()]].concat();
            let mut bare = whole.clone();
            for cluster in &mut bare {
                cluster.log_determinant = 0.0;
            }
            for &j in &prior.on {
                self.prior.on.clear();
                let mut differs = self.differs(j, &bare[..split], &bare[split..]);
                self.prior.clone_from(&prior);
                if !differs {
                    let mut others = whole.clone();
                    self.take_column(j, &mut others);
                    differs = self.differs(j, &others[..split], &others[split..]);
                    self.prior.clone_from(&prior);
                }
                relevant[j] = f64::from(differs);
            }
        }
        record.push("relevant", &relevant);
    }
}
