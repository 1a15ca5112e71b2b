//! Rows of binomial data, eight abreast, and the sums over them that the samplers need.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, MatRef, Par};

use super::indicators::Indicators;
use crate::numeric::lanes::{Lanes, WIDTH, larger, vectorized};
use crate::numeric::polya_gamma::draw_sums_in_place;
use crate::numeric::random::Rng;

/// Tiles of eight rows, column by column. Indicators and small counts take a byte each, which
/// keeps a large design in the cache.
enum Design {
    Bytes(Vec<[u8; WIDTH]>),
    Reals(Vec<[f64; WIDTH]>),
}

#[inline(always)]
fn widen<T: Copy + Into<f64>>(entries: &[T; WIDTH]) -> Lanes {
    let mut lanes = Lanes::splat(0.0);
    for (lane, &entry) in lanes.0.iter_mut().zip(entries) {
        *lane = entry.into();
    }
    lanes
}

/// Evaluates `$body`, in vector code, with `$tiles` iterating over the design's tiles.
macro_rules! with_tiles {
    ($block:expr, $tiles:ident => $body:expr) => {
        vectorized(
            #[inline(always)]
            || match &$block.design {
                Design::Bytes(entries) => {
                    let $tiles = entries.chunks_exact($block.width);
                    $body
                }
                Design::Reals(entries) => {
                    let $tiles = entries.chunks_exact($block.width);
                    $body
                }
            },
        )
    };
}

/// The last tile is filled up with rows that have no trials.
pub struct Block {
    design: Design,
    /// The same design in a form that is quicker where it applies.
    indicators: Option<Indicators>,
    width: usize,
    successes: Vec<Lanes>,
    trials: Vec<Lanes>,
}

/// A block's linear predictor without any intercept, and its exponential.
#[derive(Clone, Default)]
pub struct Predictor {
    logits: Vec<Lanes>,
    odds: Vec<Lanes>,
    is_moderate: bool,
}

/// Two odds within e^±MODERATE can be multiplied safely.
const MODERATE: f64 = 300.0;

impl Predictor {
    /// The odds in one tile, with the logit cut off at 700.
    #[inline(always)]
    fn odds(&self, tile: usize, intercept: f64, factor: f64) -> Lanes {
        if self.is_moderate && intercept.abs() < MODERATE {
            self.odds[tile] * factor
        } else {
            (self.logits[tile] + intercept)
                .map(|x| if x > 700.0 { 700.0 } else { x })
                .exp()
        }
    }
}

impl Block {
    /// Each row is (successes, trials, the design's `width` columns).
    pub fn new(rows: &[f64], width: usize) -> Self {
        let stride = width + 2;
        let tiles = rows.chunks(stride * WIDTH);
        let column = |tile: &[f64], j: usize| -> [f64; WIDTH] {
            std::array::from_fn(|lane| tile.get(lane * stride + j).copied().unwrap_or(0.0))
        };
        let entries = tiles
            .clone()
            .flat_map(|tile| (2..stride).map(move |j| column(tile, j)));
        let design = if entries.clone().flatten().all(|x| f64::from(x as u8) == x) {
            Design::Bytes(entries.map(|lanes| lanes.map(|x| x as u8)).collect())
        } else {
            Design::Reals(entries.collect())
        };
        let [successes, trials] =
            [0, 1].map(|j| tiles.clone().map(|tile| Lanes(column(tile, j))).collect());
        Self {
            design,
            indicators: Indicators::new(rows.len() / stride, width, |row, j| {
                rows[row * stride + 2 + j]
            }),
            width,
            successes,
            trials,
        }
    }

    pub fn n_tiles(&self) -> usize {
        self.trials.len()
    }

    /// The numbers of successes and of trials.
    pub fn totals(&self) -> [f64; 2] {
        [&self.successes, &self.trials].map(|tiles| tiles.iter().map(|tile| tile.sum()).sum())
    }

    pub fn predictor(&self, coefficients: &[f64]) -> Predictor {
        let zeros = || vec![Lanes::splat(0.0); self.n_tiles()];
        let (mut logits, mut odds, mut reach) = (zeros(), zeros(), Lanes::splat(0.0));
        let (paired, unpaired) = coefficients.as_chunks::<2>();
        if let Some(indicators) = &self.indicators {
            indicators.add_product(coefficients, Lanes::flatten_mut(&mut logits));
        } else {
            with_tiles!(self, tiles => for (tile, logit) in tiles.zip(&mut logits) {
                let (mut even, mut odd) = (Lanes::splat(0.0), Lanes::splat(0.0));
                for (columns, slopes) in tile.as_chunks::<2>().0.iter().zip(paired) {
                    even = even + widen(&columns[0]) * slopes[0];
                    odd = odd + widen(&columns[1]) * slopes[1];
                }
                if let [slope] = unpaired {
                    even = even + widen(&tile[self.width - 1]) * *slope;
                }
                *logit = even + odd;
            });
        }
        vectorized(
            #[inline(always)]
            || {
                for (odds, logit) in odds.iter_mut().zip(&logits) {
                    *odds = logit.exp();
                    reach = reach.zip(logit.map(f64::abs), larger);
                }
            },
        );
        Predictor {
            logits,
            odds,
            is_moderate: reach.largest() < MODERATE,
        }
    }

    /// The log likelihood, without binomial coefficients.
    pub fn log_likelihood(&self, predictor: &Predictor, intercept: f64) -> f64 {
        let factor = intercept.exp();
        vectorized(
            #[inline(always)]
            || {
                let mut total = Lanes::splat(0.0);
                for (tile, (&successes, &trials)) in
                    self.successes.iter().zip(&self.trials).enumerate()
                {
                    let logits = predictor.logits[tile] + intercept;
                    let cut_off = (logits - 700.0).map(|x| larger(x, 0.0));
                    let softplus = (predictor.odds(tile, intercept, factor) + 1.0).ln() + cut_off;
                    total = total + (successes * logits - trials * softplus);
                }
                total.sum()
            },
        )
    }

    /// Gives `visit` each tile's residuals and weights, the first and minus the second derivative
    /// of the log likelihood in the logit, and returns their sums. Mark `visit` `#[inline(always)]`.
    #[inline(always)]
    pub fn derivatives(
        &self,
        predictor: &Predictor,
        intercept: f64,
        mut visit: impl FnMut(usize, Lanes, Lanes),
    ) -> [f64; 2] {
        let factor = intercept.exp();
        vectorized(
            #[inline(always)]
            || {
                let (mut slope, mut curvature) = (Lanes::splat(0.0), Lanes::splat(0.0));
                for (tile, (&successes, &trials)) in
                    self.successes.iter().zip(&self.trials).enumerate()
                {
                    let odds = predictor.odds(tile, intercept, factor);
                    let failure = Lanes::splat(1.0) / (odds + 1.0);
                    let expected = trials * (odds * failure);
                    let (residuals, weights) = (successes - expected, expected * failure);
                    visit(tile, residuals, weights);
                    (slope, curvature) = (slope + residuals, curvature + weights);
                }
                [slope.sum(), curvature.sum()]
            },
        )
    }

    /// The same for the Gaussian likelihood that fresh Pólya-gamma variables give.
    pub fn augmented_derivatives(
        &self,
        predictor: &Predictor,
        intercept: f64,
        mut visit: impl FnMut(usize, Lanes, Lanes),
        rng: &mut Rng,
    ) -> [f64; 2] {
        let logits = || predictor.logits.iter().map(|&tile| tile + intercept);
        let mut weights: Vec<Lanes> = logits().collect();
        draw_sums_in_place(
            Lanes::flatten_mut(&mut weights),
            Lanes::flatten(&self.trials),
            rng,
        );
        let (mut slope, mut curvature) = (Lanes::splat(0.0), Lanes::splat(0.0));
        for (tile, (logits, &weights)) in logits().zip(&weights).enumerate() {
            let residuals = self.successes[tile] - self.trials[tile] * 0.5 - weights * logits;
            visit(tile, residuals, weights);
            (slope, curvature) = (slope + residuals, curvature + weights);
        }
        [slope.sum(), curvature.sum()]
    }

    /// Adds Xᵀ `values` to `out`.
    pub fn add_transposed_product(&self, values: &[Lanes], out: &mut [f64]) {
        if let Some(indicators) = &self.indicators {
            return indicators.add_transposed_product(Lanes::flatten(values), out);
        }
        let mut sums = vec![Lanes::splat(0.0); self.width];
        with_tiles!(self, tiles => for (tile, &values) in tiles.zip(values) {
            for (sum, column) in sums.iter_mut().zip(tile) {
                *sum = *sum + widen(column) * values;
            }
        });
        out.iter_mut()
            .zip(sums)
            .for_each(|(out, sum)| *out += sum.sum());
    }

    /// Adds the lower triangle of Xᵀ diag(`weights`) X to `out`.
    pub fn add_gram(&self, weights: &[Lanes], out: &mut Mat<f64>) {
        const TILES: usize = 32;
        if let Some(indicators) = &self.indicators {
            return indicators.add_gram(Lanes::flatten(weights), out);
        }
        let mut scaled = vec![[0.0; WIDTH]; TILES.min(weights.len()) * self.width];
        for (chunk, weights) in weights.chunks(TILES).enumerate() {
            with_tiles!(self, tiles => for (row, (tile, own)) in tiles.skip(chunk * TILES).zip(weights).enumerate() {
                let roots = own.map(f64::sqrt);
                for (j, column) in tile.iter().enumerate() {
                    scaled[j * weights.len() + row] = (widen(column) * roots).0;
                }
            });
            let n_rows = weights.len() * WIDTH;
            let rows = MatRef::from_column_major_slice(
                &scaled.as_flattened()[..n_rows * self.width],
                n_rows,
                self.width,
            );
            let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
            matmul(
                out.as_mut(),
                lower,
                Accum::Add,
                rows.transpose(),
                full,
                rows,
                full,
                1.0,
                Par::Seq,
            );
        }
    }
}
