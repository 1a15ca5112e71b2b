//! A plugin's log marginal as a list of arithmetic steps, worked out for eight rows at a time.

use crate::numeric::lanes::{Lanes, WIDTH, vectorized};
use crate::numeric::special::ln_gamma_lanes;

#[derive(Clone, Copy, Debug)]
pub enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Maximum,
    Log,
    Log1p,
    Exp,
    Sqrt,
    LogGamma,
}

/// The registers hold a row's statistics, then the constants, then the result of each step.
#[derive(Clone)]
pub struct Formula {
    width: usize,
    /// Each has the registers of its operands.
    steps: Vec<(Operation, usize, usize)>,
    result: usize,
    registers: Vec<Lanes>,
}

/// `value` where `x` is positive and no larger than `most`, and NaN elsewhere.
#[inline(always)]
fn where_positive(value: Lanes, x: Lanes, most: f64) -> Lanes {
    value.zip(x, |value, x| {
        if (x > 1e-290) & (x < most) {
            value
        } else {
            f64::NAN
        }
    })
}

impl Formula {
    pub fn new(
        width: usize,
        constants: &[f64],
        steps: Vec<(Operation, usize, usize)>,
        result: usize,
    ) -> Self {
        let mut registers = vec![Lanes::default(); width];
        registers.extend(constants.iter().map(|&constant| Lanes::splat(constant)));
        registers.resize(registers.len() + steps.len(), Lanes::default());
        Self {
            width,
            steps,
            result,
            registers,
        }
    }

    pub fn n_steps(&self) -> usize {
        self.steps.len()
    }

    /// Returns false if a value is not finite. Only the plugin knows what it should be then.
    pub fn evaluate(&mut self, rows: &[f64], out: &mut [f64]) -> bool {
        let Self {
            width,
            steps,
            result,
            registers,
        } = self;
        let first = registers.len() - steps.len();
        vectorized(
            #[inline(always)]
            || {
                for (rows, out) in rows.chunks(WIDTH * *width).zip(out.chunks_mut(WIDTH)) {
                    for (j, register) in registers[..*width].iter_mut().enumerate() {
                        let of = |lane: usize| rows[lane.min(out.len() - 1) * *width + j];
                        *register = Lanes(std::array::from_fn(of));
                    }
                    for (place, &(operation, a, b)) in steps.iter().enumerate() {
                        let (a, b) = (registers[a], registers[b]);
                        registers[first + place] = match operation {
                            Operation::Add => a + b,
                            Operation::Subtract => a - b,
                            Operation::Multiply => a * b,
                            Operation::Divide => a / b,
                            Operation::Power => a.zip(b, f64::powf),
                            Operation::Maximum => {
                                a.zip(b, |a, b| if a > b || a.is_nan() { a } else { b })
                            }
                            Operation::Log => where_positive(a.ln(), a, f64::MAX),
                            Operation::Log1p => a.map(f64::ln_1p),
                            Operation::Exp => a.map(f64::exp),
                            Operation::Sqrt => a.map(f64::sqrt),
                            Operation::LogGamma => where_positive(ln_gamma_lanes(a), a, 1e29),
                        };
                    }
                    for (out, &value) in out.iter_mut().zip(&registers[*result].0) {
                        *out = value;
                    }
                }
            },
        );
        out.iter().all(|value| value.is_finite())
    }
}
