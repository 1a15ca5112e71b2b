//! Named columns of numbers: what a chain draws, and the state from which it can continue.

use crate::failure::{Failure, raise};
use crate::memory;

/// A tree of columns. Each part of a model writes to its own node.
#[derive(Clone, Debug, Default)]
pub struct Record {
    pub reals: Vec<(String, Vec<f64>)>,
    pub flags: Vec<(String, Vec<bool>)>,
    pub children: Vec<Record>,
}

fn column<'a, T>(columns: &'a mut Vec<(String, Vec<T>)>, name: &str) -> &'a mut Vec<T> {
    let index = columns
        .iter()
        .position(|(known, _)| known == name)
        .unwrap_or_else(|| {
            columns.push((name.to_owned(), Vec::new()));
            columns.len() - 1
        });
    &mut columns[index].1
}

fn append<T: Copy>(column: &mut Vec<T>, values: &[T]) {
    memory::reserve(column, values.len());
    column.extend_from_slice(values);
}

fn read<'a, T>(columns: &'a [(String, Vec<T>)], name: &str, len: usize) -> &'a [T] {
    match columns.iter().find(|(known, _)| known == name) {
        Some((_, values)) if values.len() == len => values,
        None if len == 0 => &[],
        _ => raise(Failure::State(name.to_owned())),
    }
}

impl Record {
    pub fn push(&mut self, name: &str, values: &[f64]) {
        append(column(&mut self.reals, name), values);
    }

    pub fn push_flags(&mut self, name: &str, values: &[bool]) {
        append(column(&mut self.flags, name), values);
    }

    pub fn child_mut(&mut self, index: usize) -> &mut Record {
        if self.children.len() <= index {
            self.children.resize_with(index + 1, Record::default);
        }
        &mut self.children[index]
    }

    /// The column `name`, which must hold `len` values.
    pub fn read(&self, name: &str, len: usize) -> &[f64] {
        read(&self.reals, name, len)
    }

    /// The column `name`, of whole rows of `width` values, or none.
    pub fn read_rows(&self, name: &str, width: usize) -> impl Iterator<Item = &[f64]> {
        let column = self.reals.iter().find(|(known, _)| known == name);
        let n_rows = column.map_or(0, |(_, values)| values.len() / width);
        self.read(name, n_rows * width).chunks(width)
    }

    pub fn read_flags(&self, name: &str, len: usize) -> &[bool] {
        read(&self.flags, name, len)
    }

    pub fn child(&self, index: usize) -> &Record {
        static EMPTY: Record = Record {
            reals: Vec::new(),
            flags: Vec::new(),
            children: Vec::new(),
        };
        self.children.get(index).unwrap_or(&EMPTY)
    }

    /// Row `row` of a record whose real columns all have `n_rows` rows of equal width.
    pub fn row(&self, row: usize, n_rows: usize) -> Record {
        let slice = |(name, values): &(String, Vec<f64>)| {
            let width = values.len() / n_rows;
            (name.clone(), values[row * width..][..width].to_vec())
        };
        Record {
            reals: self.reals.iter().map(slice).collect(),
            flags: Vec::new(),
            children: self
                .children
                .iter()
                .map(|child| child.row(row, n_rows))
                .collect(),
        }
    }
}
