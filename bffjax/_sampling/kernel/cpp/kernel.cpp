// One call: for each strip of some blocks, make its draws or read them, and run a program on them
// while they are in cache. Threads share out the strips. native.py lists the arguments.
#include <atomic>
#include <future>
#include <map>
#include <mutex>
#include <numeric>

#include "cover.h"
#include "nearest.h"
#include "program.h"

constexpr uint32_t FACTOR = 32;  // Stream.FACTOR

// The caller may watch `done`, and stops the call by setting `last` to -1.
struct Progress {
  std::atomic<int64_t> done = 0;          // draws
  std::atomic<int64_t> last = INT64_MAX;  // the turn of the last strip that counts
};

// Each thread has a copy.
template <class T>
struct Worker {
  Source src;
  int64_t count;
  double floor;
  View<int64_t> blocks, histograms;
  View<double> more, values, sums;
  View<T> latent;
  std::vector<Proposal<T>> factors;
  std::vector<Program> program;
  std::vector<T> strip;

  explicit Worker(Arguments given) {
    const int64_t* settings = given.take<int64_t>("settings", 1, 7)[0];
    const int64_t factor_count = settings[4], dimension = settings[5], step_count = settings[6];
    src = {{uint32_t(settings[0]), uint32_t(settings[1])}, uint32_t(settings[2]), 0, 0};
    count = settings[3];
    floor = given.take<double>("floor", 1, 1)[0][0];
    blocks = given.take<int64_t>("blocks", 1);
    require(count >= 0 && count <= std::min<int64_t>(blocks.columns * BLOCK, INT32_MAX),
            "a wrong number of draws");
    require(floor >= 1e-6, "a floor that would exhaust the positions of a strip");
    int64_t drawn = 0;
    for (int64_t i = 0; i < factor_count; i++) drawn += factors.emplace_back(given).size();
    require(dimension >= 0 && (factors.empty() || drawn == dimension), "factors of a wrong size");
    strip.resize(drawn * STRIDE);
    more = given.take<double>("further inputs");
    const Program& own = program.emplace_back(given, step_count, dimension + more.rows);
    latent = given.take<T>("latent draws", dimension);
    values = given.take<double>("values", own.value_count);
    sums = given.take<double>("sums", 1, TALLY * factors.size() + own.sum_count);
    histograms = given.take<int64_t>("histograms", own.histogram_count, BINS);
    const auto holds_all = [&](const Array& array) {
      return array.rows == 0 || array.columns >= count;
    };
    const bool is_dropped = latent.columns == 0 && !factors.empty();
    require(holds_all(more) && holds_all(values) && (holds_all(latent) || is_dropped),
            "too few columns");
    require(given.next == given.end, "too many arguments");
  }

  // It returns false if the strip stays unfinished.
  bool do_strip(int64_t first, int length, double* own_sums, auto is_stopped) {
    Source own = src;
    own.block = blocks[0][first / BLOCK], own.strip = first % BLOCK / STRIP;
    T* rows = strip.data();
    for (Proposal<T>& factor : factors) {
      factor.fill(own, length, floor, rows, own_sums, is_stopped);
      if (own_sums[MISSING] > 0) return false;
      own.stream += FACTOR, rows += factor.size() * STRIDE, own_sums += TALLY;
    }
    for (int64_t r = 0; r < latent.rows && latent.columns > 0 && !factors.empty(); r++)
      std::copy_n(&strip[r * STRIDE], length, latent[r] + first);
    if (!program[0].is_empty())
      run_program(uint64_t{own.block} * BLOCK + first % BLOCK, first, length, own_sums);
    return true;
  }

  [[gnu::flatten]] void run_program(uint64_t index, int64_t first, int length, double* own_sums) {
    for (int i = 0; i < length; i += LANES) {
      const int valid = std::min(LANES, length - i);
      Row<double>* input = program[0].inputs();
      for (int64_t r = 0; r < latent.rows; r++)
        *input++ = widened(factors.empty() ? latent[r] + first + i : &strip[r * STRIDE + i], valid);
      for (int64_t r = 0; r < more.rows; r++) *input++ = widened(more[r] + first + i, valid);
      program[0].run(src, index + i, valid, input, values, first + i);
    }
    program[0].finish_strip(length, own_sums);
  }
};

template <class T>
void share_out(Worker<T> first_worker, int64_t threads, Progress& progress) {
  const int64_t count = first_worker.count, strips = (count + STRIP - 1) / STRIP;
  const View<double> totals = first_worker.sums;
  const View<int64_t> histograms = first_worker.histograms;
  totals.fill(0);
  histograms.fill(0);

  // Successive turns go to distant strips, or two threads would both clear each fresh page of the
  // results.
  int64_t leap = strips * 5 / 13 + 1;
  while (std::gcd(leap, strips) > 1) leap++;

  // Sums are added in turn, so no bit depends on the threads.
  std::map<int64_t, std::vector<double>> waiting;
  int64_t added = 0;
  std::atomic<int64_t> next = 0;
  std::mutex mutex;

  const auto work = [&](Worker<T>& worker) {
    for (int64_t turn = next++; turn < strips && turn <= progress.last; turn = next++) {
      const int64_t first = turn * leap % strips * STRIP;
      const int64_t length = std::min<int64_t>(STRIP, count - first);
      std::vector<double> sums(totals.columns);
      const auto is_stopped = [&] { return turn > progress.last; };
      const bool finished = worker.do_strip(first, length, sums.data(), is_stopped);
      const std::scoped_lock lock(mutex);
      if (!finished && turn < progress.last) progress.last = turn;
      progress.done += length;
      waiting[turn] = std::move(sums);
      for (; added <= progress.last && waiting.contains(added); waiting.erase(added++))
        for (int64_t i = 0; i < totals.columns; i++) totals[0][i] += waiting[added][i];
    }
    const std::scoped_lock lock(mutex);
    for (int64_t r = 0; r < histograms.rows; r++)
      for (int bin = 0; bin < BINS; bin++)
        histograms[r][bin] += worker.program[0].histograms[r * BINS + bin];
  };
  std::vector<std::future<void>> helpers;
  for (int64_t i = 1; i < std::min(threads, strips); i++)
    helpers.push_back(std::async([&work, worker = first_worker]() mutable { work(worker); }));
  work(first_worker);
  for (auto& helper : helpers) helper.get();

  // A traced call cannot raise, so its caller sees these arrays even if no draws were found.
  const bool has_given_up = count == 0 || (progress.last >= 0 && progress.last < strips);
  if (has_given_up && !first_worker.factors.empty()) {
    first_worker.latent.fill(NAN);
    first_worker.values.fill(NAN);
  }
}

template <class T>
void do_task(Task task, Arguments given, int64_t threads, Progress& progress) {
  require(threads > 0 && task <= NEAREST, "no threads, or an unknown task");
  if (task == COVER) return cover<T>(given);
  if (task == NEAREST) return find_nearest(given);
  share_out(Worker<T>(given), threads, progress);
}

// It returns a message if it fails. Where a task has candidates, the fourth array from the end has
// their precision.
extern "C" [[gnu::visibility("default")]] const char* bffjax_call(Task task, const Array* arrays,
                                                                  int64_t count, int64_t threads,
                                                                  Progress* progress) {
  static thread_local std::string message;
  try {
    Progress unwatched;
    const bool is_single = count > 3 && arrays[count - 4].type == 'f';
    const auto run = is_single ? do_task<float> : do_task<double>;
    run(task, {arrays, arrays + count}, threads, progress ? *progress : unwatched);
    return nullptr;
  } catch (const std::exception& error) {
    return (message = error.what()).c_str();
  }
}
