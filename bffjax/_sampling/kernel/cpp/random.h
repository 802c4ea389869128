// The random numbers of random.py: Philox4x32-10, and the Box-Muller transform.
#pragma once
#include <bit>
#include <numbers>

#include "rows.h"

constexpr uint32_t LOW_BITS = 1 << 14;
constexpr uint32_t UNIFORM_ROWS = 1 << 15;
constexpr uint32_t ROWS_OF_STRIP = 1 << 16;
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
  constexpr int WORDS = LANES / 4;  // in one vector
  for (int i = 0; i < LANES; i++) {
    const int vector = i / WORDS;
    const int interleaved = vector / 2 * 2 * WORDS + 2 * (i % WORDS) + vector % 2;
    found[i] = sizeof(T) == 8 ? i : interleaved;
  }
  return found;
}();

template <class T>
Words philox(const Source& source, uint32_t start, uint32_t row) {
  Words x{start, row + source.strip * ROWS_OF_STRIP, source.block, source.stream};
  for (int i = 0; i < 4; i++)
    x[0].v[i] += Vector<uint64_t>::load_unaligned(&POSITIONS<T>[i * LANES / 4]);
  for (int pair = 0; pair < 4; pair += 2)  // which fits in the registers
#pragma GCC unroll 10
    for (uint32_t round = 0; round < 10; round++) {
      const uint64_t k0 = source.key[0] + round * 0x9E3779B9;
      const uint64_t k1 = source.key[1] + round * 0xBB67AE85;
      for (int i = pair; i < pair + 2; i++) {
        const auto p0 = wide_product(x[0].v[i], 0xD2511F53);
        const auto p1 = wide_product(x[2].v[i], 0xCD9E8D57);
        x[0].v[i] = (p1 >> 32) ^ (x[1].v[i] ^ k0);
        x[1].v[i] = p1;
        x[2].v[i] = (p0 >> 32) ^ (x[3].v[i] ^ k1);
        x[3].v[i] = p0;
      }
    }
  return x;
}

// Four rows of variates on [-1, 1], and never 0. Float64 takes 32 further bits from a second
// counter.
inline void signed_uniforms(const Source& source, uint32_t start, uint32_t row, Row<float>* out) {
  for (const auto& word : philox<float>(source, start, row)) {
    for (int i = 0; i < 2; i++) {
      const auto both = (word.v[2 * i] & uint64_t{UINT32_MAX}) | (word.v[2 * i + 1] << 32);
      out->v[i] = xsimd::to_float(xsimd::bitwise_cast<int32_t>(both)) * 0x1p-31f + 0x1p-32f;
    }
    out++;
  }
}

inline void signed_uniforms(const Source& source, uint32_t start, uint32_t row, Row<double>* out) {
  const auto number = [](Vector<uint64_t> word) {  // as the last bits of 2^52
    return xsimd::bitwise_cast<double>((word & uint64_t{UINT32_MAX}) | uint64_t{0x433} << 52) -
           0x1p52;
  };
  const Words high = philox<double>(source, start, row);
  const Words low = philox<double>(source, start, row + LOW_BITS);
  for (int k = 0; k < 4; k++)
    for (int i = 0; i < 4; i++) {
      // Flipping the top bit and taking 2^31 away reads a word as signed.
      const auto whole = number(high[k].v[i] ^ uint64_t{1} << 31) - 0x1p31;
      const auto fraction = (number(low[k].v[i]) + 0.5) * 0x1p-32;
      out[k].v[i] = (whole + fraction) * 0x1p-31;
    }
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
  constexpr T WHOLE = Bits{1} << DIGITS;
  constexpr T BIAS = std::numeric_limits<T>::max_exponent - 1;
  constexpr Bits LEAST = std::bit_cast<Bits>(T(0.70710678));
  constexpr Bits ONE = std::bit_cast<Bits>(T(1));
  Row<T> e;
  Row<T> m;
  Row<T> sum;
  for (int i = 0; i < Row<T>::VECTORS; i++) {
    // The offset moves the mantissa from [1, 2) to [LEAST, 2 LEAST). The exponent's bits, put last
    // in those of WHOLE, become a number.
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
    const Row<T> radius = rows[r];
    const Row<T> angle = rows[r + 1];
    rows[r] = radius * quarter_sine(1 - 2 * abs(angle));
    rows[r + 1] = radius * quarter_sine(2 * abs(1 - abs(angle - T(0.5))) - 1);
  }
}

// The y above which a standard normal lies with the probability q. Halley's steps refine the
// formula 26.2.23 of Abramowitz and Stegun, each to the cube of its error.
template <class T>
Row<T> upper_quantile(const Row<T>& q) {
  const Row<T> tail = where_less(q, T(0.5), q, 1 - q) + T(1e-30);
  const Row<T> t = sqrt(-2 * positive_log(tail));
  const Row<T> above = 2.515517 + t * (0.802853 + t * 0.010328);
  const Row<T> below = 1 + t * (1.432788 + t * (0.189269 + t * 0.001308));
  Row<T> y = t - above / below;
  for (size_t step = 0; step < sizeof(T) / 4; step++) {
    const Row<T> miss = erfc(y * std::sqrt(0.5)) * 0.5 - tail;
    const Row<T> newton = miss * std::sqrt(2 * PI) * exp(y * y * 0.5);
    y += newton / (1 - y * newton * 0.5);
  }
  return where_less(q, T(0.5), y, 0 - y);
}
