//! What the responses of a joint [`super::Product`] do together.

use super::{Likelihood, OtherColumns};
use crate::numeric::random::Rng;
use crate::partition::Clustering;
use crate::record::Record;

/// If member `index` can switch columns off, tells it how many the others have on.
pub fn share_relevance(members: &mut [Box<dyn Likelihood>], index: usize) {
    let all = members.iter_mut().filter_map(|member| member.relevance());
    let highest = all.map(|relevance| relevance.kind).max();
    let mut others = OtherColumns::default();
    for (_, member) in members
        .iter_mut()
        .enumerate()
        .filter(|&(other, _)| other != index)
    {
        if let Some(own) = member.relevance() {
            others.n_on += own.n_on();
            others.n_columns += own.is_on.len();
            others.is_anchored |= own.n_promising_on() > 0 && Some(own.kind) == highest;
        }
    }
    if let Some(relevance) = members[index].relevance() {
        relevance.others = others;
    }
}

/// A cluster's row has each member's parameters in turn. The other columns of member m start
/// with "m:".
pub fn record(
    members: &mut [Box<dyn Likelihood>],
    partition: &Clustering,
    record: &mut Record,
    rng: &mut Rng,
) {
    let mut rows = Vec::new();
    for (index, member) in members.iter_mut().enumerate() {
        let mut own = Record::default();
        member.record(partition, &mut own, rng);
        for (name, values) in own.reals {
            match name.as_str() {
                "clusters" => rows.push(values),
                "imputed" => {}
                _ => record.push(&format!("{index}:{name}"), &values),
            }
        }
    }
    for cluster in 0..partition.n_clusters() {
        for values in &rows {
            let width = values.len() / partition.n_clusters();
            record.push("clusters", &values[cluster * width..][..width]);
        }
    }
}
