// A Row holds one number for each of a few candidates or draws, and acts like a row of the arrays
// in candidates.py. This file has all that depends on the instruction set.
#pragma once
#include <algorithm>
#include <array>
#include <vector>
#include <xsimd/xsimd.hpp>

#include "arrays.h"

template <class T>
using Vector = xsimd::batch<T>;
constexpr int LANES = 4 * Vector<double>::size;  // several vectors, which hide each other's latency

#define ELEMENTWISE(signature, expression)                      \
  [[gnu::always_inline]] friend Row signature {                 \
    Row result;                                                 \
    for (int i = 0; i < VECTORS; i++) result.v[i] = expression; \
    return result;                                              \
  }

template <class T>
struct Row {
  static constexpr int VECTORS = LANES / Vector<T>::size;
  std::array<Vector<T>, VECTORS> v;

  Row(T value = 0) { v.fill(value); }
  Row(const Row& other) { *this = other; }
  Row& operator=(const Row& other) {  // the default copies in halves, which stalls the next load
    for (int i = 0; i < VECTORS; i++) v[i] = other.v[i].data;
    return *this;
  }
  T* lanes() { return reinterpret_cast<T*>(v.data()); }
  ELEMENTWISE(operator+(const Row & a, const Row & b), a.v[i] + b.v[i])
  ELEMENTWISE(operator-(const Row & a, const Row & b), a.v[i] - b.v[i])
  ELEMENTWISE(operator*(const Row & a, const Row & b), a.v[i] * b.v[i])
  ELEMENTWISE(operator/(const Row & a, const Row & b), a.v[i] / b.v[i])
  ELEMENTWISE(abs(const Row& a), xsimd::abs(a.v[i]))
  ELEMENTWISE(sqrt(const Row& a), xsimd::sqrt(a.v[i]))
  ELEMENTWISE(log(const Row& a), xsimd::log(a.v[i]))
  ELEMENTWISE(exp(const Row& a), xsimd::exp(a.v[i]))
  ELEMENTWISE(erfc(const Row& a), xsimd::erfc(a.v[i]))
  ELEMENTWISE(where_less(const Row& a, const Row& b, const Row& then, const Row& otherwise),
              xsimd::select(a.v[i] < b.v[i], then.v[i], otherwise.v[i]))
  void operator+=(const Row& other) { *this = *this + other; }
};

template <class T>
using Rows = std::vector<Row<T>>;

// So many numbers as a Row of float64, with zeros after them.
template <class T>
Row<double> widened(const T* numbers, int count = LANES) {
  Row<double> row;
  __builtin_prefetch(numbers + 4 * LANES);
  if (count < LANES) {
    std::copy_n(numbers, count, row.lanes());
    return row;
  }
  for (int i = 0; i < 4; i++) row.v[i] = Vector<double>::load_unaligned(numbers + i * LANES / 4);
  return row;
}

inline void store(Row<double>& row, int count, double* to) {
#if XSIMD_WITH_AVX2  // results are not read again soon, so they go past the cache
  if (count == LANES && xsimd::is_aligned(to)) {
    for (int i = 0; i < LANES; i += 4) _mm256_stream_pd(to + i, _mm256_load_pd(row.lanes() + i));
    return;
  }
#endif
  std::copy_n(row.lanes(), count, to);
}

// The 64-bit product of the lower half of each lane with a word.
inline Vector<uint64_t> wide_product(Vector<uint64_t> x, uint32_t word) {
#if XSIMD_WITH_AVX512F
  return _mm512_mul_epu32(x, Vector<uint64_t>(word));
#elif XSIMD_WITH_AVX2
  return _mm256_mul_epu32(x, Vector<uint64_t>(word));
#elif XSIMD_WITH_NEON64
  return vmull_n_u32(vmovn_u64(x), word);
#else
  return (x & uint64_t{UINT32_MAX}) * uint64_t{word};
#endif
}

// Store the lanes that `keep` marks, of the vector i of each row, side by side. A whole vector is
// written.
template <class T>
void pack(const Row<T>* rows, int64_t count, int i, xsimd::batch_bool<T> keep, T* to,
          int64_t stride) {
#if XSIMD_WITH_AVX512F
  for (int64_t r = 0; r < count; r++)
    xsimd::compress(rows[r].v[i], keep).store_unaligned(to + r * stride);
#else  // there is no such instruction, so the order of the 32-bit words is looked up
  static constexpr auto ORDERS = [] {
    std::array<std::array<uint32_t, Vector<uint32_t>::size>, 1 << Vector<T>::size> orders{};
    for (size_t mask = 0; mask < orders.size(); mask++)
      for (size_t word = 0, found = 0; word < Vector<uint32_t>::size; word++)
        if (mask >> (word * 4 / sizeof(T)) & 1) orders[mask][found++] = word;
    return orders;
  }();
  const auto order = Vector<uint32_t>::load_unaligned(ORDERS[keep.mask()].data());
  for (int64_t r = 0; r < count; r++) {
    auto words = xsimd::bitwise_cast<uint32_t>(rows[r].v[i]);
#if XSIMD_WITH_AVX2
    words = _mm256_permutevar8x32_epi32(words, order);
#else
    words = xsimd::swizzle(words, order);
#endif
    xsimd::bitwise_cast<T>(words).store_unaligned(to + r * stride);
  }
#endif
}

// A matrix in bands of a few rows. Each band skips the columns in which it is zero.
template <class T>
class Matrix {
  static constexpr int BAND = sizeof(T) == 4 ? 4 : 3;  // the sums of a band stay in registers
  struct Column {
    int64_t source;
    std::array<T, BAND> weights;
  };
  std::vector<std::vector<Column>> bands;

 public:
  static constexpr int SPARE = BAND - 1;  // rows beyond its own that a product writes

  // Column j multiplies the row `sources[j]` of its argument; without `sources`, the row j.
  explicit Matrix(View<T> dense, const int64_t* sources = nullptr)
      : bands((dense.rows + SPARE) / BAND) {
    for (int64_t top = 0; top < dense.rows; top += BAND)
      for (int64_t j = 0; j < dense.columns; j++) {
        Column column{sources ? sources[j] : j, {}};
        for (int k = 0; k < BAND && top + k < dense.rows; k++)
          column.weights[k] = dense[top + k][j];
        if (column.weights != std::array<T, BAND>{}) bands[top / BAND].push_back(column);
      }
  }

  [[gnu::noinline]] void multiply(const Row<T>* x, Row<T>* product) const {
    for (const auto& band : bands) {
      Row<T> sums[BAND];
      for (const Column& column : band)
        for (int i = 0; i < Row<T>::VECTORS; i++)
          for (int k = 0; k < BAND; k++) sums[k].v[i] += column.weights[k] * x[column.source].v[i];
      for (const Row<T>& sum : sums) *product++ = sum;
    }
  }
};
