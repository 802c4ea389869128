// Choosing the envelope of least mass. envelope/tuning.py takes the same steps, and explains them.
#pragma once
#include <numbers>

#include "dense.h"

constexpr double SMALLEST = 1e-4;
constexpr double LARGEST = 1e12;
constexpr double TOLERANCE = 4e-3;
constexpr int MAX_STEPS = 80;
constexpr double TWO_PI = 2 * std::numbers::pi;

// The tilted density of a soft ball's radius: `Radii` of soft.py.
struct Radius {
  double width, h, cdf, tail, log_mass;

  Radius(double width, double precision) : width(width), h(precision * width / 2) {
    cdf = std::erfc(-h / std::numbers::sqrt2) / 2;
    const double above = std::exp(-h * h / 2);
    const double whole = above + std::sqrt(TWO_PI) * h * cdf;
    tail = above / whole;
    log_mass = h * h / 2 + std::log(whole);
  }

  double mean() const { return 1 + width * (h + (1 - tail) / h); }
};

// `Reduced` of envelope/reduced.py, with the target and the widths of soft balls.
struct Problem {
  Dense matrix, target, free, basis, whitened;
  int size, dimension, balls;
  Numbers strength, soft;
  std::vector<int> owner;  // the ball of each axis

  explicit Problem(Arguments& given)
      : matrix(given.take<double>("matrix")),
        target(given.take<double>("target", 1, matrix.rows)),
        free(given.take<double>("free coordinates", ANY, matrix.columns)),
        basis(given.take<double>("basis", free.rows, free.columns)),
        whitened(given.take<double>("whitened rows", matrix.rows + free.rows, free.columns)),
        size(free.rows),
        dimension(free.columns) {
    require(matrix.rows > 0 && dimension > 0 && size >= dimension, "a problem of a wrong shape");
    const auto strengths = given.take<double>("strength", 1, size);
    strength.assign(strengths[0], strengths[0] + size);
    const auto flags = given.take<double>("owners", ANY, size);
    balls = int(flags.rows);
    require(balls > 0, "no balls");
    owner.resize(size);
    for (int g = 0; g < balls; g++)
      for (int k = 0; k < size; k++)
        if (flags[g][k] != 0) owner[k] = g;
    const auto widths = given.take<double>("widths", 1);
    require(widths.columns == 0 || widths.columns == balls, "widths of a wrong shape");
    soft.assign(widths[0], widths[0] + widths.columns);
  }

  // Axes that constraints tie come first. Each later one is a free coordinate by itself.
  int coordinate_of(int axis) const { return axis - (size - dimension); }
};

struct Tuning {
  std::vector<int> seen, unseen;  // axes
  Numbers m, lambda, kappa, kappa_prime;

  explicit Tuning(int balls) : m(balls), lambda(balls), kappa(balls), kappa_prime(balls) {}

  Numbers precision(const Problem& problem) const {
    Numbers found(problem.size);
    for (int k : seen) found[k] = lambda[problem.owner[k]] + kappa_prime[problem.owner[k]];
    for (int k : unseen) found[k] = kappa[problem.owner[k]];
    return found;
  }

  Radius radius(const Problem& problem, int g) const {
    return {problem.soft[g], lambda[g] + kappa_prime[g]};
  }

  double log_constant(const Problem& problem) const {
    double sum = 0;
    for (int g = 0; g < problem.balls; g++) {
      sum += (m[g] * std::log(std::max(m[g], 1.0) / lambda[g]) + lambda[g] - m[g]) / 2;
      sum += kappa_prime[g] / 2;
      // The volume of the unit m-ball over (2 pi)^(m/2) is 1/m!!, times sqrt(2/pi) if m is odd.
      for (int k = int(m[g]); k > 1; k -= 2) sum -= std::log(k);
      if (int(m[g]) % 2) sum += std::log(2 / std::numbers::pi) / 2;
      if (!problem.soft.empty()) sum += radius(problem, g).log_mass;
    }
    return sum;
  }
};

struct Assessment {
  double log_mass;
  Numbers lambda_step, kappa_step;
};

class Tuner {
  const Problem& problem;
  Dense curvature;  // of chi^2 / 2, in the free coordinates
  // The covariance and the mean along the axes, at a prior precision of 1.
  Dense standard;
  Dense standard_mean;
  Dense covariance, mean_row, inner, slope, line;  // the work space of `assess`

  // The likelihood times the envelope's prior goes to `covariance` and `mean_row`. Here the prior
  // is changed one axis at a time, which is cheaper than the inversion in tuning.py. It returns the
  // change of the log mass.
  double find_gaussian(const Numbers& precision) {
    covariance = standard;
    mean_row = standard_mean;
    line.clear(1, problem.size);
    double log_mass = 0;
    for (int k = 0; k < problem.size; k++) {
      const double added = precision[k] - 1;
      const double growth = 1 + added * covariance[k][k];
      const double gain = added / growth;
      const double mean = mean_row[0][k];
      log_mass -= (std::log(growth) + gain * mean * mean) / 2;
      line.copy_row(0, covariance, k);
      covariance.add_outer(-gain, line[0], line);
      mean_row.add(0, -gain * mean, line, 0);
    }
    return log_mass;
  }

  // The envelope is flat in w, so the Gaussian's width in w at a given u is divided out. It
  // returns the change of the log mass, and leaves that covariance in `inner`.
  double divide_out_unseen(const Tuning& tuning, const Numbers& precision) {
    const int count = int(tuning.unseen.size());
    inner.clear(count, count);
    for (int i = 0; i < count; i++) {
      const double* row = curvature[problem.coordinate_of(tuning.unseen[i])];
      for (int j = 0; j < count; j++) inner[i][j] = row[problem.coordinate_of(tuning.unseen[j])];
      inner[i][i] += precision[tuning.unseen[i]];
    }
    return invert(inner, line) / 2;
  }

  // Newton's step in log lambda, towards candidates that just fill each ball on average.
  Numbers lambda_step(const Tuning& tuning) {
    const int balls = problem.balls;
    const auto& owner = problem.owner;
    const double* mean = mean_row[0];
    Numbers filled(balls);
    slope.clear(balls, balls);
    for (int k : tuning.seen) {
      filled[owner[k]] += mean[k] * mean[k] + covariance[k][k];
      for (int j : tuning.seen)
        slope[owner[k]][owner[j]] += covariance[k][j] * (covariance[k][j] + 2 * mean[k] * mean[j]);
    }

    Numbers excess(balls);
    for (int g = 0; g < balls; g++) {
      const double room = tuning.m[g] / tuning.lambda[g];
      filled[g] += room;
      if (!problem.soft.empty()) {
        filled[g] -= tuning.radius(problem, g).mean() - 1;
        slope[g][g] += problem.soft[g] * problem.soft[g] / 2;
      }
      slope[g][g] += (room + std::max(1 - filled[g], 0.0) / 3 + 1e-12) / tuning.lambda[g];
      excess[g] = filled[g] > 1 ? filled[g] * std::log(filled[g]) : filled[g] - 1;
    }

    invert(slope, line);
    Numbers steps(balls);
    for (int g = 0; g < balls; g++) {
      double step = 0;
      for (int other = 0; other < balls; other++) step += slope[g][other] * excess[other];
      steps[g] = std::clamp(step / tuning.lambda[g], -3.0, 3.0);
    }
    return steps;
  }

  // The step in log kappa, towards a pull on w that equals its room.
  Numbers kappa_step(const Tuning& tuning) const {
    const double* mean = mean_row[0];
    Numbers pull(problem.balls);
    for (int i = 0; i < int(tuning.unseen.size()); i++) {
      const int k = tuning.unseen[i];
      pull[problem.owner[k]] += mean[k] * mean[k] + covariance[k][k] - inner[i][i];
    }
    Numbers steps(problem.balls);
    for (int g = 0; g < problem.balls; g++) {
      const double room = tuning.m[g] / tuning.lambda[g];
      const double ratio = std::max(pull[g], 1e-30) / std::max(room, 1e-30);
      steps[g] = std::clamp(std::log(ratio) / 2, -2.0, 2.0);
    }
    return steps;
  }

  Assessment assess(const Tuning& tuning) {
    const Numbers precision = tuning.precision(problem);
    double log_mass = tuning.log_constant(problem);
    log_mass += find_gaussian(precision);
    log_mass += divide_out_unseen(tuning, precision);
    return {log_mass, lambda_step(tuning), kappa_step(tuning)};
  }

  // `has_kappa_prime` may be raised: the mirror image covers only a weak pull, and no soft ball.
  Tuning start(double cut, bool& has_kappa_prime) const {
    Tuning tuning(problem.balls);
    Numbers weak(problem.balls);
    for (int k = 0; k < problem.size; k++) {
      const bool is_unseen = problem.coordinate_of(k) >= 0 && problem.strength[k] < cut;
      (is_unseen ? tuning.unseen : tuning.seen).push_back(k);
      if (!is_unseen) continue;
      tuning.m[problem.owner[k]] += 1;
      weak[problem.owner[k]] += problem.strength[k] * problem.strength[k];
    }
    double pull = 0;
    for (int g = 0; g < problem.balls; g++) {
      weak[g] = tuning.m[g] > 0 ? std::sqrt(weak[g]) + SMALLEST : 0;
      pull += weak[g];
    }
    has_kappa_prime = has_kappa_prime || pull > 0.95 || !problem.soft.empty();
    const double mirrored = (1 - pull * pull) / std::max(pull, SMALLEST);
    for (int g = 0; g < problem.balls; g++) {
      tuning.lambda[g] = 1.3 * tuning.m[g] + 0.5;
      tuning.kappa[g] = has_kappa_prime ? weak[g] : weak[g] * mirrored;
      tuning.kappa_prime[g] = has_kappa_prime ? weak[g] : 0;
    }
    return tuning;
  }

  // It improves `tuning` in place, and returns its log mass.
  double descend(Tuning& tuning, bool has_kappa_prime) {
    Assessment best = assess(tuning);
    Tuning trial = tuning;
    double length = 1;
    const auto moved = [&](double value, double step) {
      return std::clamp(value * std::exp(length * step), SMALLEST, LARGEST);
    };
    for (int count = 0; count < MAX_STEPS; count++) {
      for (int g = 0; g < problem.balls; g++) {
        trial.lambda[g] = moved(tuning.lambda[g], best.lambda_step[g]);
        if (has_kappa_prime && tuning.m[g] > 0)
          trial.kappa_prime[g] = trial.kappa[g] = moved(tuning.kappa[g], best.kappa_step[g]);
      }
      Assessment tried = assess(trial);
      const bool is_flat = std::abs(tried.log_mass - best.log_mass) < TOLERANCE * length;
      const bool is_better = tried.log_mass < best.log_mass;
      if (is_better) {
        tuning = trial;
        best = std::move(tried);
      }
      if (is_flat || length < 1e-3) break;
      length = is_better ? std::min(2 * length, 1.0) : length / 3;
    }
    return best.log_mass;
  }

 public:
  explicit Tuner(const Problem& problem)
      : problem(problem), curvature(problem.matrix.transposed() * problem.matrix) {
    const int rows = problem.matrix.rows;
    const int size = problem.size;
    const Dense data = problem.whitened.block(0, 0, rows, problem.dimension);
    const Dense axes = problem.whitened.block(rows, 0, size, problem.dimension);
    const Dense to_axes = axes.transposed();
    standard = axes * to_axes;
    standard_mean = problem.target * data * to_axes;
  }

  // Each row of `alternatives` is a cut, and whether it has kappa' = kappa.
  Tuning best_of(View<double> alternatives) {
    Tuning best(problem.balls);
    double least = INFINITY;
    for (int i = 0; i < alternatives.rows; i++) {
      bool has_kappa_prime = alternatives[i][1] != 0;
      Tuning tuning = start(alternatives[i][0], has_kappa_prime);
      const double log_mass = descend(tuning, has_kappa_prime);
      if (i == 0 || log_mass < least) best = std::move(tuning);
      if (log_mass < least) least = log_mass;
    }
    return best;
  }
};

// The paper's algorithm: a Gaussian of width `sigma` along every axis.
inline Tuning fixed_width(const Problem& problem, double sigma) {
  Tuning tuning(problem.balls);
  for (int k = 0; k < problem.size; k++) tuning.seen.push_back(k);
  std::fill(tuning.lambda.begin(), tuning.lambda.end(), 1 / (sigma * sigma));
  return tuning;
}
