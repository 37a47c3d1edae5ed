//! Small matrices: generators, catalogues and mixes, never bulk data.

use std::ops::{Index, IndexMut};

use super::{Field, FieldExt};

/// A row-major matrix. Indexing gives a row.
#[derive(Clone, PartialEq, Eq)]
pub struct Matrix {
    field: Field,
    height: usize,
    width: usize,
    elements: Vec<u64>,
}

impl Matrix {
    /// The matrix with `element(row, column)` in each place.
    pub fn from_fn(
        field: Field,
        height: usize,
        width: usize,
        mut element: impl FnMut(usize, usize) -> u64,
    ) -> Self {
        let elements = (0..height * width).map(|i| element(i / width, i % width)).collect();
        Self { field, height, width, elements }
    }

    /// The square matrix with ones on its diagonal.
    pub fn identity(field: Field, size: usize) -> Self {
        Self::from_fn(field, size, size, |row, column| u64::from(row == column))
    }

    /// The field of the elements.
    pub fn field(&self) -> Field {
        self.field
    }

    /// The number of rows.
    pub fn height(&self) -> usize {
        self.height
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.width
    }

    /// All the elements, row by row.
    pub fn elements(&self) -> &[u64] {
        &self.elements
    }

    /// Each row as symbols, which is the form that the kernels take coefficients in.
    pub fn packed_rows(&self) -> Vec<Vec<u8>> {
        self.rows().map(|row| self.field.pack(row)).collect()
    }

    /// The rows, from the top.
    pub fn rows(&self) -> impl Iterator<Item = &[u64]> {
        (0..self.height).map(|row| &self[row])
    }

    /// The chosen rows, in the order given.
    pub fn select(&self, rows: &[usize]) -> Self {
        Self::from_fn(self.field, rows.len(), self.width, |row, column| self[rows[row]][column])
    }

    /// The matrix whose rows are this one's columns.
    pub fn transpose(&self) -> Self {
        Self::from_fn(self.field, self.width, self.height, |row, column| self[column][row])
    }

    /// `self * right`
    pub fn times(&self, right: &Self) -> Self {
        let mut product = Self::from_fn(self.field, self.height, right.width, |_, _| 0);
        for row in 0..self.height {
            for (&factor, other) in self[row].iter().zip(right.rows()) {
                self.field.add_multiple(&mut product[row], factor, other);
            }
        }
        product
    }

    /// Brings the matrix to reduced row echelon form, and returns its pivot columns.
    pub fn reduce(&mut self) -> Vec<usize> {
        let field = self.field;
        let mut pivots = Vec::new();
        // The scratch row is a `Matrix`, so that it too is wiped when dropped.
        let mut spare = Self::from_fn(field, 1, self.width, |_, _| 0);
        let pivot_row = &mut spare[0];
        for column in 0..self.width {
            let top = pivots.len();
            let Some(found) = (top..self.height).find(|&row| self[row][column] != 0) else {
                continue;
            };
            let scale = field.inv(self[found][column]);
            for (scaled, &x) in pivot_row.iter_mut().zip(&self[found]) {
                *scaled = field.mul(x, scale);
            }
            self.elements.copy_within(top * self.width..(top + 1) * self.width, found * self.width);
            for row in 0..self.height {
                let factor = field.neg(self[row][column]);
                field.add_multiple(&mut self[row][column..], factor, &pivot_row[column..]);
            }
            self[top].copy_from_slice(pivot_row);
            pivots.push(column);
        }
        pivots
    }

    /// The inverse of a square matrix, if it has one.
    pub fn inverse(&self) -> Option<Self> {
        let size = self.height;
        let mut both = Self::from_fn(self.field, size, 2 * size, |row, column| {
            if column < size { self[row][column] } else { u64::from(column - size == row) }
        });
        let invertible = both.reduce().into_iter().eq(0..size);
        invertible.then(|| Self::from_fn(self.field, size, size, |r, c| both[r][size + c]))
    }
}

/// Wipes the elements, since a client's matrix may be a secret or give one away.
impl Drop for Matrix {
    fn drop(&mut self) {
        zeroize::Zeroize::zeroize(&mut self.elements[..]);
    }
}

impl Index<usize> for Matrix {
    type Output = [u64];

    fn index(&self, row: usize) -> &[u64] {
        &self.elements[row * self.width..][..self.width]
    }
}

impl IndexMut<usize> for Matrix {
    fn index_mut(&mut self, row: usize) -> &mut [u64] {
        &mut self.elements[row * self.width..][..self.width]
    }
}
