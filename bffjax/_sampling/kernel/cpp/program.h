// Runs what program.py has recorded of a function of the draws, on a few draws at a time, so that
// all stays in cache. Register 0 holds ones, the next hold the inputs, and each step writes the
// registers after those of the last.
#pragma once
#include <span>

#include "candidates.h"

enum Operation : uint8_t {
  LINEAR,
  MULTIPLY,
  DIVIDE,
  SQRT,
  LOG,
  NORMALS,
  STORE,
  POWERS,
  PRODUCTS,
  HISTOGRAMS
};
constexpr int BINS = 2048;  // these two are as in batch.py
constexpr float SOFTNESS = 3;

class Program {
  struct Step {
    int64_t operation, results, stream, count;
    const int64_t* sources;  // `count` registers
    Matrix<double> matrix;
  };
  std::vector<Step> steps;
  Rows<double> registers, summed;
  std::vector<Vector<double>> partial_sums;
  std::vector<uint16_t> bins;  // of a strip's draws, which are counted one histogram at a time

  static Vector<double> total(const Row<double>& x) { return x.v[0] + x.v[1] + x.v[2] + x.v[3]; }

  Vector<double>* add_powers(int64_t count, Vector<double>* sum) {
    for (int64_t r = 0; r < count; r++, sum += 4) {
      const Row<double> x = summed[r], square = x * x;
      sum[0] += total(x), sum[1] += total(square), sum[2] += total(square * x),
          sum[3] += total(square * square);
    }
    return sum;
  }

  Vector<double>* add_products(int64_t count, Vector<double>* sum) {  // the lower triangle
    for (int64_t r = 0; r < count; sum += ++r) {
      const Row<double> a = summed[r], *b = summed.data();
      for (int64_t j = 0; j <= r; j++) sum[j] += total(a * b[j]);
    }
    return sum;
  }

  static void find_bins(const double* x, uint16_t* bin) {
    for (int i = 0; i < LANES; i++) {
      const float rough = float(x[i]),
                  place = rough / (std::abs(rough) + SOFTNESS) * (BINS / 2.f) + BINS / 2.f;
      bin[i] = uint16_t(std::min(BINS - 1.f, std::max(0.f, place)));  // in this order, NaN gives 0
    }
  }

 public:
  int64_t value_count = 0, sum_count = 0, histogram_count = 0;
  std::vector<uint32_t> histograms;

  Program(Arguments& given, int64_t step_count, int64_t inputs) {
    int64_t written = 1 + inputs;
    for (int64_t index = 0; index < step_count; index++) {
      const auto code = given.take<int64_t>("step", 1);
      require(code.columns >= 3 && code[0][0] >= LINEAR && code[0][0] <= HISTOGRAMS,
              "an unknown step");
      const int64_t operation = code[0][0], results = code[0][1], count = code.columns - 3,
                    *sources = code[0] + 3;
      for (int64_t r : std::span(sources, count))
        require(r >= 0 && r < written, "a wrong register");
      const int64_t due = operation >= STORE ? 0 : operation >= SQRT ? count : count / 2;
      const bool is_free = operation == LINEAR || (operation == NORMALS && results % 2 == 0);
      require(
          is_free ? results >= 0 && results <= INT32_MAX : operation != NORMALS && results == due,
          "a wrong step");
      const auto matrix = given.take<double>("matrix", operation == LINEAR ? results : 0, count);
      steps.push_back(
          {operation, results, code[0][2], count, sources, Matrix<double>(matrix, sources)});
      written += results;
      value_count += operation == STORE ? count : 0,
          histogram_count += operation == HISTOGRAMS ? count : 0;
      sum_count += operation == POWERS     ? 4 * count
                   : operation == PRODUCTS ? count * (count + 1) / 2
                                           : 0;
      summed.resize(std::max<size_t>(summed.size(), count));
    }
    registers.resize(written + Matrix<double>::SPARE, 1), partial_sums.resize(sum_count, 0);
    bins.resize(histogram_count * STRIP), histograms.resize(histogram_count * BINS);
  }

  bool is_empty() const { return steps.empty(); }
  Row<double>* inputs() { return &registers[1]; }

  // On `valid` draws, the first of which has this index in its sample. Its results go to `out`, and
  // to a `column`.
  void run(Source src, uint64_t index, int valid, Row<double>* out, View<double> values,
           int64_t column) {
    Vector<double>* sum = partial_sums.data();
    int64_t stored = 0, binned = 0;
    for (const Step& step : steps) {
      const auto x = [&](int64_t r) -> Row<double>& { return registers[step.sources[r]]; };
      const int64_t results = step.results, count = step.count;
      const auto each = [&](auto result) {
        for (int64_t r = 0; r < results; r++) out[r] = result(r);
      };
      switch (step.operation) {
        case LINEAR: step.matrix.multiply(registers.data(), out); break;
        case MULTIPLY: each([&](int64_t r) { return x(r) * x(results + r); }); break;
        case DIVIDE: each([&](int64_t r) { return x(r) / x(results + r); }); break;
        case SQRT: each([&](int64_t r) { return sqrt(x(r)); }); break;
        case LOG: each([&](int64_t r) { return log(x(r)); }); break;
        case NORMALS:
          src.stream = step.stream, src.block = index >> 32, src.strip = 0;
          for (int64_t r = 0; r < results; r += 2) {
            Row<float> pair[4];
            signed_uniforms(src, index, r / 2, pair), box_muller(pair, 2);
            out[r] = widened(pair[0].lanes()), out[r + 1] = widened(pair[1].lanes());
          }
          break;
        case STORE:
          for (int64_t r = 0; r < count; r++) store(x(r), valid, values[stored++] + column);
          break;
        case HISTOGRAMS:
          for (int64_t r = 0; r < count; r++)
            find_bins(x(r).lanes(), &bins[binned++ * STRIP + index % STRIP]);
          break;
        default:
          for (int64_t r = 0; r < count; r++)
            summed[r] = valid == LANES ? x(r) : widened(x(r).lanes(), valid);
          sum = step.operation == POWERS ? add_powers(count, sum) : add_products(count, sum);
      }
      out += results;
    }
  }

  void finish_strip(int length, double* sums) {
    for (auto& each : partial_sums) *sums++ = xsimd::reduce_add(each), each = 0;
    for (int64_t r = 0; r < histogram_count; r++)
      for (int i = 0; i < length; i++) histograms[r * BINS + bins[r * STRIP + i]]++;
  }
};
