//! A prior that a move can work out for itself.

use crate::eppf::PitmanYor;

/// A Pitman-Yor process at each time, with or without stayers.
pub struct Urn<'a> {
    pub base: PitmanYor,
    pub stays: Option<Stays<'a>>,
}

/// See [`super::informed`]. [`super::Prior::reset`] must follow a change of `stayed`.
pub struct Stays<'a> {
    pub center: &'a [u32],
    /// Whether each later time looks to the one before, rather than to the centre.
    pub is_chained: bool,
    /// By time and unit.
    pub chances: &'a [f64],
    pub eligible: &'a [bool],
    pub stayed: &'a mut [bool],
}
