//! The list of moves, in the order in which an iteration applies them.

use super::model::Feature::{Atoms, Correlated, HeavyUnits, Laplace, LightUnits, Stayers};
use super::model::{
    ATOMS, BLOCKS, CENTER, COMPACT, CONJUGATE, GRAPH, Model, Need, PINNABLE, STAYERS,
};
use crate::likelihood::Regime;
use crate::moves::{
    BlockedSweep, ColumnSweep, Gibbs, LatticeSplitMerge, LineageSplitMerge, ModeJump, Move,
    NeighborSplitMerge, PatchFlip, QuickSweep, Reallocation, RefinedSplitMerge, Retie, SplitMerge,
    TemperedTransition, Transfer, UnitPath,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// Reseats every unit.
    Sweep,
    /// Moves many units at once.
    SplitMerge,
    /// Crosses between modes, at such a cost that a run admits it only when it must.
    BetweenModes,
}

pub struct Entry {
    pub name: &'static str,
    pub role: Role,
    pub needs: &'static [Need],
    /// The move that a released name has always meant where a need that takes data is not met.
    pub stand_in: Option<&'static str>,
    /// Applications an iteration by default, where its needs are met; a fraction is a chance.
    pub rate: fn(&Model) -> f64,
    /// The work that the tuning may give it, for each unit spent on the moves that have none.
    pub allowance: f64,
    /// Below this acceptance it gets less than its allowance.
    pub good_acceptance: f64,
    /// Whether it needs conjugate clusters' parameters kept (true) or integrated out (false).
    pub keeps_parameters: Option<bool>,
    /// Whether it can serve at a power below 1, in a warm-up or for the evidence.
    pub can_anneal: bool,
    /// Whether it can reach every partition by itself.
    pub is_irreducible: bool,
    /// Whether one application is so small a step that many make an iteration.
    pub is_walk: bool,
    pub make: fn(&Model) -> Box<dyn Move>,
}

const SWEEP: Entry = Entry {
    name: "",
    role: Role::Sweep,
    needs: &[],
    stand_in: None,
    rate: |_| 0.0,
    allowance: 0.0,
    good_acceptance: 0.0,
    keeps_parameters: None,
    can_anneal: true,
    is_irreducible: true,
    is_walk: false,
    make: |_| Box::new(Gibbs::new(Regime::Collapsed)),
};
const GIVEN_PARAMETERS: Entry = Entry {
    needs: &[CONJUGATE],
    keeps_parameters: Some(true),
    can_anneal: false,
    ..SWEEP
};
const SPLIT_MERGE: Entry = Entry {
    role: Role::SplitMerge,
    good_acceptance: 0.001,
    ..SWEEP
};
const WALK: Entry = Entry {
    is_walk: true,
    make: |_| Box::new(Transfer::new(None)),
    ..SPLIT_MERGE
};
const BETWEEN_MODES: Entry = Entry {
    role: Role::BetweenModes,
    can_anneal: false,
    ..SWEEP
};

fn when(condition: bool, rate: f64) -> f64 {
    if condition { rate } else { 0.0 }
}

/// A model whose leading sweep is not among those that cost the least.
fn is_plain(model: &Model) -> bool {
    !model.is_light() && !model.is_quick() && !model.is_large()
}

pub const ENTRIES: &[Entry] = &[
    Entry {
        name: "melt",
        rate: |model| when(!model.is_large(), 0.002),
        allowance: 4.0,
        good_acceptance: 0.15,
        make: |_| Box::new(TemperedTransition::MELT),
        ..BETWEEN_MODES
    },
    Entry {
        name: "mode_jump",
        needs: &[PINNABLE],
        rate: |model| when(!model.is_large(), 0.5),
        allowance: 1.0,
        good_acceptance: 0.004,
        keeps_parameters: Some(false),
        is_irreducible: false,
        make: |_| Box::new(ModeJump),
        ..BETWEEN_MODES
    },
    Entry {
        name: "tempered_transition",
        // With more cells it is hardly ever accepted.
        rate: |model| when(model.n_units * model.n_times <= 400, 0.0005),
        allowance: 0.15,
        can_anneal: false,
        make: |_| Box::new(TemperedTransition::DEEP),
        ..SPLIT_MERGE
    },
    Entry {
        name: "retie",
        needs: &[STAYERS, COMPACT],
        rate: |model| when(!model.is_large(), 0.02),
        allowance: 0.2,
        good_acceptance: 0.025,
        keeps_parameters: Some(false),
        is_irreducible: false,
        make: |_| Box::new(Retie),
        ..SPLIT_MERGE
    },
    Entry {
        name: "split_merge",
        // Stayers veto nearly every split or merge at a single time.
        rate: |model| match model {
            _ if model.has(Stayers) => 0.0,
            _ if model.is_large() => 0.005,
            _ if model.has(Laplace) => 1.5,
            _ => 0.25,
        },
        allowance: 0.3,
        make: |_| Box::new(SplitMerge::default()),
        ..SPLIT_MERGE
    },
    Entry {
        name: "neighbor_split_merge",
        rate: |model| {
            when(
                !model.has(Stayers),
                if model.is_large() { 0.002 } else { 0.05 },
            )
        },
        allowance: 0.7,
        make: |_| Box::new(NeighborSplitMerge::default()),
        ..SPLIT_MERGE
    },
    Entry {
        name: "refined_split_merge",
        rate: |model| when(model.has(Correlated) && !model.is_large(), 0.05),
        allowance: 0.7,
        make: |_| Box::new(RefinedSplitMerge::default()),
        ..SPLIT_MERGE
    },
    Entry {
        name: "lineage_split_merge",
        needs: &[STAYERS],
        rate: |model| if model.is_large() { 0.005 } else { 0.2 },
        allowance: 0.4,
        // Where it is the only way between two modes, one in thousands is accepted.
        good_acceptance: 0.0,
        make: |_| Box::new(LineageSplitMerge::default()),
        ..SPLIT_MERGE
    },
    Entry {
        name: "group_transfer",
        needs: &[CENTER],
        rate: |model| if model.is_large() { 0.01 } else { 0.1 },
        is_irreducible: false,
        make: |model| Box::new(Transfer::new(model.center.clone())),
        ..SPLIT_MERGE
    },
    Entry {
        name: "patch_flip",
        needs: &[GRAPH],
        rate: |model| if model.is_large() { 0.05 } else { 0.5 },
        allowance: 1.0,
        make: |_| Box::new(PatchFlip::default()),
        ..SPLIT_MERGE
    },
    Entry {
        name: "birth_death",
        rate: |model| when(model.has(HeavyUnits), (2 * model.n_units).min(100) as f64),
        ..WALK
    },
    Entry {
        name: "lattice_walk",
        ..WALK
    },
    Entry {
        name: "lattice_split_merge",
        make: |_| Box::new(LatticeSplitMerge::default()),
        ..WALK
    },
    Entry {
        name: "quick",
        rate: |model| when(model.is_quick() && !model.is_light(), 1.0),
        make: |_| Box::new(QuickSweep::default()),
        ..SWEEP
    },
    Entry {
        name: "path",
        rate: |model| when(is_plain(model) && model.has(Stayers), 1.0),
        // Without stayers a unit's times are independent, so Gibbs draws its path.
        make: |model| match model.has(Stayers) {
            true => Box::new(UnitPath::default()),
            false => (SWEEP.make)(model),
        },
        ..SWEEP
    },
    Entry {
        name: "blocked",
        needs: &[ATOMS],
        stand_in: Some("neal2"),
        rate: |model| when(model.is_large(), 1.0),
        make: |model| match model.is_large() && !model.has(LightUnits) {
            true => Box::new(BlockedSweep::among_heavy_atoms()),
            false => Box::new(BlockedSweep::default()),
        },
        ..GIVEN_PARAMETERS
    },
    Entry {
        name: "reallocation",
        needs: &[BLOCKS],
        rate: |model| {
            when(
                model.is_large() && !model.has(Atoms) && !model.has_columns(),
                1.0,
            )
        },
        is_irreducible: false,
        make: |_| Box::new(Reallocation::default()),
        ..GIVEN_PARAMETERS
    },
    Entry {
        name: "neal2",
        // A blocked sweep seldom opens a cluster for one odd unit, so another runs now and then.
        rate: |model| match (model.is_large(), model.has(Atoms)) {
            (true, true) => when(model.is_light(), 0.05),
            (true, false) => when(model.has_columns(), 1.0),
            (false, _) => when(model.is_light(), 3.0),
        },
        make: |_| Box::new(ColumnSweep::default()),
        ..GIVEN_PARAMETERS
    },
    Entry {
        name: "blocked_birth_death",
        role: Role::SplitMerge,
        needs: &[ATOMS],
        stand_in: Some("neal2"),
        // It costs several sweeps, so the largest problems take fewer.
        rate: |model| {
            let rate = (35.0 / (model.n_units as f64).sqrt()).clamp(0.15, 0.35);
            when(model.is_large() && model.has(LightUnits), rate)
        },
        make: |_| Box::new(BlockedSweep::with_births_and_deaths()),
        ..GIVEN_PARAMETERS
    },
    Entry {
        name: "gibbs",
        // With few units to a parameter, drawn parameters hold their units fast. So beside a
        // blocked sweep it has an allowance.
        rate: |model| match model.is_large() {
            true => when(!model.is_light(), 0.005),
            false => when(is_plain(model) && !model.has(Stayers), 1.0),
        },
        allowance: 1.0,
        ..SWEEP
    },
    Entry {
        name: "neal3",
        needs: &[CONJUGATE],
        keeps_parameters: Some(false),
        ..SWEEP
    },
    Entry {
        name: "neal8",
        keeps_parameters: Some(true),
        make: |_| Box::new(Gibbs::new(Regime::Kept)),
        ..SWEEP
    },
];
