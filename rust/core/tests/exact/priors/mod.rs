//! The table of priors.

mod centered;
mod informed;
mod sequential;
mod urns;

use partita_core::eppf::Hyperprior;
use partita_core::partition::UNLABELLED as NONE;
use partita_core::prior::{Prior, Seat};
use partita_core::record::Record;

use self::centered::{Centered, Distance};
pub use self::informed::Informed;
use self::sequential::{LocationScale, Shrinkage};
pub use self::urns::{Base, Urn};

/// A prior of the library, and its density by other means.
pub trait Reference {
    fn build(&self, n_units: usize, n_times: usize) -> Box<dyn Prior>;

    /// Of a partition per time, up to a constant, given all else that the prior has `saved`.
    fn log_density(&self, labels: &[Vec<u32>], saved: &Record) -> f64;

    /// The same without the latent variables that are redrawn along with `seat`.
    fn log_density_for_seat(&self, labels: &[Vec<u32>], saved: &Record, _seat: Seat) -> f64 {
        self.log_density(labels, saved)
    }
}

pub struct Case {
    pub name: &'static str,
    pub has_plain_weights: bool,
    pub reference: Box<dyn Reference>,
}

/// Every prior of the table allows this partition at all times.
pub const CENTER: &[u32] = &[0, 0, 1, 2, 1, 0, 3, 2, 0, 1, 1, 0, 2, 0, 1, 2, 0, 0];
const PARTIAL: &[u32] = &[
    0, NONE, 1, 2, 1, 0, 3, NONE, 0, NONE, 1, NONE, 2, 0, 1, NONE, NONE, 0,
];

const DIRICHLET: Base = Base(Urn::PitmanYor(0.7, 0.0), &[]);
const PITMAN_YOR: Base = Base(Urn::PitmanYor(-0.2, 0.5), &[]);
const RANDOM: Base = Base(Urn::PitmanYor(1.5, 0.3), &["concentration", "discount"]);
const SYMMETRIC: Base = Base(Urn::Symmetric(5, 2.0), &[]);
const FINITE: Base = Base(Urn::PoissonComponents(2.0, 0.8), &[]);
const LISTED: Base = Base(
    Urn::ListedComponents(&[0.1, 0.0, 0.2, 0.3, 0.0, 0.4], 1.3),
    &[],
);
const UNIFORM: Base = Base(Urn::Uniform, &[]);
const GENERAL: Base = Base(Urn::General, &[]);

const CENTERED: Centered = Centered {
    center: CENTER,
    distance: Distance::Vi(1.0, 1.0),
    psi: 6.0,
    psi_prior: None,
    base: DIRICHLET,
};

const INFORMED: Informed = Informed {
    center: CENTER,
    markov: true,
    stay: &[0.3, 0.0, 0.8, 0.5, 1.0, 0.6, 0.1],
    base: DIRICHLET,
};

fn plain(name: &'static str, reference: impl Reference + 'static) -> Case {
    Case {
        name,
        has_plain_weights: true,
        reference: Box::new(reference),
    }
}

fn logs_only(name: &'static str, reference: impl Reference + 'static) -> Case {
    Case {
        has_plain_weights: false,
        ..plain(name, reference)
    }
}

#[rustfmt::skip]
pub fn cases() -> Vec<Case> {
    let by = |distance| Centered { distance, ..CENTERED };
    let partial = |distance| Centered { center: PARTIAL, ..by(distance) };
    let psi_prior = Some(Hyperprior::Gamma { shape: 12.0, rate: 2.0 });
    let concentration: &[&str] = &["concentration"];
    vec![
        plain("Dirichlet process", DIRICHLET),
        plain("Pitman-Yor", PITMAN_YOR),
        plain("Pitman-Yor, random", RANDOM),
        plain("symmetric Dirichlet", SYMMETRIC),
        plain("symmetric Dirichlet, random", Base(SYMMETRIC.0, concentration)),
        plain("finite mixtures", FINITE),
        plain("finite mixtures, random", Base(FINITE.0, concentration)),
        plain("finite mixtures, listed", LISTED),
        plain("uniform", UNIFORM),
        plain("plugin product form", Base(Urn::Tabulated, &[])),
        logs_only("plugin function of sizes", GENERAL),

        plain("centered, VI", CENTERED),
        plain("centered, VI with costs, partial", partial(Distance::Vi(0.5, 2.0))),
        plain("centered, Binder with costs", by(Distance::Binder(3.0, 1.0))),
        plain("centered, Hamming", Centered { psi: 0.3, ..partial(Distance::Hamming) }),
        plain("centered, symmetric base", Centered { base: SYMMETRIC, ..CENTERED }),
        plain("centered, uniform base", Centered { base: UNIFORM, ..CENTERED }),
        plain("centered, random", Centered { psi_prior, base: Base(DIRICHLET.0, concentration), ..CENTERED }),
        logs_only("centered, plugin base", Centered { base: GENERAL, ..CENTERED }),
        logs_only("centered, large psi", Centered { psi: 2000.0, ..CENTERED }),
        logs_only("centered, infinite psi", Centered { psi: f64::INFINITY, ..partial(CENTERED.distance) }),
        logs_only("centered, normalised VI", partial(Distance::NormalizedVi)),
        logs_only("centered, information", by(Distance::Information)),
        logs_only("centered, 1 - ARI", Centered { base: SYMMETRIC, ..by(Distance::OneMinusAri) }),
        logs_only("centered, rank", partial(Distance::Rank)),
        logs_only("centered, count", by(Distance::Count(6))),
        logs_only("centered, sizes", by(Distance::Sizes(&[9, 5, 3, 1]))),

        logs_only("location-scale", LocationScale { center: CENTER, scale: 0.8 }),
        logs_only("shrinkage", Shrinkage { center: CENTER, grit: 0.3, base: RANDOM }),
        logs_only("shrinkage, symmetric base", Shrinkage { center: CENTER, grit: -0.2, base: SYMMETRIC }),

        logs_only("informed", INFORMED),
        logs_only("informed, independent", Informed { markov: false, base: PITMAN_YOR, ..INFORMED }),
        logs_only("informed, partial", Informed { center: PARTIAL, base: SYMMETRIC, ..INFORMED }),
        logs_only("informed, no centre", Informed { center: &[NONE; 18], base: LISTED, ..INFORMED }),
        logs_only("informed, random", Informed { stay: &[], base: RANDOM, ..INFORMED }),
    ]
}
