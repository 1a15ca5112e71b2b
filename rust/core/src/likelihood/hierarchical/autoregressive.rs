//! The hierarchical normal model with responses that follow on from the last.
//!
//! After the first time y = μ + ρ (the unit's previous y − the prior mean) + N(0, σ²), with ρ
//! uniform on (−1, 1). Given ρ that is the plain model for what is left over, except that these
//! times share one τ, which a time without data can then borrow.
//!
//! A missing value that is followed by an observed one is sampled. Under a power β its target is
//! likelihood^β × q^(1 − β) with q standard normal, which stays proper as β falls to 0.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{HierarchicalGaussian, Hierarchy};
use crate::likelihood::Likelihood;
use crate::likelihood::capabilities::{Capabilities, KeptParameters};
use crate::likelihood::conjugate::UnitStatistics;
use crate::memory;
use crate::numeric::random::{Rng, normal};
use crate::numeric::slice::slice_sample_within;
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// All the times of one chain.
struct Panel {
    times: Vec<HierarchicalGaussian>,
    /// As of each time's last update.
    partitions: Vec<Clustering>,
    n_units: usize,
    /// By time and unit; NaN after a unit's last observation.
    values: Vec<f64>,
    /// The cells that are sampled, in order.
    gaps: Vec<usize>,
    center: f64,
    rho: f64,
}

impl Panel {
    fn previous(&self, cell: usize) -> f64 {
        let earlier = cell.checked_sub(self.n_units);
        earlier.map_or(0.0, |earlier| self.values[earlier] - self.center)
    }

    fn set_statistics(&mut self, cell: usize) {
        let rest = self.values[cell] - self.rho * self.previous(cell);
        if !rest.is_nan() {
            let all = Arc::make_mut(&mut self.times[cell / self.n_units].units.values);
            all[3 * (cell % self.n_units)..][..3].copy_from_slice(&[1.0, rest, rest * rest]);
        }
    }

    fn set_all_statistics(&mut self) {
        (0..self.values.len()).for_each(|cell| self.set_statistics(cell));
    }

    fn seat(&self, cell: usize) -> (usize, usize, usize) {
        let (time, unit) = (cell / self.n_units, cell % self.n_units);
        (time, unit, self.partitions[time].slot(unit))
    }

    fn update_tau(&mut self, rng: &mut Rng) {
        let later = || self.times.iter().zip(&self.partitions).skip(1);
        let target = |tau| {
            later()
                .map(|(own, c)| own.log_tau_likelihood(c.n_clusters(), tau))
                .sum()
        };
        let first = &self.times[1];
        let tau = slice_sample_within(first.tau, (0.0, first.bounds.tau_max), target, rng);
        self.times[1..].iter_mut().for_each(|own| own.tau = tau);
    }

    /// A Gibbs step with the μs integrated out: the value bears on its own time and the next.
    fn update_gap(&mut self, cell: usize, rng: &mut Rng) {
        let cells = [cell, cell + self.n_units];
        let [(mean, variance), (next_mean, next_variance)] = cells.map(|cell| {
            let (time, unit, slot) = self.seat(cell);
            let own = &mut self.times[time];
            own.remove(unit, slot);
            (
                own.means[slot],
                own.variances[slot] + own.sigmas[slot].powi(2),
            )
        });
        let (power, rho) = (self.times[0].power, self.rho);
        let precision = power * (1.0 / variance + rho * rho / next_variance) + (1.0 - power);
        let from_before = (mean + rho * self.previous(cell)) / variance;
        let from_after =
            rho * (self.values[cells[1]] - next_mean + rho * self.center) / next_variance;
        self.values[cell] =
            power * (from_before + from_after) / precision + normal(rng) / precision.sqrt();
        for cell in cells {
            let (time, unit, slot) = self.seat(cell);
            self.set_statistics(cell);
            self.times[time].add(unit, slot, rng);
        }
    }

    /// With the μs integrated out, the log likelihood is a quadratic in ρ.
    fn update_rho(&mut self, rng: &mut Rng) {
        let (mut precision, mut pull, mut sums) = (0.0, 0.0, Vec::new());
        for (time, own) in self.times.iter().enumerate().skip(1) {
            sums.clear();
            sums.resize(self.partitions[time].n_slots(), [0.0; 5]);
            for (cell, &slot) in (time * self.n_units..).zip(self.partitions[time].labels()) {
                let (y, x) = (self.values[cell] - own.theta, self.previous(cell));
                if !y.is_nan() {
                    let terms = sums[slot as usize]
                        .iter_mut()
                        .zip([1.0, x, y, x * x, x * y]);
                    terms.for_each(|(sum, term)| *sum += term);
                }
            }
            for (&[n, x, y, squares, products], sigma) in sums.iter().zip(&own.sigmas) {
                let (noise, spread) = (sigma * sigma, own.tau * own.tau);
                let shared = spread / (noise + n * spread);
                precision += own.power * (squares - shared * x * x) / noise;
                pull += own.power * (products - shared * x * y) / noise;
            }
        }
        let target = |rho: f64| rho * (pull - 0.5 * precision * rho);
        self.rho = slice_sample_within(self.rho, (-1.0, 1.0), target, rng);
    }

    /// Notes a time's partition and, after the last, updates what the times share.
    fn updated(&mut self, time: usize, partition: &Clustering, rng: &mut Rng) {
        self.partitions[time].clone_from(partition);
        if time + 1 < self.times.len() {
            return;
        }
        self.update_tau(rng);
        for place in 0..self.gaps.len() {
            self.update_gap(self.gaps[place], rng);
        }
        self.update_rho(rng);
        self.set_all_statistics();
        for (own, partition) in self.times.iter_mut().zip(&self.partitions) {
            own.recount(partition);
        }
    }

    fn save_shared(&self, record: &mut Record) {
        record.push("autocorrelation", &[self.rho]);
        for &cell in &self.gaps {
            record.push("filled", &[self.values[cell]]);
        }
    }
}

/// One time's view of the panel.
struct AutoregressiveGaussian {
    panel: Arc<Mutex<Panel>>,
    time: usize,
}

impl HierarchicalGaussian {
    /// One likelihood for each of two or more times, for one chain. `values` runs by time and
    /// unit, and `bounds` are those of the first time and of the later ones.
    pub fn autoregressive(
        values: &[f64],
        n_units: usize,
        bounds: [Hierarchy; 2],
    ) -> Vec<Box<dyn Likelihood>> {
        let (n_times, mut values) = (
            values.len() / n_units,
            memory::collect(values.iter().copied()),
        );
        let mut gaps = Vec::new();
        for cell in (0..values.len() - n_units).rev() {
            if values[cell].is_nan() && !values[cell + n_units].is_nan() {
                values[cell] = values[cell + n_units];
                gaps.push(cell);
            }
        }
        gaps.reverse();
        memory::claim(32 * values.len());
        let blank = UnitStatistics {
            values: vec![0.0; 3 * n_units].into(),
            width: 3,
        };
        let blanks = vec![blank; n_times];
        let mut times = HierarchicalGaussian::over_times(&blanks[..1], bounds[0]);
        times.extend(HierarchicalGaussian::over_times(&blanks[1..], bounds[1]));
        times[1..]
            .iter_mut()
            .for_each(|own| own.has_own_tau = false);
        let mut panel = Panel {
            times,
            partitions: vec![Clustering::new(vec![0; n_units]); n_times],
            n_units,
            values,
            gaps,
            center: bounds[0].mean,
            rho: 0.5,
        };
        panel.set_all_statistics();
        let panel = Arc::new(Mutex::new(panel));
        let at = |time| {
            Box::new(AutoregressiveGaussian {
                panel: panel.clone(),
                time,
            }) as _
        };
        (0..n_times).map(at).collect()
    }
}

impl AutoregressiveGaussian {
    fn panel(&self) -> MutexGuard<'_, Panel> {
        self.panel.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    fn own<T>(&self, call: impl FnOnce(&mut HierarchicalGaussian) -> T) -> T {
        call(&mut self.panel().times[self.time])
    }
}

impl Guide for AutoregressiveGaussian {
    fn start_split(&mut self, members: &[u32]) {
        self.own(|own| own.start_split(members));
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        self.own(|own| own.allocate(unit, side));
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        self.own(|own| own.withdraw(unit, side));
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        self.own(|own| own.log_odds(unit))
    }
}

impl Likelihood for AutoregressiveGaussian {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.own(|own| own.initialize(partition, rng));
        self.panel().updated(self.time, partition, rng);
    }

    fn temper(&mut self, power: f64) {
        self.own(|own| own.temper(power));
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        let mut panel = self.panel();
        let [first, end] = [self.time, self.time + 1].map(|time| {
            panel
                .gaps
                .partition_point(|&cell| cell < time * panel.n_units)
        });
        let squares: f64 = panel.gaps[first..end]
            .iter()
            .map(|&c| panel.values[c].powi(2))
            .sum();
        panel.times[self.time].log_likelihood(partition) + 0.5 * squares
    }

    fn costs(&self) -> Costs {
        let locking = Costs {
            unit: 40.0,
            advice: 25.0,
            member: 10.0,
            ..Costs::default()
        };
        self.own(|own| own.costs()) + locking
    }

    fn grow(&mut self, n_slots: usize) {
        self.own(|own| own.grow(n_slots));
    }

    fn reset(&mut self, partition: &Clustering, origins: &[usize]) {
        self.own(|own| own.reset(partition, origins));
    }

    fn remove(&mut self, unit: usize, slot: usize) {
        self.own(|own| own.remove(unit, slot));
    }

    fn add(&mut self, unit: usize, slot: usize, rng: &mut Rng) {
        self.own(|own| own.add(unit, slot, rng));
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        self.own(|own| own.add_log_weights(unit, out));
    }

    fn propose(&mut self, change: &Regrouping, rng: &mut Rng) -> f64 {
        self.own(|own| own.propose(change, rng))
    }

    fn accept(&mut self, change: &Regrouping, rng: &mut Rng) {
        self.own(|own| own.accept(change, rng));
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.own(|own| own.update(partition, rng));
        self.panel().updated(self.time, partition, rng);
    }

    fn record(&mut self, partition: &Clustering, record: &mut Record, rng: &mut Rng) {
        self.own(|own| own.record(partition, record, rng));
        let panel = self.panel();
        if self.time == 0 {
            panel.save_shared(record);
            // Whatever belongs to no one time is read from the first.
            panel.times[1].save_top(record);
        }
    }

    fn save(&self, partition: &Clustering, record: &mut Record) {
        self.own(|own| own.save(partition, record));
        if self.time == 0 {
            self.panel().save_shared(record);
        }
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        let panel = &mut *self.panel();
        if self.time == 0 {
            panel.rho = record.read("autocorrelation", 1)[0];
            for (&cell, &value) in panel
                .gaps
                .iter()
                .zip(record.read("filled", panel.gaps.len()))
            {
                panel.values[cell] = value;
            }
            panel.set_all_statistics();
        }
        panel.times[self.time].restore(partition, record);
    }
}

impl Capabilities for AutoregressiveGaussian {
    fn kept_parameters(&mut self) -> Option<&mut dyn KeptParameters> {
        Some(self)
    }
}

impl KeptParameters for AutoregressiveGaussian {
    fn n_auxiliaries(&mut self) -> usize {
        self.own(|own| own.n_auxiliaries())
    }

    fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        self.own(|own| own.draw_prior(slot, rng));
    }
}
