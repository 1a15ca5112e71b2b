//! What the catalogue knows of a model: what its parts can do, and its size.

use std::sync::Arc;

use crate::moves::compact;

/// From so many units on, sweeps are blocked where they can be.
const FEWEST_TO_BLOCK: usize = 2000;

/// Something that a prior, or every likelihood of a model, has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Feature {
    /// The prior has a centre whose groups can move as wholes.
    Center,
    /// The prior has stay indicators.
    Stayers,
    /// The prior has groups made of clusters, whose state no landmark holds.
    Groups,
    /// The prior has a graph of neighbours.
    Graph,
    /// The prior has [`crate::prior::PlainWeights`].
    PlainWeights,
    /// The prior is a Dirichlet process, whose weights can be drawn.
    Atoms,
    /// The prior is an [`crate::prior::Urn`].
    Urn,
    /// The likelihood can integrate a cluster's parameters out, and draw them exactly.
    Conjugate,
    /// The likelihood has a [`crate::likelihood::capabilities::Marginal`].
    Marginal,
    /// The likelihood has a [`crate::likelihood::PredictiveForm`].
    PredictiveForm,
    /// The likelihood has [`crate::likelihood::Blocks`].
    Blocks,
    /// A unit says so little that a sweep given the clusters' parameters mixes well.
    LightUnits,
    /// A unit says so much that a cluster drawn from the prior never suits it.
    HeavyUnits,
    /// Splits propose parameters from a Laplace approximation, where sweeps have only the prior.
    Laplace,
    /// Clusters have many correlated columns, which one pass of a split divides badly.
    Correlated,
    /// Chains start from many small clusters of like units, which annealing would melt.
    FineStart,
}

impl Feature {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "center" => Self::Center,
            "graph" => Self::Graph,
            "groups" => Self::Groups,
            "stayers" => Self::Stayers,
            "plain_weights" => Self::PlainWeights,
            "atoms" => Self::Atoms,
            "urn" => Self::Urn,
            "conjugate" => Self::Conjugate,
            "marginal" => Self::Marginal,
            "predictive_form" => Self::PredictiveForm,
            "blocks" => Self::Blocks,
            "light_units" => Self::LightUnits,
            "heavy_units" => Self::HeavyUnits,
            "laplace" => Self::Laplace,
            "correlated" => Self::Correlated,
            "fine_start" => Self::FineStart,
            _ => return None,
        })
    }
}

#[derive(Clone, Default)]
pub struct Model {
    pub features: Vec<Feature>,
    /// 0 while the data are not known.
    pub n_units: usize,
    pub n_times: usize,
    /// Each unit's group in the centre.
    pub center: Option<Arc<[u32]>>,
}

impl Model {
    pub fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    pub fn is_light(&self) -> bool {
        self.has_columns() && self.has(Feature::LightUnits)
    }

    /// Whether its leading sweep weighs many units at once.
    pub fn is_large(&self) -> bool {
        let has_no_better =
            self.n_times == 1 && !(self.is_compact() && self.has(Feature::PredictiveForm));
        let is_informed = [
            Feature::Center,
            Feature::Graph,
            Feature::Groups,
            Feature::Stayers,
        ]
        .map(|own| self.has(own));
        self.n_units >= FEWEST_TO_BLOCK
            && self.has(Feature::Blocks)
            && (self.has(Feature::PlainWeights) || (is_informed.contains(&true) && has_no_better))
    }

    /// Whether Neal's algorithm 2 can run down columns of units.
    pub fn has_columns(&self) -> bool {
        self.has(Feature::PlainWeights) && self.has(Feature::Conjugate)
    }

    /// Whether it has a compact workspace at all, and whether that is quick.
    pub fn is_compact(&self) -> bool {
        let suits = self.has(Feature::PredictiveForm) || self.has(Feature::Marginal);
        suits && self.has(Feature::Urn) && (2..=compact::MOST_UNITS).contains(&self.n_units)
    }

    pub fn is_quick(&self) -> bool {
        self.is_compact() && self.has(Feature::PredictiveForm) && !self.is_large()
    }

    pub fn is_panel(&self) -> bool {
        self.has(Feature::Stayers) && self.n_times > 1
    }
}

/// What a move asks of a model.
pub struct Need {
    pub is_met: fn(&Model) -> bool,
    /// Whether that can be told only once the model has its data.
    pub takes_data: bool,
    /// The end of a sentence that starts with the move's name.
    pub reason: &'static str,
}

pub const CENTER: Need = Need {
    is_met: |model| model.has(Feature::Center),
    takes_data: false,
    reason: "moves the groups of a centre, so it needs a Centered prior",
};
pub const GRAPH: Need = Need {
    is_met: |model| model.has(Feature::Graph),
    takes_data: false,
    reason: "moves patches of neighbours, so it needs a Neighbors prior",
};
pub const STAYERS: Need = Need {
    is_met: |model| model.has(Feature::Stayers),
    takes_data: false,
    reason: "follows stayers, so it needs an Informed prior",
};
pub const CONJUGATE: Need = Need {
    is_met: |model| model.has(Feature::Conjugate),
    takes_data: false,
    reason: "integrates parameters out or draws them exactly, which needs a conjugate \
             likelihood; use 'gibbs' or 'neal8'",
};
pub const ATOMS: Need = Need {
    is_met: |model| model.has(Feature::Atoms) && model.has(Feature::Blocks),
    takes_data: true,
    reason: "needs a DirichletProcess prior and a built-in likelihood that can weigh many units \
             at once",
};
pub const BLOCKS: Need = Need {
    is_met: |model| model.has(Feature::Blocks),
    takes_data: true,
    reason: "needs a built-in likelihood that can weigh many units at once",
};
pub const COMPACT: Need = Need {
    is_met: Model::is_compact,
    takes_data: true,
    reason: "needs a conjugate likelihood or a plain HierarchicalGaussian, 2 to 20,000 units, and \
             an Informed prior with a DirichletProcess or PitmanYor base, a plain dependence and \
             no sure stayers",
};
pub const PINNABLE: Need = Need {
    is_met: |model| {
        let suits = !model.has(Feature::Stayers) || model.is_compact();
        suits
            && model.has(Feature::Marginal)
            && !model.has(Feature::Groups)
            && !model.has(Feature::Graph)
    },
    takes_data: true,
    reason: "needs a conjugate likelihood, and a prior other than Guided or Neighbors. Under an \
             Informed prior it also needs 2 to 20,000 units, a DirichletProcess or PitmanYor base, \
             a plain dependence and no sure stayers",
};
