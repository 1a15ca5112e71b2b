//! The ways to build a partition block by block, up to the symmetries of the centre.
//!
//! A *state* says how many units each centre group has left. Groups with as many left are
//! interchangeable, so the counts are sorted. An *edge* takes out the block that holds the first
//! remaining unit, and stands for all blocks that take as many from each group.

use std::collections::HashMap;

use rand::seq::SliceRandom;

use crate::numeric::random::Rng;
use crate::numeric::special::{ln_choose, ln_factorial};
use crate::partition::{UNLABELLED, canonicalize};
use crate::{interrupt, memory};

#[derive(Clone, Copy)]
pub struct Edge {
    pub target: u32,
    pub size: u32,
    /// What the block adds to the distance.
    pub distance: f64,
    /// The log of the number of blocks that the edge stands for.
    pub log_count: f64,
}

/// What a run of equally large groups gives to a block.
struct Share {
    taken: Vec<u32>,
    log_count: f64,
}

/// The unlabelled units left, then the groups' counts in increasing order, without zeros.
type Counts = Vec<u32>;

/// A run of `groups` groups with `left` units each, and whether it holds the first unit.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Run {
    left: u32,
    groups: usize,
    leads: bool,
}

fn runs(counts: &[u32]) -> Vec<Run> {
    let mut runs = vec![Run {
        left: counts[0],
        groups: 1,
        leads: counts.len() == 1,
    }];
    if let [_, first, rest @ ..] = counts {
        runs.push(Run {
            left: *first,
            groups: 1,
            leads: true,
        });
        runs.extend(rest.chunk_by(|a, b| a == b).map(|run| Run {
            left: run[0],
            groups: run.len(),
            leads: false,
        }));
    }
    runs
}

fn shares(
    Run {
        left,
        groups,
        leads,
    }: Run,
) -> Vec<Share> {
    let skip = usize::from(leads);
    let (mut taken, mut shares) = (vec![skip as u32; groups], Vec::new());
    loop {
        let within: f64 = taken
            .iter()
            .map(|&v| ln_choose(left as usize - skip, v as usize - skip))
            .sum();
        let ties: f64 = taken
            .chunk_by(|a, b| a == b)
            .map(|tie| ln_factorial(tie.len()))
            .sum();
        shares.push(Share {
            taken: taken.clone(),
            log_count: within + ln_factorial(groups) - ties,
        });
        let Some(last) = taken.iter().rposition(|&v| v < left) else {
            return shares;
        };
        let raised = taken[last] + 1;
        taken[last..].fill(raised);
    }
}

/// About how many edges the graph has, without building it.
pub fn edge_count(group_sizes: &[u32], n_unlabelled: usize) -> f64 {
    let mut sizes = group_sizes.to_vec();
    sizes.sort_unstable_by(|a, b| b.cmp(a));
    let unlabelled = ((n_unlabelled + 1) * (n_unlabelled + 2) / 2) as f64;
    if sizes.iter().map(|&size| size as usize).sum::<usize>() > 5000 {
        return f64::INFINITY;
    }
    // Entry i sums, over the ways to give the i largest groups counts above `left`, their edges.
    let mut filled = vec![0.0; sizes.len() + 1];
    filled[0] = 1.0;
    for left in (1..=sizes[0]).rev() {
        let able = sizes.partition_point(|&size| size >= left);
        for end in (1..=able).rev() {
            let mut multisets = 1.0;
            for run in 1..=end {
                multisets *= (f64::from(left) + run as f64) / run as f64;
                filled[end] += if filled[end - run] > 0.0 {
                    filled[end - run] * multisets
                } else {
                    0.0
                };
            }
        }
    }
    filled.iter().sum::<f64>() * unlabelled
}

pub struct Graph {
    /// Each group's units, after the unlabelled ones.
    members: Vec<Vec<u32>>,
    states: Vec<Counts>,
    pub edges: Vec<Vec<Edge>>,
    /// The states by increasing number of units left; state 0, the whole, is last.
    pub order: Vec<usize>,
    shares: HashMap<Run, Vec<Share>>,
}

impl Graph {
    /// The distance is `split` × (Σf(centre) − Σf(cells)) + `merge` × (Σf(blocks) − Σf(cells)).
    pub fn new(groups: &[u32], f: &[f64], split: f64, merge: f64) -> Self {
        let mut members = vec![Vec::new()];
        for (unit, &group) in groups.iter().enumerate() {
            let index = if group == UNLABELLED {
                0
            } else {
                group as usize + 1
            };
            members.resize(members.len().max(index + 1), Vec::new());
            members[index].push(unit as u32);
        }
        members[1..].sort_by_key(Vec::len);
        let mut states: Vec<Counts> =
            vec![members.iter().map(|units| units.len() as u32).collect()];
        let mut known = HashMap::from([(states[0].clone(), 0)]);
        let (mut edges, mut all_shares, mut rest) = (Vec::new(), HashMap::new(), Vec::new());
        while let Some(counts) = states.get(edges.len()).cloned() {
            let runs = if counts == [0] {
                Vec::new()
            } else {
                runs(&counts)
            };
            runs.iter()
                .for_each(|&run| _ = all_shares.entry(run).or_insert_with(|| shares(run)));
            let options: Vec<&Vec<Share>> = runs.iter().map(|run| &all_shares[run]).collect();
            let n_edges = if runs.is_empty() {
                0
            } else {
                options.iter().map(|shares| shares.len()).product()
            };
            let edge = |index: usize| {
                let (mut size, mut log_count, mut cells, mut broken) = (0, 0.0, 0.0, 0.0);
                let mut unlabelled = 0;
                rest.clear();
                for (run, share) in runs.iter().zip(decode(&options, index)) {
                    log_count += share.log_count;
                    for &taken in &share.taken {
                        size += taken;
                        if rest.is_empty() {
                            unlabelled = taken;
                            rest.push(run.left - taken);
                            continue;
                        }
                        cells += f[taken as usize];
                        broken += f[run.left as usize]
                            - f[taken as usize]
                            - f[(run.left - taken) as usize];
                        rest.extend((taken < run.left).then_some(run.left - taken));
                    }
                }
                rest[1..].sort_unstable();
                let target = known.get(&rest).copied().unwrap_or_else(|| {
                    states.push(rest.clone());
                    known.insert(rest.clone(), known.len() as u32);
                    known.len() as u32 - 1
                });
                let distance = split * broken + merge * (f[(size - unlabelled) as usize] - cells);
                Edge {
                    target,
                    size,
                    distance,
                    log_count,
                }
            };
            interrupt::check();
            edges.push(memory::collect((0..n_edges).map(edge)));
        }
        let mut order: Vec<usize> = (0..states.len()).collect();
        order.sort_by_key(|&state| states[state].iter().sum::<u32>());
        Self {
            members,
            states,
            edges,
            order,
            shares: all_shares,
        }
    }

    pub fn units_left(&self, state: usize) -> usize {
        self.states[state].iter().sum::<u32>() as usize
    }

    /// Writes one of the partitions that a path of edges from state 0 stands for, uniformly.
    pub fn realize(&self, path: &[u32], labels: &mut [u32], rng: &mut Rng) {
        let mut pools = self.members.clone();
        let mut state = 0;
        for (block, &edge) in path.iter().enumerate() {
            pools[1..].shuffle(rng);
            pools[1..].sort_by_key(|pool| {
                if pool.is_empty() {
                    usize::MAX
                } else {
                    pool.len()
                }
            });
            let options: Vec<&Vec<Share>> = runs(&self.states[state])
                .iter()
                .map(|run| &self.shares[run])
                .collect();
            let taken = decode(&options, edge as usize).flat_map(|share| &share.taken);
            for (pool, &taken) in pools.iter_mut().zip(taken) {
                for _ in 0..taken {
                    labels[pool.swap_remove(crate::numeric::random::below(pool.len(), rng))
                        as usize] = block as u32;
                }
            }
            state = self.edges[state][edge as usize].target as usize;
        }
        canonicalize(labels);
    }
}

/// The share of each run in edge number `index`, which counts in mixed radix.
fn decode<'a>(options: &[&'a Vec<Share>], mut index: usize) -> impl Iterator<Item = &'a Share> {
    options.iter().map(move |shares| {
        let digit = index % shares.len();
        index /= shares.len();
        &shares[digit]
    })
}
