//! The moves that work on a workspace, with each of its ways of weighing a unit.

use partita_core::moves::{
    Landmarks, ModeJump, Move, QuickSweep, Retie, State, TemperedTransition,
};
use partita_core::numeric::random::{Rng, stream};
use partita_core::partition::UNLABELLED as NONE;
use partita_core::record::Record;

use super::N_DRAWS;
use super::check::assert_invariant;
use super::observed::{Gridded, Observed};
use super::posterior::Posterior;
use crate::likelihoods::{Data, Gaussian};
use crate::priors::{Base, Informed, Urn};

type Model = fn(usize, u64) -> Box<dyn Observed>;

const STUDENT: Model = |n_units, seed| Box::new(Gaussian(with_a_gap(n_units, seed)));
const NORMAL: Model = |n_units, seed| Box::new(Gridded::new(with_a_gap(n_units, seed)));
/// Several rows for a unit leave it no quick form.
const GENERAL: Model = |n_units, seed| Box::new(Gaussian(Data::normals(n_units, 3, 2, seed)));

fn with_a_gap(n_units: usize, time: u64) -> Data {
    let mut data = Data::normals(n_units, 1, 1, time);
    if time == 1 {
        data.0[1][0][0] = f64::NAN;
    }
    data
}

fn posteriors(model: Model) -> Vec<Posterior> {
    let posterior = |name, center: &'static [u32], markov, urn, n_times| {
        let stay = &[0.3, 0.6, 0.0, 0.5, 0.7, 0.9, 0.4];
        let prior = Informed {
            center,
            markov,
            stay,
            base: Base(urn, &[]),
        };
        Posterior::new(
            name,
            prior,
            (0..n_times).map(|time| model(center.len(), time)).collect(),
        )
    };
    let (dirichlet, pitman_yor) = (Urn::PitmanYor(0.6, 0.0), Urn::PitmanYor(-0.1, 0.4));
    vec![
        posterior("four units", &[0, 0, 1, 1], true, dirichlet, 2),
        posterior("three times", &[0, NONE, 0], true, pitman_yor, 3),
        posterior("independent times", &[0, NONE, 1, 0], false, pitman_yor, 2),
        posterior("six units", &[0, 0, 0, 1, 1, NONE], true, dirichlet, 1),
    ]
}

/// A ladder has many sweeps, so one application builds up as much error as several of a sweep.
fn assert_each_is_invariant(kind: &str, model: Model) {
    for posterior in &posteriors(model) {
        let moves: [(&str, &mut dyn Move, usize); 4] = [
            ("quick", &mut QuickSweep::default(), 2),
            ("tempered transition", &mut { TemperedTransition::DEEP }, 1),
            ("retie", &mut Retie, 2),
            ("melt", &mut { TemperedTransition::MELT }, 1),
        ];
        for (name, step, repeats) in moves {
            assert_invariant(posterior, &format!("{kind} {name}"), step, repeats, N_DRAWS);
        }
    }
}

#[test]
fn moves_on_student_columns_leave_the_posterior_invariant() {
    assert_each_is_invariant("Student", STUDENT);
}

#[test]
fn moves_on_normal_clusters_leave_the_posterior_invariant() {
    assert_each_is_invariant("normal", NORMAL);
}

#[test]
fn moves_on_any_likelihood_leave_the_posterior_invariant() {
    assert_each_is_invariant("general", GENERAL);
}

struct JumpAmong(Landmarks);

impl Move for JumpAmong {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        std::mem::swap(&mut state.landmarks, &mut self.0);
        ModeJump.apply(state, rng);
        std::mem::swap(&mut state.landmarks, &mut self.0);
    }
}

/// Exact draws with figures that are made up, since a jump must be exact with any landmarks. The
/// entropies are so low that the limit on them often binds.
fn arbitrary_landmarks(posterior: &Posterior) -> Landmarks {
    let (mut state, rng, mut saved) = (posterior.state(), &mut stream(2, 0), Record::default());
    let (n_units, n_times) = (state.n_units(), state.n_times());
    for number in 0..12 {
        let point = &posterior.points[posterior.draw(&mut state, rng)];
        let cell = |index: usize| {
            let (unit, time) = (index / n_times, index % n_times);
            2 * point.labels[time][unit] + u32::from(point.stayed[time * n_units + unit])
        };
        let cells: Vec<u32> = (0..n_units * n_times).map(cell).collect();
        let pack = |five: &[u32]| {
            five.iter()
                .rfold(0.0, |high, &cell| 512.0 * high + f64::from(cell))
        };
        saved.push(
            "landmarks",
            &[f64::from(number % 4), f64::from(number % 3 - 2), 1.0, 0.0],
        );
        saved.push("landmarks", &cells.chunks(5).map(pack).collect::<Vec<_>>());
    }
    Landmarks::restore(&saved, n_units, n_times)
}

#[test]
fn jumps_among_any_landmarks_leave_the_posterior_invariant() {
    for (kind, model) in [("Student jump", STUDENT), ("general jump", GENERAL)] {
        for posterior in &posteriors(model) {
            let mut step = JumpAmong(arbitrary_landmarks(posterior));
            assert_invariant(posterior, kind, &mut step, 8, N_DRAWS);
        }
    }
}
