//! Which moves there are, which of them a model allows, and which it gets by default.

mod entries;
mod model;

pub use self::entries::Role;
use self::entries::{ENTRIES, Entry};
pub use self::model::{Feature, Model};
use super::starters::{FromSubsamples, GreedyMerge, InexactUpdate, ModeSearch, Overcluster};
use super::{Move, Starter};

/// The moves that call each of a likelihood's methods, so that a plugin is checked under each.
const ELEMENTARY: [&str; 6] = [
    "gibbs",
    "neal8",
    "split_merge",
    "birth_death",
    "neal2",
    "neal3",
];
/// With more, a large cluster that overclustering has cut in two could take long to mend.
const MOST_UNITS_TO_OVERCLUSTER: usize = 500;

/// The share of their allowances that most moves get in a large model.
const LARGE_SHARE: f64 = 0.15;

/// What an iteration applies, each with its rate. A fraction is a chance.
#[derive(Default)]
pub struct Mix {
    pub moves: Vec<(&'static str, Box<dyn Move>, f64)>,
    pub starters: Vec<(Box<dyn Starter>, f64)>,
}

/// The parts of a run that have a mix of their own.
#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    /// Exact moves at a power below 1.
    Tempered,
    /// The start of a large model's warm-up, in one iteration.
    Subsample,
    /// The start of any other: annealing, or else greedy merges.
    Start,
    /// In their place, for a large model whose chains come with a state: far more splits.
    Split,
    Overcluster,
    Search,
}

/// A move as a run takes it up. See [`Entry`].
#[derive(Clone)]
pub struct Planned {
    pub name: &'static str,
    pub role: Role,
    pub rate: f64,
    pub allowance: f64,
    pub good_acceptance: f64,
}

/// The catalogue as one model sees it.
#[derive(Clone)]
pub struct Catalogue {
    model: Model,
    pub plan: Vec<Planned>,
    /// Whether it starts from subsamples, since a power would need the collapsed sweep.
    pub is_large: bool,
    is_default: bool,
}

fn entry(name: &str) -> Result<&'static Entry, String> {
    // Files of format 2 may name this sweep over a few units.
    let name = if name == "focus" { "quick" } else { name };
    let found = ENTRIES.iter().find(|entry| entry.name == name);
    found.ok_or_else(|| format!("there is no move named '{name}'"))
}

impl Entry {
    fn unmet_need(&self, model: &Model) -> Option<&'static model::Need> {
        let mut known = self
            .needs
            .iter()
            .filter(|need| model.n_units > 0 || !need.takes_data);
        known.find(|need| !(need.is_met)(model))
    }

    /// Itself if the model allows it, or else its stand-in.
    fn resolve(&'static self, model: &Model) -> Result<&'static Self, String> {
        match (self.unmet_need(model), self.stand_in) {
            (None, _) => Ok(self),
            (Some(need), Some(other))
                if need.takes_data && entry(other)?.unmet_need(model).is_none() =>
            {
                entry(other)
            }
            (Some(need), _) => Err(format!("moves: '{}' {}", self.name, need.reason)),
        }
    }
}

impl Catalogue {
    pub fn names() -> impl Iterator<Item = &'static str> {
        ENTRIES.iter().map(|entry| entry.name)
    }

    pub fn role(name: &str) -> Option<Role> {
        entry(name).ok().map(|entry| entry.role)
    }

    /// With the moves whose needs the model meets, at their default rates.
    pub fn by_default(model: Model) -> Self {
        let planned = |entry: &Entry| {
            let rate = (entry.rate)(&model);
            let is_leading = entry.role == Role::Sweep && rate >= 1.0;
            // Among many units, only a collapsed sweep that opens passing clusters is often of use.
            let is_rare =
                model.is_large() && (entry.role != Role::Sweep || model.has(Feature::FineStart));
            let share = if is_rare { LARGE_SHARE } else { 1.0 };
            (rate > 0.0 && entry.unmet_need(&model).is_none()).then_some(Planned {
                name: entry.name,
                role: entry.role,
                rate,
                allowance: if is_leading {
                    0.0
                } else {
                    share * entry.allowance
                },
                good_acceptance: entry.good_acceptance,
            })
        };
        Self {
            plan: ENTRIES.iter().filter_map(planned).collect(),
            is_large: model.is_large(),
            is_default: true,
            model,
        }
    }

    /// With the user's moves, which are never tuned; or why they make no valid sampler.
    pub fn chosen(model: Model, moves: &[(String, Option<f64>)]) -> Result<Self, String> {
        let (mut plan, mut is_irreducible) = (Vec::new(), false);
        for (name, rate) in moves {
            let entry = entry(name)?;
            is_irreducible |= entry.resolve(&model)?.is_irreducible;
            let usual = if entry.is_walk {
                model.n_units.min(50)
            } else {
                1
            };
            plan.push(Planned {
                name: entry.name,
                role: entry.role,
                rate: rate.unwrap_or(usual as f64),
                allowance: 0.0,
                good_acceptance: 0.0,
            });
        }
        if !is_irreducible {
            return Err(
                "moves must hold a move that can reach every partition, such as 'gibbs'".into(),
            );
        }
        if model.has(Feature::Stayers) && plan.iter().all(|own| own.role != Role::Sweep) {
            return Err("moves: an Informed prior needs 'path' or a Gibbs sweep, since only those redraw who stays".into());
        }
        Ok(Self {
            model,
            plan,
            is_large: false,
            is_default: false,
        })
    }

    fn entries(&self) -> impl Iterator<Item = &'static Entry> {
        self.plan.iter().filter_map(|own| entry(own.name).ok())
    }

    /// A sentence for each move of the plan that another stands in for.
    pub fn stand_ins(&self) -> Vec<String> {
        let sentence = |entry: &Entry| {
            let (need, other) = (entry.unmet_need(&self.model)?, entry.stand_in?);
            Some(format!(
                "moves: '{}' {}, so '{other}' runs in its place",
                entry.name, need.reason
            ))
        };
        self.entries().filter_map(sentence).collect()
    }

    /// Whether a likelihood that could run either way should keep its clusters' parameters, if the
    /// moves that run from the start have a wish. One to integrate them out prevails.
    pub fn keeps_parameters(&self) -> Option<bool> {
        let is_heard = |entry: &&Entry| !self.is_default || entry.role == Role::Sweep;
        self.entries()
            .filter(is_heard)
            .filter_map(|entry| entry.keeps_parameters)
            .min()
    }

    pub fn starts_fine(&self) -> bool {
        self.model.has(Feature::FineStart)
    }

    pub fn anneals(&self) -> bool {
        !self.is_large && !self.starts_fine()
    }

    pub fn elementary(&self) -> impl Iterator<Item = &'static str> {
        let is_allowed =
            |name: &&str| entry(name).is_ok_and(|own| own.unmet_need(&self.model).is_none());
        ELEMENTARY.into_iter().filter(is_allowed)
    }

    /// Whether a warm-up of the moves at `rates` has the stage.
    pub fn has_stage(&self, stage: Stage, rates: &[(String, f64)]) -> bool {
        let model = &self.model;
        match stage {
            Stage::Overcluster => {
                self.is_default
                    && model.is_panel()
                    && model.is_quick()
                    && model.n_units <= MOST_UNITS_TO_OVERCLUSTER
            }
            Stage::Search => rates.iter().any(|(name, _)| name == "mode_jump"),
            Stage::Subsample | Stage::Split => self.is_large,
            Stage::Start => !self.is_large,
            Stage::Tempered => true,
        }
    }

    /// The moves at `rates`, as they run in a stage or while draws are kept.
    pub fn mix(&self, rates: &[(String, f64)], stage: Option<Stage>) -> Result<Mix, String> {
        let (mut entries, mut mix) = (Vec::new(), Mix::default());
        for (name, rate) in rates {
            entries.push((entry(name)?, *rate));
        }
        match stage {
            Some(Stage::Subsample) => {
                entries.clear();
                mix.starters.push((Box::new(FromSubsamples), 1.0));
            }
            Some(Stage::Start) if !self.anneals() => {
                mix.starters.push((Box::new(InexactUpdate), 1.0));
                // Flips of patches merge regions, and wait until their borders follow the data.
                if !self.model.has(Feature::Graph) {
                    mix.starters.push((Box::new(GreedyMerge::default()), 0.05));
                }
            }
            Some(Stage::Start | Stage::Tempered) => {
                let loses_a_sweep = entries
                    .iter()
                    .any(|(own, _)| own.role == Role::Sweep && !own.can_anneal);
                entries.retain(|(own, _)| {
                    own.can_anneal && !(loses_a_sweep && own.role == Role::Sweep)
                });
                if loses_a_sweep || entries.is_empty() {
                    entries.push((entry("gibbs")?, 1.0));
                }
                if stage == Some(Stage::Start) {
                    mix.starters.push((Box::new(InexactUpdate), 1.0));
                }
            }
            Some(Stage::Split) => entries.extend([
                (entry("split_merge")?, 0.5),
                (entry("refined_split_merge")?, 0.1),
            ]),
            Some(Stage::Overcluster) => mix.starters.push((Box::new(Overcluster), 1.0)),
            Some(Stage::Search) => {
                entries.retain(|(own, _)| own.name != "melt");
                // A search takes some 500 sweeps, and a quick iteration has three.
                let rate = if self.model.is_quick() { 0.12 } else { 0.04 };
                mix.starters.push((Box::new(ModeSearch), rate));
            }
            None => {}
        }
        for (entry, rate) in entries {
            let step = (entry.resolve(&self.model)?.make)(&self.model);
            mix.moves.push((entry.name, step, rate));
        }
        Ok(mix)
    }
}
