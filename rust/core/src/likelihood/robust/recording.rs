//! What a draw holds.

use super::Robust;
use super::cluster::Cluster;
use super::prior::Pooled;
use crate::numeric::packed::start;
use crate::numeric::random::{Rng, gamma, normal};
use crate::record::Record;

/// The upper quartile of the standard normal.
const QUARTILE: f64 = 0.674_489_750_196_081_7;

impl Robust {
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
            let pooled = self.rows.pooled(j);
            let ((shape, rate), kappa) = (pooled.variance(), Pooled::KAPPA + pooled.count);
            let deviation = (rate / gamma(shape, rng)).sqrt();
            means[j] = pooled.sum / kappa + deviation / kappa.sqrt() * normal(rng);
            roots[start(j) + j] = deviation;
        }
        for slot in 0..n_clusters {
            let (mean, root) = self.scatters[slot].draw(&self.prior, rng);
            for (place, &j) in self.prior.on.iter().enumerate() {
                means[j] = mean[place];
                for (&l, &entry) in self.prior.on.iter().zip(&root[start(place)..][..=place]) {
                    roots[start(j) + l] = entry;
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
        let whole = std::slice::from_ref(&self.scatter);
        let sets = [(clusters, &self.scatters[..]), (union, whole)];
        let [apart, together] = sets.map(|(others, scatters)| {
            self.fits[0].fit_scatters(&self.prior, j, others, scatters);
            self.fits[0].log_kernel(&self.prior, others, self.prior.log_scales[j])
                + self.prior.log_regression_constant(others)
        });
        apart > together
    }

    /// A column can be on only because it is correlated with another. It is *relevant* if it also
    /// differs between the clusters, alone or given the other columns.
    pub(super) fn record_relevance(&mut self, n_clusters: usize, record: &mut Record) {
        let (prior, mut relevant) = (self.prior.clone(), vec![0.0; self.rows.n_columns]);
        if n_clusters > 1 {
            self.scatter.clear(&self.rows);
            self.scatters
                .iter()
                .for_each(|own| self.scatter.absorb(own));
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
