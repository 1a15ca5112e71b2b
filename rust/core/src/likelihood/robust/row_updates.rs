//! Redrawing each row's weight, and its missing, censored and rounded values.

use super::Robust;
use super::cluster::add_scaled;
use super::predictive::Predictive;
use super::prior::Pooled;
use super::rows::{Latent, log_reference};
use super::tails::Posterior;
use crate::numeric::lanes::{Lanes, ln, vectorized};
use crate::numeric::random::{Rng, below, log_uniform, uniform};
use crate::numeric::slice::slice_sample;

/// Rounded values hardly matter to the rest, so they are redrawn in one iteration of so many.
const ROUNDING_INTERVAL: usize = 8;

impl Robust {
    /// A Metropolis-Hastings step from the weight's law given a known mean and covariance.
    #[inline(always)]
    fn next_weight(&self, weight: f64, own: &Predictive, law: &Posterior, rng: &mut Rng) -> f64 {
        let squares = match law.n_values > 0.0 {
            true => self.power * own.squares(),
            false => 0.0,
        };
        let log_excess = |weight: f64| {
            self.power * own.log_density(self.prior.n_on(), weight)
                - 0.5 * (law.n_values * ln(weight) - weight * squares)
        };
        let proposed = law.draw(squares, rng);
        match log_excess(proposed) - log_excess(weight) > log_uniform(rng) {
            true => proposed,
            false => weight,
        }
    }

    /// Redraws one value, given the log likelihood of shifting it on the warped scale and about
    /// how far it can shift. Returns the shift.
    #[inline(always)]
    pub(super) fn redraw_cell(
        &mut self,
        row: usize,
        cell: Latent,
        reach: f64,
        log_likelihood: impl Fn(f64) -> f64,
        rng: &mut Rng,
    ) -> f64 {
        let (power, z) = (self.power, self.rows.cell(row, cell.column));
        let width = if power < 0.3 { 3.0 } else { 3.0 * reach };
        let next = if cell.is_missing() {
            let log_density =
                |next: f64| power * log_likelihood(next - z) + (1.0 - power) * log_reference(next);
            slice_sample(z, width, log_density, rng)
        } else if cell.is_censored() {
            let (warp, [least, most]) = (self.warps[cell.column], cell.bounds());
            let allowed = warp.apply(least).0..=warp.apply(most).0;
            let log_density = |next: f64| match allowed.contains(&next) {
                false => f64::NEG_INFINITY,
                true if power == 1.0 => log_likelihood(next - z),
                true => {
                    let value = warp.invert(next);
                    let reference = cell.log_reference(value) - ln(warp.apply(value).1);
                    power * log_likelihood(next - z) + (1.0 - power) * reference
                }
            };
            let value = warp
                .invert(slice_sample(z, width, log_density, rng))
                .clamp(least, most);
            *self.rows.value_mut(row, cell.column) = value;
            warp.apply(value).0
        } else {
            let (warp, value) = (
                self.warps[cell.column],
                self.rows.value_mut(row, cell.column),
            );
            let proposed = cell.observed + cell.width * (uniform(rng) - 0.5);
            let ((next, slope), (_, old_slope)) = (warp.apply(proposed), warp.apply(*value));
            let gain = log_likelihood(next - z) - log_likelihood(0.0) + ln(slope / old_slope);
            if power * gain <= log_uniform(rng) || gain.is_nan() {
                return 0.0;
            }
            *value = proposed;
            next
        };
        *self.rows.cell_mut(row, cell.column) = next;
        next - z
    }

    /// The same in a column that is off, whose sums in `pooled` are kept up.
    #[inline(always)]
    pub(super) fn redraw_pooled_cell(
        &mut self,
        row: usize,
        cell: Latent,
        pooled: &mut [Pooled],
        rng: &mut Rng,
    ) -> f64 {
        let (pooled, z) = (&mut pooled[cell.column], self.rows.cell(row, cell.column));
        let others = pooled.with(z, -1.0);
        let log_likelihood = |shift: f64| others.with(z + shift, 1.0).log_kernel();
        let shift = self.redraw_cell(row, cell, 1.0, log_likelihood, rng);
        *pooled = others.with(z + shift, 1.0);
        shift
    }

    /// The row is out of `slot` and measured against it; the measure is kept up.
    #[inline(always)]
    fn redraw_cells(&mut self, row: usize, slot: usize, pooled: &mut [Pooled], rng: &mut Rng) {
        let (weight, (n_rows, kappa, _)) = (self.rows.weights[row], self.clusters[slot].summary());
        let precision = weight * kappa / (kappa + weight);
        let dof = self.prior.likeness + n_rows as f64 + self.prior.n_on();
        for place in 0..self.rows.latents(row).len() {
            let cell = self.rows.latents(row)[place];
            let j = cell.column;
            if !self.relevance.is_on[j] {
                let shift = self.redraw_pooled_cell(row, cell, pooled, rng);
                Lanes::flatten_mut(&mut self.gap.gap)[j] += shift;
                continue;
            }
            let curvature = Lanes::flatten(self.clusters[slot].row(j))[j];
            let (distance, slope) = (self.gap.distance, Lanes::flatten(&self.gap.solved)[j]);
            let moved =
                |shift: f64| (distance + shift * (2.0 * slope + shift * curvature)).max(0.0);
            let log_likelihood = |shift: f64| -0.5 * dof * ln(1.0 + precision * moved(shift));
            let reach = (precision * dof * curvature).sqrt().recip();
            let shift = self.redraw_cell(row, cell, reach, log_likelihood, rng);
            self.gap.distance = moved(shift);
            Lanes::flatten_mut(&mut self.gap.gap)[j] += shift;
            add_scaled(&mut self.gap.solved, self.clusters[slot].row(j), shift);
        }
    }

    pub(super) fn update_rows(&mut self, rng: &mut Rng) {
        self.tabulate();
        let mut pooled: Vec<_> = match self.rows.n_latents() {
            0 => Vec::new(),
            _ => (0..self.rows.n_columns)
                .map(|j| self.rows.pooled(j))
                .collect(),
        };
        let in_company = self.tails.given(self.power * self.prior.n_on());
        let alone = self.tails.given(0.0);
        vectorized(
            #[inline(always)]
            || {
                for row in 0..self.rows.len() {
                    crate::interrupt::check_at(row);
                    let (slot, weight) = (self.slots[row] as usize, self.rows.weights[row]);
                    let law = match self.clusters[slot].n_rows {
                        1 => &alone,
                        _ => &in_company,
                    };
                    let cells = self.rows.latents(row);
                    let redraws_cells = cells
                        .iter()
                        .any(|own| own.is_missing() || own.is_censored())
                        || (!cells.is_empty() && below(ROUNDING_INTERVAL, rng) == 0);
                    if !redraws_cells && let Some(own) = self.predictive_without(row, slot) {
                        let next = self.next_weight(weight, &own, law, rng);
                        self.clusters[slot].shift(&self.prior.on, &self.gap, next - weight);
                        self.rows.weights[row] = next;
                        continue;
                    }
                    self.take_row(row, slot);
                    let own = self.predictive(row, slot);
                    self.rows.weights[row] = self.next_weight(weight, &own, law, rng);
                    if redraws_cells {
                        self.redraw_cells(row, slot, &mut pooled, rng);
                    }
                    self.put_row(row, slot);
                }
            },
        );
    }
}
