//! Recipes from which each chain makes its own moves.

use std::sync::Arc;

use partita_core::chain::Mix;
use partita_core::likelihood::Regime;
use partita_core::moves::{
    BlockedSweep, ColumnSweep, Gibbs, GreedyMerge, LatticeSplitMerge, LineageSplitMerge, Melt,
    ModeJump, ModeSearch, Move, NeighborSplitMerge, Overcluster, QuickSweep, RefinedSplitMerge,
    Retie, SplitMerge, TemperedTransition, Transfer, UnitPath,
};
use pyo3::prelude::*;

use crate::convert::{Labels, to_vec};

#[derive(Clone)]
#[pyclass(frozen, from_py_object, name = "Move", module = "partita._core")]
pub struct NativeMove(Arc<dyn Fn() -> Box<dyn Move> + Send + Sync>);

impl NativeMove {
    fn of(template: impl Move + Clone + Sync + 'static) -> Self {
        Self(Arc::new(move || Box::new(template.clone())))
    }
}

#[pymethods]
impl NativeMove {
    /// `algorithm` is Neal's number.
    #[staticmethod]
    fn gibbs(algorithm: u8) -> Self {
        match algorithm {
            2 => Self::of(ColumnSweep::default()),
            8 => Self::of(Gibbs::new(Regime::Kept)),
            _ => Self::of(Gibbs::new(Regime::Collapsed)),
        }
    }

    #[staticmethod]
    fn blocked(has_births: bool) -> Self {
        Self::of(match has_births {
            true => BlockedSweep::with_births_and_deaths(),
            false => BlockedSweep::default(),
        })
    }

    #[staticmethod]
    fn coalesce() -> Self {
        Self::of(GreedyMerge::default())
    }

    #[staticmethod]
    fn unit_path() -> Self {
        Self::of(UnitPath::default())
    }

    #[staticmethod]
    fn quick_sweep(focus: Vec<usize>) -> Self {
        Self::of(QuickSweep::focused(focus))
    }

    #[staticmethod]
    fn retie() -> Self {
        Self::of(Retie)
    }

    #[staticmethod]
    fn crowd() -> Self {
        Self::of(Overcluster)
    }

    #[staticmethod]
    fn melt() -> Self {
        Self::of(Melt)
    }

    #[staticmethod]
    fn mode_jump() -> Self {
        Self::of(ModeJump)
    }

    #[staticmethod]
    fn scout() -> Self {
        Self::of(ModeSearch)
    }

    #[staticmethod]
    fn split_merge() -> Self {
        Self::of(SplitMerge::default())
    }

    #[staticmethod]
    fn neighbor_split_merge() -> Self {
        Self::of(NeighborSplitMerge::default())
    }

    #[staticmethod]
    fn refined_split_merge() -> Self {
        Self::of(RefinedSplitMerge::default())
    }

    #[staticmethod]
    fn lineage_split_merge() -> Self {
        Self::of(LineageSplitMerge::default())
    }

    #[staticmethod]
    fn tempered_transition() -> Self {
        Self::of(TemperedTransition::default())
    }

    #[staticmethod]
    fn lattice_split_merge() -> Self {
        Self::of(LatticeSplitMerge::default())
    }

    #[staticmethod]
    fn transfer(groups: Option<Labels>) -> Self {
        Self::of(Transfer::new(groups.map(|groups| to_vec(&groups).into())))
    }
}

pub fn mix(moves: &[(NativeMove, f64)]) -> Mix {
    moves
        .iter()
        .map(|(step, rate)| ((step.0)(), *rate))
        .collect()
}
