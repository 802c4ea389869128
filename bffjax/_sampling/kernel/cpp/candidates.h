// Candidates and their accept-reject step, as in candidates.py and in the symbols of
// docs/method.md.
#pragma once
#include "random.h"

// These three are as in blocks.py.
constexpr int BLOCK = 1 << 16;
constexpr int STRIP = 2048;
constexpr int BATCH = 64;
constexpr int STRIDE = STRIP + BATCH + 16;  // rows a power of two apart would evict each other
enum Tally : uint8_t { TRIED, P, P_SQUARED, MISSING, TALLY };

template <class T>
class Proposal {
  using Row = ::Row<T>;
  struct Ball {
    T room, lambda, kappa_prime;
    T width = 0, h = 0, cdf = 0, tail = 0;  // the `Radii`; a hard ball has no width
    std::vector<int> seen, unseen;          // rows of `spread`, and entries of a candidate
  };
  int64_t dimension;
  View<T> centre, from_kappa;
  Matrix<T> spread, whiten;
  std::vector<Ball> balls;
  std::vector<int> pulled;
  Rows<T> latent, uniform, shift, r_w;

  View<T> without_padding(Arguments& given, const std::string& name, int64_t rows) const {
    View<T> padded = given.take<T>(name, rows);
    require(dimension >= 0 && dimension <= padded.columns, name + " of a wrong shape");
    padded.columns = dimension;
    return padded;
  }

  // How far the squared radius of a soft ball lies above 1: `Radii.excess` of soft.py.
  [[gnu::noinline]] static Row excess(const Ball& ball, const Row& part, const Row& size,
                                      const Row& flip) {
    Row y = upper_quantile(size * ball.cdf);
    y = where_less(y, -ball.h, -ball.h, y);
    y = where_less(flip * ball.h, 0 - y, 0 - y, y);
    const Row in_tail = sqrt(ball.h * ball.h - 2 * positive_log(size));
    return ball.width * (ball.h + where_less(part, ball.tail, in_tail, y));
  }

  // The candidates from position `start` on go to `latent`. It returns their probabilities of
  // acceptance.
  Row propose(const Source& source, uint32_t start) {
    for (size_t r = 0; r < latent.size(); r += 4) signed_uniforms(source, start, r / 4, &latent[r]);
    for (size_t r = 0; r < uniform.size(); r += 4)
      signed_uniforms(source, start, UNIFORM_ROWS + r / 4, &uniform[r]);
    for (Row& each : uniform) each = abs(each);
    box_muller(latent.data(), size());

    // Propose u from the Gaussian. centre + shift is u on the seen rows, and R w_hat on the pulled
    // ones.
    spread.multiply(latent.data(), shift.data());
    Row ball_terms;
    for (size_t g = 0, count = balls.size(); g < count; g++) {
      const Ball& ball = balls[g];
      const Row* own = &uniform[1 + g];  // this ball's uniforms lie `count` rows apart
      Row rho = ball.room;
      if (ball.width > 0) rho += excess(ball, own[count], own[2 * count], own[3 * count]);
      for (int r : ball.seen) rho = rho - shift[r] * (2 * centre[0][r] + shift[r]);
      const Row outside = where_less(0, rho, 0, T(-1e30));
      rho = where_less(0, rho, rho, 1);
      ball_terms += outside - (ball.lambda + ball.kappa_prime) * rho;
      if (ball.unseen.empty()) continue;

      // Propose w uniformly: m normals over the length of m + 2 fill the m-ball.
      const T m = ball.unseen.size();
      Row squares = T(1e-30) - 2 * positive_log(own[0]);
      for (int j : ball.unseen) squares += latent[j] * latent[j];
      const Row scale = sqrt(rho / squares);
      for (int j : ball.unseen) latent[j] = latent[j] * scale;
      ball_terms += m * positive_log(rho * (ball.lambda / m)) + m;
    }

    // 2 log p(w) = the balls' terms - (|R (w - w_hat)|^2 - kappa |w|^2), and likewise for the
    // mirror image -w.
    whiten.multiply(latent.data(), r_w.data());
    Row direct_gap;
    Row mirror_gap;
    for (int r : pulled) {
      const Row x = r_w[r];
      const Row best = shift[r] + centre[0][r];
      const Row of_kappa = from_kappa[0][r] * x * x;
      direct_gap += (x - best) * (x - best) - of_kappa;
      mirror_gap += (x + best) * (x + best) - of_kappa;
    }
    const Row direct = exp((ball_terms - direct_gap) * 0.5) * 0.5;
    const Row mirror = exp((ball_terms - mirror_gap) * 0.5) * 0.5;

    // Accept w with probability p(w)/2, and -w with p(-w)/2.
    const Row sign = where_less(uniform[0], direct, 1, -1);
    for (const Ball& ball : balls)
      for (int j : ball.unseen) latent[j] = latent[j] * sign;
    return direct + mirror;
  }

 public:
  explicit Proposal(Arguments& given)
      : dimension(given.take<int64_t>("dimension", 1, 1)[0][0]),
        centre(given.take<T>("centre", 1)),
        from_kappa(given.take<T>("from_kappa", 1, centre.columns)),
        spread(without_padding(given, "spread", centre.columns)),
        whiten(without_padding(given, "whiten", centre.columns)) {
    const int64_t rows = centre.columns;
    const auto seen = given.take<T>("seen", ANY, rows);
    const int64_t count = seen.rows;
    const auto unseen = without_padding(given, "unseen", count);
    const auto room = given.take<T>("room", 1, count);
    const auto lambda = given.take<T>("lambda", 1, count);
    const auto kappa_prime = given.take<T>("kappa_prime", 1, count);
    const auto radii = given.take<T>("radii", ANY, count);
    const bool is_soft = radii.rows > 0;
    require(!is_soft || radii.rows == 4, "radii of a wrong shape");
    require(size() < LOW_BITS && count < LOW_BITS, "too large a proposal");

    for (int r = 0; r < rows; r++)
      if (from_kappa[0][r] != 0) pulled.push_back(r);
    balls.resize(count);
    for (int g = 0; g < count; g++) {
      Ball& ball = balls[g];
      ball.room = room[0][g];
      ball.lambda = lambda[0][g];
      ball.kappa_prime = kappa_prime[0][g];
      if (is_soft) {
        ball.width = radii[0][g];
        ball.h = radii[1][g];
        ball.cdf = radii[2][g];
        ball.tail = radii[3][g];
      }
      for (int r = 0; r < rows; r++)
        if (seen[g][r] != 0) ball.seen.push_back(r);
      for (int j = 0; j < size(); j++)
        if (unseen[g][j] != 0) ball.unseen.push_back(j);
    }
    // Random numbers come four rows at a time.
    latent.resize((size() + 3) / 4 * 4);
    uniform.resize((count * (is_soft ? 4 : 1) + 4) / 4 * 4);
    shift.resize(rows + Matrix<T>::SPARE);
    r_w.resize(shift.size());
  }

  int64_t size() const { return dimension; }

  // Fill the rows of `strip` with the first `wanted` accepted candidates, or give up as
  // `is_unfinished` does.
  [[gnu::flatten]] void fill(const Source& source, int wanted, double floor, T* strip,
                             double* tally, auto is_stopped) {
    int64_t found = 0;
    int64_t tried = 0;
    ::Row<double> sum;
    ::Row<double> sum_of_squares;
    const auto has_hope = [&] { return floor * double(tried) < double(found + 12); };
    while (found < wanted && has_hope() && !is_stopped())
      for (int done = 0; done < BATCH; done += LANES, tried += LANES) {
        Row p = propose(source, tried);
        const auto precise = widened(p.lanes());
        sum += precise;
        sum_of_squares += precise * precise;
        for (int i = 0; i < Row::VECTORS; i++) {
          const auto accepted = uniform[0].v[i] < p.v[i];
          pack(latent.data(), size(), i, accepted, strip + found, STRIDE);
          found += std::popcount(accepted.mask());
        }
      }
    tally[TRIED] = double(tried);
    tally[MISSING] = double(std::max<int64_t>(wanted - found, 0));
    for (int i = 0; i < LANES; i++) {
      tally[P] += sum.lanes()[i];
      tally[P_SQUARED] += sum_of_squares.lanes()[i];
    }
  }
};
