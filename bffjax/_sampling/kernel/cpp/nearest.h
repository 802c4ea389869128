// The least chi^2 inside the balls, through its dual problem. nearest.py takes the same steps, and
// explains them.
#pragma once
#include "dense.h"

class DualProblem {
  static constexpr double SLACK = 1e-7;
  static constexpr double START = 0.1;
  static constexpr double GAP = 1e-7;
  static constexpr int STEPS = 200;
  static constexpr int LENGTHS = 12;
  Dense rows, surface, balls, give;
  int count;  // of balls

 public:
  struct Dual {
    Numbers multipliers, norms;
    Dense b, root;
    double value;

    bool is_moving(int g) const { return norms[g] > 1 || multipliers[g] > SLACK; }

    double gap() const {
      double largest = 0;
      for (int g = 0; g < int(norms.size()); g++)
        if (is_moving(g)) largest = std::max(largest, std::abs(norms[g] - 1));
      return largest;
    }

    bool is_better_than(const Dual& old) const {
      const bool is_as_high = value > old.value - 1e-12 * (1 + std::abs(old.value));
      return value > old.value || (is_as_high && gap() < old.gap() / 2);
    }
  };

  explicit DualProblem(Arguments& given)
      : rows(given.take<double>("rows")),
        surface(given.take<double>("surface", ANY, rows.columns - 1)),
        balls(given.take<double>("balls", ANY, surface.rows)),
        give(given.take<double>("give", 1, balls.rows)),
        count(balls.rows) {
    require(rows.rows > 0 && surface.columns > 0 && surface.rows >= surface.columns,
            "a problem of a wrong shape");
  }

  Dual at(const Numbers& multipliers) const {
    const int size = surface.rows;
    const int dimension = surface.columns;
    Dense stacked(rows.rows + size, dimension + 1);
    for (int r = 0; r < rows.rows; r++) stacked.copy_row(r, rows, r);
    for (int k = 0; k < size; k++) {
      double precision = 0;
      for (int g = 0; g < count; g++) precision += multipliers[g] * balls[g][k];
      std::copy_n(surface[k], dimension, stacked[rows.rows + k]);
      stacked.scale(rows.rows + k, std::sqrt(precision));
    }
    triangularise(stacked, dimension + 1);

    Dual dual{multipliers, Numbers(count), {}, {}, std::pow(stacked[dimension][dimension], 2)};
    dual.root = surface * upper_inverse(stacked.block(0, 0, dimension, dimension));
    dual.b = (dual.root * stacked.block(0, dimension, dimension, 1)).transposed();
    for (int g = 0; g < count; g++) {
      dual.value -= multipliers[g] * (1 + give[0][g] * multipliers[g] / 2);
      for (int k = 0; k < size; k++) dual.norms[g] += balls[g][k] * dual.b[0][k] * dual.b[0][k];
      dual.norms[g] -= give[0][g] * multipliers[g];
    }
    return dual;
  }

  // Newton's step, and each ball's own step.
  Dense steps(const Dual& dual) const {
    Dense pulls = balls;
    for (int g = 0; g < count; g++)
      for (int k = 0; k < balls.columns; k++) pulls[g][k] *= dual.is_moving(g) * dual.b[0][k];
    pulls = pulls * dual.root;

    Numbers norms(count);
    Numbers scale(count);
    Numbers wanted(count);
    for (int g = 0; g < count; g++) {
      norms[g] = std::max(dual.norms[g], give[0][g] > 0 ? 0.5 : 0);
      scale[g] = std::sqrt(2 * pulls.dot(g, g) + dual.is_moving(g) * give[0][g]) + 1e-150;
      wanted[g] = dual.is_moving(g) * 2 * norms[g] * (std::sqrt(norms[g]) - 1) / scale[g];
    }
    Dense curvature(count, count);
    Dense line;
    for (int g = 0; g < count; g++)
      for (int h = 0; h < count; h++)
        curvature[g][h] = g == h ? 1 + 1e-13 : 2 * pulls.dot(g, h) / scale[g] / scale[h];
    invert(curvature, line);

    Dense found(2, count);
    for (int g = 0; g < count; g++) {
      for (int h = 0; h < count; h++) found[0][g] += curvature[g][h] * wanted[h] / scale[g];
      found[1][g] = wanted[g] / scale[g];
      if (!(norms[g] > 1e-30)) found[0][g] = found[1][g] = -dual.multipliers[g];
    }
    return found;
  }

  // It returns false if no step is any better.
  bool advance(Dual& best) const {
    const Dense directions = steps(best);
    Numbers multipliers(count);
    for (int tried = 0; tried < 2 * LENGTHS; tried++) {
      const double length = std::ldexp(1.0, -2 * (tried / 2));
      for (int g = 0; g < count; g++)
        multipliers[g] = std::max(best.multipliers[g] + length * directions[tried % 2][g], SLACK);
      Dual trial = at(multipliers);
      if (!trial.is_better_than(best)) continue;
      best = std::move(trial);
      return true;
    }
    return false;
  }

  Dual ascend() const {
    Dual best = at(Numbers(count, START));
    for (int step = 0; step < STEPS && best.gap() >= GAP; step++)
      if (!advance(best)) break;
    return best;
  }
};

// nearest.py lists the arguments.
inline void find_nearest(Arguments given) {
  const DualProblem::Dual best = DualProblem(given).ascend();
  const auto write = [&](const std::string& name, const Dense& found) {
    const auto result = given.take<double>(name, found.rows, found.columns);
    for (int r = 0; r < found.rows; r++) std::copy_n(found[r], found.columns, result[r]);
  };
  const int64_t count = int64_t(best.norms.size());
  std::copy_n(best.multipliers.data(), count, given.take<double>("multipliers", 1, count)[0]);
  write("b", best.b);
  given.take<double>("value", 1, 1).fill(best.value);
  std::copy_n(best.norms.data(), count, given.take<double>("norms", 1, count)[0]);
  write("root", best.root);
  require(given.next == given.end, "too many arguments");
}
