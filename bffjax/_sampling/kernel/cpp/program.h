// Runs what program.py has recorded of a function of the draws, on a few draws at a time, so that
// all stays in cache. Register 0 holds ones, the next hold the inputs, and each step writes the
// registers after those of the last.
#pragma once
#include <span>

#include "candidates.h"

enum Operation : uint8_t {
  // These write registers.
  LINEAR,    // a matrix times the sources
  MULTIPLY,  // the first half of the sources by the second
  DIVIDE,    // likewise
  SQRT,
  LOG,
  NORMALS,  // new standard normals, an even number of them
  // These give results.
  STORE,     // the values themselves
  POWERS,    // the sums of x, x^2, x^3 and x^4
  PRODUCTS,  // the sums of all products of two
  HISTOGRAMS
};
constexpr int BINS = 2048;  // these two are as in batch.py
constexpr float SOFTNESS = 3;

class Program {
  struct Step {
    int64_t operation;
    int64_t results;         // registers that it writes
    int64_t stream;          // of its random numbers
    int64_t count;           // of its sources
    const int64_t* sources;  // registers that it reads
    Matrix<double> matrix;
  };
  std::vector<Step> steps;
  Rows<double> registers;
  Rows<double> summed;  // the sources of a sum, with zeros beyond the last draw
  std::vector<Vector<double>> partial_sums;
  std::vector<uint16_t> bins;  // of a strip's draws, which are counted one histogram at a time

  static Vector<double> total(const Row<double>& x) { return x.v[0] + x.v[1] + x.v[2] + x.v[3]; }

  Vector<double>* add_powers(int64_t count, Vector<double>* sum) {
    for (int64_t r = 0; r < count; r++, sum += 4) {
      const Row<double> x = summed[r];
      const Row<double> square = x * x;
      sum[0] += total(x);
      sum[1] += total(square);
      sum[2] += total(square * x);
      sum[3] += total(square * square);
    }
    return sum;
  }

  Vector<double>* add_products(int64_t count, Vector<double>* sum) {  // the lower triangle
    const Row<double>* rows = summed.data();
    for (int64_t r = 0; r < count; r++) {
      const Row<double> row = rows[r];
      for (int64_t j = 0; j <= r; j++) sum[j] += total(row * rows[j]);
      sum += r + 1;
    }
    return sum;
  }

  // x / (|x| + SOFTNESS) maps the whole line to [-1, 1], which is divided evenly.
  static void find_bins(const double* x, uint16_t* bin) {
    for (int i = 0; i < LANES; i++) {
      const float rough = float(x[i]);
      const float place = rough / (std::abs(rough) + SOFTNESS) * (BINS / 2.f) + BINS / 2.f;
      bin[i] = uint16_t(std::min(BINS - 1.f, std::max(0.f, place)));  // in this order, NaN gives 0
    }
  }

  static bool is_valid(int64_t operation, int64_t results, int64_t sources) {
    const bool is_countable = results >= 0 && results <= INT32_MAX;
    switch (operation) {
      case LINEAR: return is_countable;
      case NORMALS: return is_countable && results % 2 == 0;
      case MULTIPLY:
      case DIVIDE: return results == sources / 2;
      case SQRT:
      case LOG: return results == sources;
      default: return results == 0;
    }
  }

  // A step is a row (operation, results, stream, sources...) and a matrix.
  static Step take_step(Arguments& given, int64_t written) {
    const auto code = given.take<int64_t>("step", 1);
    require(code.columns >= 3 && code[0][0] >= LINEAR && code[0][0] <= HISTOGRAMS,
            "an unknown step");
    const int64_t operation = code[0][0];
    const int64_t results = code[0][1];
    const int64_t stream = code[0][2];
    const int64_t* sources = code[0] + 3;
    const int64_t count = code.columns - 3;
    for (int64_t r : std::span(sources, count)) require(r >= 0 && r < written, "a wrong register");
    require(is_valid(operation, results, count), "a wrong step");
    const auto matrix = given.take<double>("matrix", operation == LINEAR ? results : 0, count);
    return {operation, results, stream, count, sources, Matrix<double>(matrix, sources)};
  }

  // They depend on a draw's index in its sample alone, and not on the strips.
  static void make_normals(Source source, const Step& step, uint64_t index, Row<double>* out) {
    source.stream = step.stream;
    source.block = index >> 32;
    source.strip = 0;
    for (int64_t r = 0; r < step.results; r += 2) {
      Row<float> rows[4];  // of which two are used
      signed_uniforms(source, index, r / 2, rows);
      box_muller(rows, 2);
      out[r] = widened(rows[0].lanes());
      out[r + 1] = widened(rows[1].lanes());
    }
  }

 public:
  int64_t value_count = 0;
  int64_t sum_count = 0;
  int64_t histogram_count = 0;
  std::vector<uint32_t> histograms;

  Program() = default;

  Program(Arguments& given, int64_t step_count, int64_t inputs) {
    int64_t written = 1 + inputs;
    for (int64_t index = 0; index < step_count; index++) {
      const Step& step = steps.emplace_back(take_step(given, written));
      written += step.results;
      if (step.operation == STORE) value_count += step.count;
      if (step.operation == HISTOGRAMS) histogram_count += step.count;
      if (step.operation == POWERS) sum_count += 4 * step.count;
      if (step.operation == PRODUCTS) sum_count += step.count * (step.count + 1) / 2;
      summed.resize(std::max<size_t>(summed.size(), step.count));
    }
    registers.resize(written + Matrix<double>::SPARE, 1);
    partial_sums.resize(sum_count, 0);
    bins.resize(histogram_count * STRIP);
    histograms.resize(histogram_count * BINS);
  }

  bool is_empty() const { return steps.empty(); }
  Row<double>* inputs() { return &registers[1]; }

  // On `valid` draws, the first of which has this index in its sample. Its results go to `out`, and
  // to a `column`.
  void run(Source source, uint64_t index, int valid, Row<double>* out, View<double> values,
           int64_t column) {
    Vector<double>* sum = partial_sums.data();
    int64_t stored = 0;
    int64_t binned = 0;
    for (const Step& step : steps) {
      const auto x = [&](int64_t r) -> Row<double>& { return registers[step.sources[r]]; };
      const int64_t results = step.results;
      const int64_t count = step.count;
      const auto each = [&](auto result) {
        for (int64_t r = 0; r < results; r++) out[r] = result(r);
      };
      switch (step.operation) {
        case LINEAR: step.matrix.multiply(registers.data(), out); break;
        case MULTIPLY: each([&](int64_t r) { return x(r) * x(results + r); }); break;
        case DIVIDE: each([&](int64_t r) { return x(r) / x(results + r); }); break;
        case SQRT: each([&](int64_t r) { return sqrt(x(r)); }); break;
        case LOG: each([&](int64_t r) { return log(x(r)); }); break;
        case NORMALS: make_normals(source, step, index, out); break;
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
    for (auto& partial : partial_sums) {
      *sums++ = xsimd::reduce_add(partial);
      partial = 0;
    }
    for (int64_t r = 0; r < histogram_count; r++)
      for (int i = 0; i < length; i++) histograms[r * BINS + bins[r * STRIP + i]]++;
  }
};
