//! The informed prior and its reallocation models.

mod callback;

use std::sync::Arc;

use numpy::{PyArray1, PyArray2, PyReadonlyArray2};
use partita_core::interrupt;
use partita_core::numeric::random::{Rng, stream};
use partita_core::prior::Exchangeable;
use partita_core::prior::informed::{
    Autologistic, AutologisticStay, AutoregressiveStay, BetaStay, Coefficient, FirstStay,
    FixedStay, Informed, LogisticStay, References, StayModel, Tally, log_transition_by_stayers,
    sample_sequence,
};
use pyo3::prelude::*;

use self::callback::CallbackStay;
use crate::convert::{Labels, Vector, guarded, to_rows, to_vec};
use crate::eppf::{NativeEppf, NativeHyperprior};
use crate::prior::NativePrior;
use crate::wait::{interruptible, sample_rows};

type MakeStay = Arc<dyn Fn() -> Box<dyn StayModel> + Send + Sync>;

/// Which probability each time and unit has, and each time's gap.
type Groups<'py> = (Labels<'py>, Vector<'py>);

fn tally((groups, gaps): &Groups) -> PyResult<Tally> {
    guarded(|| Tally::new(to_vec(groups), &to_vec(gaps)))
}

fn coefficient((mean, variance): (f64, f64)) -> Coefficient {
    Coefficient { mean, variance }
}

#[pyclass(frozen, name = "Stay", module = "partita._core")]
pub struct NativeStay(MakeStay);

impl NativeStay {
    fn of(template: impl StayModel + Clone + Sync + 'static) -> Self {
        Self(Arc::new(move || Box::new(template.clone())))
    }
}

#[pymethods]
impl NativeStay {
    #[staticmethod]
    fn fixed(stay: Vector) -> Self {
        Self::of(FixedStay(to_vec(&stay).into()))
    }

    /// With a probability of their own for the cells that `is_first`: `value`, or Beta of `shapes`.
    fn with_first(&self, is_first: Vec<bool>, value: f64, shapes: Option<(f64, f64)>) -> Self {
        let (later, is_first): (_, Arc<[bool]>) = (self.0.clone(), is_first.into());
        Self(Arc::new(move || {
            Box::new(FirstStay::new(later(), is_first.clone(), value, shapes))
        }))
    }

    #[staticmethod]
    fn beta(groups: Groups, a: Vector, b: Vector) -> PyResult<Self> {
        Ok(Self::of(BetaStay::new(
            tally(&groups)?,
            to_vec(&a).into_iter().zip(to_vec(&b)).collect(),
        )))
    }

    #[staticmethod]
    fn autoregressive(
        groups: Groups,
        initial: Vector,
        intercept: (f64, f64),
        slope: (f64, f64),
        precision: (f64, f64),
    ) -> PyResult<Self> {
        let coefficients = (coefficient(intercept), coefficient(slope));
        Ok(Self::of(AutoregressiveStay::new(
            tally(&groups)?,
            to_vec(&initial),
            coefficients,
            precision,
        )))
    }

    /// `columns` runs by coefficient and group, and `priors` has each one's mean and variance.
    #[staticmethod]
    fn logistic(groups: Groups, columns: Vector, priors: Vec<(f64, f64)>) -> PyResult<Self> {
        let priors = priors.into_iter().map(coefficient).collect();
        let columns = guarded(|| to_vec(&columns))?;
        Ok(Self::of(LogisticStay::new(
            tally(&groups)?,
            columns,
            priors,
        )))
    }

    /// The intercept and the coupling; a prior takes the place of the value.
    #[staticmethod]
    fn autologistic(
        values: [f64; 2],
        intercept: Option<&NativeHyperprior>,
        coupling: Option<&NativeHyperprior>,
    ) -> Self {
        let priors = [intercept, coupling].map(|prior| prior.map(|prior| prior.0));
        Self::of(AutologisticStay::new(values, priors))
    }

    #[staticmethod]
    fn callback(update: Py<PyAny>, n_recorded: usize, n_saved: usize) -> Self {
        Self::of(CallbackStay::new(update, n_recorded, n_saved))
    }
}

#[derive(FromPyObject)]
enum Dependence {
    IsMarkov(bool),
    Parents(Vec<Option<usize>>),
}

#[pyclass(frozen, name = "Informed", module = "partita._core")]
pub struct NativeInformed {
    base: Exchangeable,
    references: References,
    stay: MakeStay,
    n_times: usize,
}

impl NativeInformed {
    /// Draws the base's parameters, and returns a draw of the chances of staying over each gap,
    /// and of their joint law if they have one.
    fn draw_parameters(
        &self,
        base: &mut Exchangeable,
        rng: &mut Rng,
    ) -> (Vec<f64>, Option<Autologistic>) {
        let mut stay = vec![0.0; self.n_times * self.references.center.len()];
        base.draw_parameters(rng);
        let mut model = (self.stay)();
        model.initialize(&mut stay, rng);
        self.references.compound(&mut stay);
        (stay, model.law())
    }
}

#[pymethods]
impl NativeInformed {
    #[new]
    #[pyo3(signature = (base, center, dependence, stay, n_times, gaps=None))]
    fn new(
        base: &NativeEppf,
        center: Labels,
        dependence: Dependence,
        stay: &NativeStay,
        n_times: usize,
        gaps: Option<Vector>,
    ) -> PyResult<Self> {
        let parents = match dependence {
            Dependence::IsMarkov(markov) => References::plain_parents(n_times, markov),
            Dependence::Parents(parents) => parents,
        };
        let gaps = gaps.map_or(vec![1.0; n_times], |gaps| to_vec(&gaps));
        let references = References::new(to_vec(&center), parents, gaps);
        let base = guarded(|| base.prior(references.center.len()))?;
        Ok(Self {
            base,
            references,
            stay: stay.0.clone(),
            n_times,
        })
    }

    fn prior(&self) -> NativePrior {
        let (base, references, stay) = (
            self.base.clone(),
            self.references.clone(),
            self.stay.clone(),
        );
        NativePrior::new(move || Informed::new(base.clone(), references.clone(), stay()))
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        size: usize,
        key: u64,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<u32>>> {
        let shape = [size, self.n_times * self.references.center.len()];
        sample_rows(
            py,
            shape,
            key,
            threads,
            self.base.clone(),
            |base, labels, rng| {
                let (stay, law) = self.draw_parameters(base, rng);
                sample_sequence(
                    &mut base.seating,
                    &self.references,
                    &stay,
                    law.as_ref(),
                    labels,
                    rng,
                );
            },
        )
    }

    /// For one prior draw of the parameters: ln p(partition, n stayers) by time and n, and
    /// whether it is exact.
    fn log_transitions<'py>(
        &self,
        py: Python<'py>,
        labels: PyReadonlyArray2<'py, u32>,
        max_states: usize,
        key: u64,
    ) -> PyResult<(Bound<'py, PyArray1<f64>>, bool)> {
        let (labels, mut base, rng) = (to_rows(&labels), self.base.clone(), &mut stream(key, 0));
        let (mut terms, mut exact) = (Vec::new(), true);
        let mut fill = || {
            let (stay, mut law) = self.draw_parameters(&mut base, rng);
            for (time, stay) in stay.chunks(labels[0].len()).enumerate() {
                interrupt::check();
                let parent = self.references.parent(time);
                let reference = parent.map_or(&*self.references.center, |parent| &labels[parent]);
                let (row, is_exact) = log_transition_by_stayers(
                    base.eppf(),
                    reference,
                    &labels[time],
                    stay,
                    law.as_mut(),
                    max_states,
                    rng,
                );
                terms.extend(row);
                exact &= is_exact;
            }
        };
        interruptible(py, 1, |_| fill())?;
        Ok((PyArray1::from_vec(py, terms), exact))
    }
}
