//! The tempered targets that annealing, tempered transitions and the evidence pass through.

/// A geometric ladder is straight between so many knots.
const N_KNOTS: usize = 64;

/// The target prior × likelihood^`power` × exp(`cluster_tilt` × clusters + `stayer_tilt` × stayers).
///
/// A low power alone leaves a few large clusters, which the prior holds ever more firmly. The tilts
/// can offset that.
#[derive(Clone, Copy)]
pub struct Heat {
    pub power: f64,
    pub cluster_tilt: f64,
    pub stayer_tilt: f64,
}

/// What the parts of a [`Heat`] multiply in a state's log density.
#[derive(Clone, Copy, Default)]
pub struct Energy {
    pub log_likelihood: f64,
    pub n_clusters: f64,
    pub n_stayers: f64,
}

impl Heat {
    pub fn of_power(power: f64) -> Self {
        Self {
            power,
            cluster_tilt: 0.0,
            stayer_tilt: 0.0,
        }
    }

    /// `depth` along a `direction`, which gives the log of the power and the two tilts at depth 1.
    pub fn along(direction: [f64; 3], depth: f64) -> Self {
        let [log_power, cluster_tilt, stayer_tilt] = direction.map(|own| depth * own);
        Self {
            power: log_power.exp(),
            cluster_tilt,
            stayer_tilt,
        }
    }

    /// The log importance weight of a state for a change from this target to the `next`.
    pub fn log_weight(self, next: Self, energy: Energy) -> f64 {
        // At a power that stays 0, the likelihood may be 0 too.
        let gain = match next.power - self.power {
            0.0 => 0.0,
            rise => rise * energy.log_likelihood,
        };
        gain + (next.cluster_tilt - self.cluster_tilt) * energy.n_clusters
            + (next.stayer_tilt - self.stayer_tilt) * energy.n_stayers
    }
}

/// Rungs 0 to `n_steps`, evenly spaced along straight lines between some knots.
#[derive(Clone)]
pub struct Ladder {
    knots: Vec<Heat>,
    pub n_steps: u64,
}

impl Ladder {
    /// From the power `top` at rung 0, down geometrically to `top` × that of `bottom`.
    pub fn geometric(top: f64, bottom: Heat, n_steps: u64) -> Self {
        let knot = |index: usize| {
            let share = index as f64 / (N_KNOTS - 1) as f64;
            Heat {
                power: top * bottom.power.powf(share),
                cluster_tilt: share * bottom.cluster_tilt,
                stayer_tilt: share * bottom.stayer_tilt,
            }
        };
        Self {
            knots: (0..N_KNOTS).map(knot).collect(),
            n_steps,
        }
    }

    pub fn through(powers: &[f64], n_steps: u64) -> Self {
        Self {
            knots: powers.iter().copied().map(Heat::of_power).collect(),
            n_steps,
        }
    }

    /// Rungs beyond the last repeat it.
    pub fn rung(&self, step: u64) -> Heat {
        let last = self.knots.len() - 1;
        let place = step as f64 / self.n_steps.max(1) as f64 * last as f64;
        let [from, to] = [0, 1].map(|next| self.knots[(place as usize + next).min(last)]);
        let between = |from: f64, to: f64| from + (to - from) * place.fract();
        Heat {
            power: between(from.power, to.power),
            cluster_tilt: between(from.cluster_tilt, to.cluster_tilt),
            stayer_tilt: between(from.stayer_tilt, to.stayer_tilt),
        }
    }
}
