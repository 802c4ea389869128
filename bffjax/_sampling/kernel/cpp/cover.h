// From a tuning to its envelope. envelope/proposal.py takes the same steps, and explains them.
#pragma once
#include "tuning.h"

// The matrix's columns in the order of the latent draws: the unseen coordinates, then the seen
// ones.
inline Dense in_latent_order(const Dense& matrix, const Problem& problem, const Tuning& tuning) {
  std::vector<int> order;
  order.reserve(tuning.unseen.size());
  for (int k : tuning.unseen) order.push_back(problem.coordinate_of(k));
  for (int j = 0; j < problem.dimension; j++)
    if (std::find(order.begin(), order.end(), j) == order.end()) order.push_back(j);
  Dense ordered(matrix.rows, matrix.columns);
  for (int r = 0; r < matrix.rows; r++)
    for (int j = 0; j < matrix.columns; j++) ordered[r][j] = matrix[r][order[j]];
  return ordered;
}

// The free coordinates are map * (z, 1), for a latent draw z.
struct Gaussian {
  Dense map;
  double log_mass;
};

inline Gaussian gaussian_of(const Dense& matrix, const Dense& free, const Problem& problem,
                            const Tuning& tuning) {
  const int dimension = problem.dimension;
  const int m = int(tuning.unseen.size());
  const int seen = dimension - m;
  const Numbers precision = tuning.precision(problem);
  Dense rows(matrix.rows + problem.size, dimension + 1);
  for (int r = 0; r < matrix.rows; r++) {
    std::copy_n(matrix[r], dimension, rows[r]);
    rows[r][dimension] = problem.target[0][r];
  }
  for (int k = 0; k < problem.size; k++) {
    std::copy_n(free[k], dimension, rows[matrix.rows + k]);
    rows.scale(matrix.rows + k, std::sqrt(precision[k]));
  }
  triangularise(rows, dimension + 1);

  // With the unseen coordinates first, the lower rows of R describe the seen ones on their own.
  const Dense width = upper_inverse(rows.block(m, m, seen, seen));
  const Dense centre = width * rows.block(m, dimension, seen, 1);
  const double misfit = rows[dimension][dimension];
  Gaussian found{Dense(dimension, dimension + 1),
                 (dimension * std::log(TWO_PI) - misfit * misfit) / 2};
  for (int j = 0; j < m; j++) found.map[j][j] = 1;
  for (int j = 0; j < seen; j++) {
    std::copy_n(width[j], seen, found.map[m + j] + m);
    found.map[m + j][dimension] = centre[j][0];
    found.log_mass += std::log(width[j][j]);
  }
  return found;
}

// The arrays of a `Proposal`, which start as zeros.
template <class T>
struct ProposalArrays {
  View<T> spread, centre, whiten, from_kappa, seen, unseen, room, lambda, kappa_prime, radii;

  ProposalArrays(Arguments& given, const Problem& problem)
      : spread(given.take<T>("spread")),
        centre(given.take<T>("centre", 1, spread.rows)),
        whiten(given.take<T>("whiten", spread.rows, spread.columns)),
        from_kappa(given.take<T>("from_kappa", 1, spread.rows)),
        seen(given.take<T>("seen", problem.balls, spread.rows)),
        unseen(given.take<T>("unseen", problem.balls, spread.columns)),
        room(given.take<T>("room", 1, problem.balls)),
        lambda(given.take<T>("lambda", 1, problem.balls)),
        kappa_prime(given.take<T>("kappa_prime", 1, problem.balls)),
        radii(given.take<T>("radii", problem.soft.empty() ? 0 : 4, problem.balls)) {
    require(spread.columns >= problem.dimension, "too narrow a proposal");
    for (const View<T>& each : {spread, centre, whiten, from_kappa, seen, unseen}) each.fill(0);
  }

  // `along_axes` * (z, 1) gives the component along each axis.
  void write_seen_rows(const Dense& along_axes, const Problem& problem, const Tuning& tuning) {
    const int dimension = problem.dimension;
    Numbers taken(problem.balls);
    Numbers variance(problem.balls);
    for (int r = 0; r < int(tuning.seen.size()); r++) {
      const double* row = along_axes[tuning.seen[r]];
      const int g = problem.owner[tuning.seen[r]];
      std::copy_n(row, dimension, spread[r]);
      centre[0][r] = T(row[dimension]);
      seen[g][r] = 1;
      taken[g] += row[dimension] * row[dimension];
      for (int j = 0; j < dimension; j++) variance[g] += row[j] * row[j];
    }
    for (int g = 0; g < problem.balls; g++) {
      const double left = 1 - taken[g];
      const double reach = std::sqrt(variance[g]);
      const double rounding = 8 * std::numeric_limits<T>::epsilon();
      room[0][g] = T(left - (rounding * (std::abs(left) + reach * (2 + reach)) + 1e-14));
    }
  }

  // `residuals` * (z, 1) is A b - y.
  void write_pulled_rows(Dense residuals, const Problem& problem, const Tuning& tuning) {
    const int dimension = problem.dimension;
    const int m = int(tuning.unseen.size());
    const int count = std::min(m, residuals.rows);
    Numbers root_kappa;
    for (int k : tuning.unseen) root_kappa.push_back(std::sqrt(tuning.kappa[problem.owner[k]]));
    for (int r = 0; r < residuals.rows; r++)
      for (int j = 0; j < m; j++) residuals[r][j] /= root_kappa[j];
    triangularise(residuals, m);
    Dense pulls = residuals.block(0, 0, count, m);
    Dense of_seen = residuals.block(0, m, count, dimension + 1 - m);
    orthogonalise_rows(pulls, of_seen);

    for (int i = 0; i < count; i++) {
      const double squared = pulls.dot(i, i);
      const double share = 1 / (1 + squared);
      if (squared < NEGLIGIBLE_SQUARE) continue;
      const int r = int(tuning.seen.size()) + i;
      const double factor = std::sqrt(share * squared);
      for (int j = 0; j < m; j++) whiten[r][j] = T(pulls[i][j] * root_kappa[j] / factor);
      for (int j = m; j < dimension; j++) spread[r][j] = T(-factor * of_seen[i][j - m]);
      centre[0][r] = T(-factor * of_seen[i][dimension - m]);
      from_kappa[0][r] = T(share);
    }
  }

  void write_balls(const Problem& problem, const Tuning& tuning) {
    for (int j = 0; j < int(tuning.unseen.size()); j++)
      unseen[problem.owner[tuning.unseen[j]]][j] = 1;
    for (int g = 0; g < problem.balls; g++) {
      lambda[0][g] = T(tuning.lambda[g]);
      kappa_prime[0][g] = T(tuning.kappa_prime[g]);
      if (problem.soft.empty()) continue;
      const Radius radius = tuning.radius(problem, g);
      int r = 0;
      for (double each : {radius.width, radius.h, radius.cdf, radius.tail}) radii[r++][g] = T(each);
    }
  }
};

// envelope/native.py lists the arguments.
template <class T>
void cover(Arguments given) {
  const Problem problem(given);
  const int dimension = problem.dimension;
  const auto alternatives = given.take<double>("alternatives", ANY, 2);
  const auto sigma = given.take<double>("sigma", 1, alternatives.rows == 0);
  const auto offset = given.take<double>("offset", 1, problem.size);
  const auto transform = given.take<double>("transform", problem.size, dimension);
  const auto log_mass = given.take<double>("log mass", 1, 1);
  ProposalArrays<T> proposal(given, problem);
  require(given.next == given.end, "too many arguments");

  const Tuning tuning =
      sigma.columns ? fixed_width(problem, sigma[0][0]) : Tuner(problem).best_of(alternatives);
  const size_t pulled = std::min<size_t>(tuning.unseen.size(), problem.matrix.rows);
  require(int64_t(tuning.seen.size() + pulled) <= proposal.spread.rows, "too low a proposal");

  const Dense matrix = in_latent_order(problem.matrix, problem, tuning);
  const Dense free = in_latent_order(problem.free, problem, tuning);
  const Gaussian gaussian = gaussian_of(matrix, free, problem, tuning);
  Dense residuals = matrix * gaussian.map;
  for (int r = 0; r < matrix.rows; r++) residuals[r][dimension] -= problem.target[0][r];
  proposal.write_seen_rows(free * gaussian.map, problem, tuning);
  proposal.write_pulled_rows(std::move(residuals), problem, tuning);
  proposal.write_balls(problem, tuning);

  const Dense to_b = in_latent_order(problem.basis, problem, tuning) * gaussian.map;
  for (int k = 0; k < problem.size; k++) {
    std::copy_n(to_b[k], dimension, transform[k]);
    offset[0][k] = to_b[k][dimension];
  }
  log_mass[0][0] = gaussian.log_mass + tuning.log_constant(problem);
}
