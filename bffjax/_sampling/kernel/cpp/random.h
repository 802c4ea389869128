// The random numbers of random.py: Philox4x32-10, and the Box-Muller transform.
#pragma once
#include <bit>
#include <numbers>

#include "rows.h"

constexpr uint32_t LOW_BITS = 1 << 14, UNIFORM_ROWS = 1 << 15, ROWS_OF_STRIP = 1 << 16;
constexpr double PI = std::numbers::pi;

struct Source {
  uint32_t key[2], stream, block, strip;
};

// Four words for each lane of a Row. The upper half of each holds leftovers, which every use drops.
using Words = std::array<Row<uint64_t>, 4>;

// The position of each of those lanes. Two vectors of words are interleaved into one of floats.
template <class T>
constexpr auto POSITIONS = [] {
  std::array<uint64_t, LANES> found{};
  for (int i = 0, half = LANES / 4; i < LANES; i++)
    found[i] = sizeof(T) == 8 ? i : i / (2 * half) * 2 * half + i % half * 2 + i / half % 2;
  return found;
}();

template <class T>
Words philox(const Source& src, uint32_t start, uint32_t row) {
  Words x{start, row + src.strip * ROWS_OF_STRIP, src.block, src.stream};
  for (int i = 0; i < 4; i++)
    x[0].v[i] += Vector<uint64_t>::load_unaligned(&POSITIONS<T>[i * LANES / 4]);
  for (int pair = 0; pair < 4; pair += 2)  // which fits in the registers
#pragma GCC unroll 10
    for (uint32_t round = 0; round < 10; round++) {
      const uint64_t k0 = src.key[0] + round * 0x9E3779B9, k1 = src.key[1] + round * 0xBB67AE85;
      for (int i = pair; i < pair + 2; i++) {
        const auto p0 = wide_product(x[0].v[i], 0xD2511F53),
                   p1 = wide_product(x[2].v[i], 0xCD9E8D57);
        x[0].v[i] = (p1 >> 32) ^ (x[1].v[i] ^ k0), x[1].v[i] = p1;
        x[2].v[i] = (p0 >> 32) ^ (x[3].v[i] ^ k1), x[3].v[i] = p0;
      }
    }
  return x;
}

// Four rows of variates on [-1, 1], and never 0. Float64 takes 32 further bits from a second
// counter.
inline void signed_uniforms(const Source& src, uint32_t start, uint32_t row, Row<float>* out) {
  for (const auto& word : philox<float>(src, start, row)) {
    for (int i = 0; i < 2; i++) {
      const auto both = (word.v[2 * i] & uint64_t{UINT32_MAX}) | (word.v[2 * i + 1] << 32);
      out->v[i] = xsimd::to_float(xsimd::bitwise_cast<int32_t>(both)) * 0x1p-31f + 0x1p-32f;
    }
    out++;
  }
}

inline void signed_uniforms(const Source& src, uint32_t start, uint32_t row, Row<double>* out) {
  const auto number = [](Vector<uint64_t> word) {  // as the last bits of 2^52
    return xsimd::bitwise_cast<double>((word & uint64_t{UINT32_MAX}) | uint64_t{0x433} << 52) -
           0x1p52;
  };
  const Words high = philox<double>(src, start, row),
              low = philox<double>(src, start, row + LOW_BITS);
  for (int k = 0; k < 4; k++)
    for (int i = 0; i < 4; i++)
      out[k].v[i] = (number(high[k].v[i] ^ uint64_t{1} << 31) - 0x1p31 +
                     (number(low[k].v[i]) + 0.5) * 0x1p-32) *
                    0x1p-31;
}

// sin(pi x / 2) on [-1, 1], summed to the last bit.
template <class T>
Row<T> quarter_sine(const Row<T>& x) {
  static constexpr auto SERIES = [] {
    std::array<double, sizeof(T) == 4 ? 7 : 11> terms{PI / 2};
    for (int k = 1; k < int(terms.size()); k++)
      terms[k] = -terms[k - 1] * PI * PI / (8 * k * (2 * k + 1));
    return terms;
  }();
  Row<T> sum = T(SERIES.back());
  for (int k = SERIES.size() - 2; k >= 0; k--) sum = sum * (x * x) + T(SERIES[k]);
  return sum * x;
}

// The logarithm of x = 2^e m > 0, with m near 1. Without xsimd's special cases it takes half the
// time.
template <class T>
Row<T> positive_log(const Row<T>& x) {
  using Bits = xsimd::as_unsigned_integer_t<T>;
  constexpr int DIGITS = std::numeric_limits<T>::digits - 1;
  constexpr T WHOLE = Bits{1} << DIGITS, BIAS = std::numeric_limits<T>::max_exponent - 1;
  constexpr Bits LEAST = std::bit_cast<Bits>(T(0.70710678)), ONE = std::bit_cast<Bits>(T(1));
  Row<T> e, m, sum;
  for (int i = 0; i < Row<T>::VECTORS; i++) {
    const auto bits = xsimd::bitwise_cast<Bits>(x.v[i]) + (ONE - LEAST);
    e.v[i] = xsimd::bitwise_cast<T>(bits >> DIGITS | std::bit_cast<Bits>(WHOLE)) - (WHOLE + BIAS);
    m.v[i] = xsimd::bitwise_cast<T>((bits & (Bits(WHOLE) - 1)) + LEAST);
  }
  const Row<T> s = (m - 1) / (m + 1);  // log m = 2 atanh s
  for (int k = sizeof(T) == 4 ? 9 : 19; k > 0; k -= 2) sum = sum * (s * s) + T(2.0 / k);
  return e * std::numbers::ln2 + s * sum;
}

// Signed uniforms become standard normals, a pair of rows at a time.
template <class T>
void box_muller(Row<T>* rows, int64_t count) {
  for (int64_t r = 0; r < count; r += 2) rows[r] = sqrt(-2 * positive_log(abs(rows[r])));
  for (int64_t r = 0; r < count; r += 2) {
    const Row<T> radius = rows[r], angle = rows[r + 1];
    rows[r] = radius * quarter_sine(1 - 2 * abs(angle));
    rows[r + 1] = radius * quarter_sine(2 * abs(1 - abs(angle - T(0.5))) - 1);
  }
}

// The y above which a standard normal lies with the probability q. Halley's steps refine the
// formula 26.2.23 of Abramowitz and Stegun, each to the cube of its error.
template <class T>
Row<T> upper_quantile(const Row<T>& q) {
  const Row<T> tail = where_less(q, T(0.5), q, 1 - q) + T(1e-30), t = sqrt(-2 * positive_log(tail));
  Row<T> y = t - (2.515517 + t * (0.802853 + t * 0.010328)) /
                     (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)));
  for (size_t step = 0; step < sizeof(T) / 4; step++) {
    const Row<T> gap =
        (erfc(y * std::sqrt(0.5)) * 0.5 - tail) * std::sqrt(2 * PI) * exp(y * y * 0.5);
    y += gap / (1 - y * gap * 0.5);
  }
  return where_less(q, T(0.5), y, 0 - y);
}
