//! Neal's slice sampler in one dimension.

use super::random::{Rng, log_uniform, uniform};

const MAX_STEPS_OUT: f64 = 32.0;
const MAX_SHRINKS: usize = 200;

/// One update of `current` that leaves `exp(log_density)` invariant, by stepping out and shrinking.
pub fn slice_sample(
    current: f64,
    width: f64,
    mut log_density: impl FnMut(f64) -> f64,
    rng: &mut Rng,
) -> f64 {
    let level = log_density(current) + log_uniform(rng);
    let mut low = current - width * uniform(rng);
    let mut high = low + width;
    let mut steps_down = (MAX_STEPS_OUT * uniform(rng)).floor();
    let mut steps_up = MAX_STEPS_OUT - 1.0 - steps_down;
    while steps_down > 0.0 && log_density(low) > level {
        low -= width;
        steps_down -= 1.0;
    }
    while steps_up > 0.0 && log_density(high) > level {
        high += width;
        steps_up -= 1.0;
    }
    shrink(current, (low, high), level, log_density, rng)
}

/// The same for a density on a bounded interval, which needs no width.
pub fn slice_sample_within(
    current: f64,
    bounds: (f64, f64),
    mut log_density: impl FnMut(f64) -> f64,
    rng: &mut Rng,
) -> f64 {
    let level = log_density(current) + log_uniform(rng);
    shrink(current, bounds, level, log_density, rng)
}

fn shrink(
    current: f64,
    (mut low, mut high): (f64, f64),
    level: f64,
    mut log_density: impl FnMut(f64) -> f64,
    rng: &mut Rng,
) -> f64 {
    for _ in 0..MAX_SHRINKS {
        let candidate = low + (high - low) * uniform(rng);
        if log_density(candidate) > level {
            return candidate;
        } else if candidate < current {
            low = candidate;
        } else {
            high = candidate;
        }
    }
    current
}
