// Small dense matrices in float64, and the three factorisations that an envelope needs.
#pragma once
#include <cmath>

#include "rows.h"

using Numbers = std::vector<double>;

// Each row is padded with zeros to whole vectors, so that an operation on rows needs no remainder.
class Dense {
  static constexpr int WIDTH = Vector<double>::size;
  int vectors = 0;  // in a row
  std::vector<Vector<double>> storage;

  Vector<double>* row(int r) { return storage.data() + std::ptrdiff_t{r} * vectors; }
  const Vector<double>* row(int r) const { return storage.data() + std::ptrdiff_t{r} * vectors; }

 public:
  int rows = 0, columns = 0;

  Dense() = default;
  Dense(int height, int width) { clear(height, width); }

  explicit Dense(View<double> given) : Dense(int(given.rows), int(given.columns)) {
    for (int r = 0; r < rows; r++) std::copy_n(given[r], columns, (*this)[r]);
  }

  // Zeros of a new shape, in the same memory if they fit.
  void clear(int height, int width) {
    rows = height;
    columns = width;
    vectors = (columns + WIDTH - 1) / WIDTH;
    storage.assign(size_t(rows) * vectors, Vector<double>(0.0));
  }

  double* operator[](int r) { return reinterpret_cast<double*>(row(r)); }
  const double* operator[](int r) const { return reinterpret_cast<const double*>(row(r)); }

  // Row r gains `factor` times a row of a matrix with as many columns.
  void add(int r, double factor, const Dense& other, int source) {
    Vector<double>* to = row(r);
    const Vector<double>* from = other.row(source);
    for (int i = 0, count = vectors; i < count; i++) to[i] += factor * from[i];
  }

  // Each row r gains factor * weights[r] times the one row of `line`.
  void add_outer(double factor, const double* weights, const Dense& line) {
    Vector<double>* start = storage.data();
    const int count = vectors;
    const int height = rows;
    for (int i = 0; i < count; i++) {
      const Vector<double> scaled = factor * line.row(0)[i];
#pragma GCC unroll 4
      for (int r = 0; r < height; r++) start[r * count + i] += weights[r] * scaled;
    }
  }

  void copy_row(int r, const Dense& other, int source) {
    for (int i = 0, count = vectors; i < count; i++) row(r)[i] = other.row(source)[i].data;
  }

  void scale(int r, double factor) {
    Vector<double>* to = row(r);
    for (int i = 0, count = vectors; i < count; i++) to[i] *= factor;
  }

  double dot(int r, int other) const {
    Vector<double> sum(0.0);
    for (int i = 0; i < vectors; i++) sum += row(r)[i] * row(other)[i];
    return xsimd::reduce_add(sum);
  }

  void rotate(int r, int other, double cosine, double sine) {
    Vector<double>* a = row(r);
    Vector<double>* b = row(other);
    for (int i = 0, count = vectors; i < count; i++) {
      const Vector<double> turned = cosine * a[i] - sine * b[i];
      b[i] = sine * a[i] + cosine * b[i];
      a[i] = turned;
    }
  }

  Dense block(int top, int left, int height, int width) const {
    Dense part(height, width);
    for (int r = 0; r < height; r++) std::copy_n((*this)[top + r] + left, width, part[r]);
    return part;
  }

  Dense transposed() const {
    Dense result(columns, rows);
    for (int r = 0; r < rows; r++)
      for (int j = 0; j < columns; j++) result[j][r] = (*this)[r][j];
    return result;
  }

  friend Dense operator*(const Dense& a, const Dense& b) {
    Dense product(a.rows, b.columns);
    for (int r = 0; r < a.rows; r++)
      for (int k = 0; k < a.columns; k++)
        if (a[r][k] != 0) product.add(r, a[r][k], b, k);
    return product;
  }
};

// Invert a positive definite matrix in place, by sweeping each row. It returns the log determinant.
inline double invert(Dense& a, Dense& line) {
  line.clear(1, a.columns);
  double log_determinant = 0;
  for (int k = 0; k < a.rows; k++) {
    const double pivot = a[k][k];
    log_determinant += std::log(pivot);
    line.copy_row(0, a, k);
    a.add_outer(-1 / pivot, line[0], line);
    for (int r = 0; r < a.rows; r++) a[r][k] = a[k][r] = line[0][r] / pivot;
    a[k][k] = -1 / pivot;
  }
  for (int r = 0; r < a.rows; r++) a.scale(r, -1);
  return log_determinant;
}

// Householder's QR decomposition of the first `count` columns, in place. The later columns are
// multiplied by Q^T, and the diagonal of R is not negative.
inline void triangularise(Dense& a, int count) {
  Dense image(1, a.columns);
  for (int k = 0; k < std::min(count, a.rows); k++) {
    double squared = 0;
    for (int r = k; r < a.rows; r++) squared += a[r][k] * a[r][k];
    if (squared == 0) continue;
    const double length = std::copysign(std::sqrt(squared), a[k][k]);

    // Reflect along v, which is column k with `length` added to its first entry.
    const double first = a[k][k] + length;
    std::fill_n(image[0], a.columns, 0);
    image.add(0, first, a, k);
    for (int r = k + 1; r < a.rows; r++)
      if (a[r][k] != 0) image.add(0, a[r][k], a, r);
    image.scale(0, 1 / (length * first));
    a.add(k, -first, image, 0);
    for (int r = k + 1; r < a.rows; r++)
      if (a[r][k] != 0) {
        a.add(r, -a[r][k], image, 0);
        a[r][k] = 0;
      }
    if (length > 0) a.scale(k, -1);
  }
}

// The inverse of an upper triangular matrix.
inline Dense upper_inverse(const Dense& upper) {
  Dense inverse(upper.rows, upper.rows);
  for (int r = upper.rows - 1; r >= 0; r--) {
    inverse[r][r] = 1;
    for (int k = r + 1; k < upper.rows; k++) inverse.add(r, -upper[r][k], inverse, k);
    inverse.scale(r, 1 / upper[r][r]);
  }
  return inverse;
}

// A singular value decomposition a = U S V^T, by Jacobi's rotations of pairs of rows. It leaves
// S V^T in `a`, and multiplies `companion` by U^T. Singular values below 1e-12 count as 0.
constexpr double NEGLIGIBLE_SQUARE = 1e-24;

inline void orthogonalise_rows(Dense& a, Dense& companion) {
  bool has_rotated = true;
  for (int sweep = 0; sweep < 60 && has_rotated; sweep++) {
    has_rotated = false;
    for (int gap = 1; gap < a.rows; gap++)
      for (int r = 0, other = gap; other < a.rows; r++, other++) {
        const double first = a.dot(r, r);
        const double second = a.dot(other, other);
        const double overlap = a.dot(r, other);
        if (!(overlap * overlap > 1e-27 * first * second)) continue;
        if (std::min(first, second) < NEGLIGIBLE_SQUARE) continue;
        const double half = (second - first) / 2;
        const double root = std::sqrt(half * half + overlap * overlap);
        const double tangent = overlap / (half + std::copysign(root, half));
        const double cosine = 1 / std::sqrt(1 + tangent * tangent);
        a.rotate(r, other, cosine, cosine * tangent);
        companion.rotate(r, other, cosine, cosine * tangent);
        has_rotated = true;
      }
  }
}
