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

// The first argument.
enum Setting : uint8_t { KEY_0, KEY_1, STREAM, COUNT, FACTORS, DIMENSION, STEPS, SETTINGS };

// Each thread has a copy.
template <class T>
struct Worker {
  Source source;
  int64_t count;  // of draws
  double floor;   // on the acceptance
  View<int64_t> blocks;
  View<double> attached;  // further rows that the program takes with the draws
  std::vector<Proposal<T>> factors;
  Program program;
  std::vector<T> strip;

  // The results. Without factors, `latent` is an input.
  View<T> latent;
  View<double> values;
  View<double> sums;
  View<int64_t> histograms;

  explicit Worker(Arguments given) {
    const int64_t* settings = given.take<int64_t>("settings", 1, SETTINGS)[0];
    source = {
        {uint32_t(settings[KEY_0]), uint32_t(settings[KEY_1])}, uint32_t(settings[STREAM]), 0, 0};
    count = settings[COUNT];
    floor = given.take<double>("floor", 1, 1)[0][0];
    blocks = given.take<int64_t>("blocks", 1);
    const int64_t most_draws = std::min<int64_t>(blocks.columns * BLOCK, INT32_MAX);
    require(count >= 0 && count <= most_draws, "a wrong number of draws");
    require(floor >= 1e-6, "a floor that would exhaust the positions of a strip");

    const int64_t dimension = settings[DIMENSION];
    int64_t drawn = 0;
    for (int64_t i = 0; i < settings[FACTORS]; i++) drawn += factors.emplace_back(given).size();
    require(dimension >= 0 && (!draws() || drawn == dimension), "factors of a wrong size");
    strip.resize(drawn * STRIDE);

    attached = given.take<double>("further inputs");
    program = Program(given, settings[STEPS], dimension + attached.rows);
    latent = given.take<T>("latent draws", dimension);
    values = given.take<double>("values", program.value_count);
    sums = given.take<double>("sums", 1, TALLY * factors.size() + program.sum_count);
    histograms = given.take<int64_t>("histograms", program.histogram_count, BINS);
    require(holds_all(attached) && holds_all(values), "too few columns");
    require(holds_all(latent) || (draws() && latent.columns == 0), "too few columns");
    require(given.next == given.end, "too many arguments");
  }

  bool draws() const { return !factors.empty(); }
  bool holds_all(const Array& array) const { return array.rows == 0 || array.columns >= count; }

  // The strip of `length` draws from the draw `first` on. It returns false if that stays
  // unfinished.
  bool do_strip(int64_t first, int length, double* own_sums, auto is_stopped) {
    Source own = source;
    own.block = blocks[0][first / BLOCK];
    own.strip = first % BLOCK / STRIP;
    T* rows = strip.data();
    for (Proposal<T>& factor : factors) {
      factor.fill(own, length, floor, rows, own_sums, is_stopped);
      if (own_sums[MISSING] > 0) return false;
      own.stream += FACTOR;
      rows += factor.size() * STRIDE;
      own_sums += TALLY;
    }
    if (draws() && latent.columns > 0)
      for (int64_t r = 0; r < latent.rows; r++)
        std::copy_n(&strip[r * STRIDE], length, latent[r] + first);
    const uint64_t index_in_sample = uint64_t{own.block} * BLOCK + first % BLOCK;
    if (!program.is_empty()) run_program(index_in_sample, first, length, own_sums);
    return true;
  }

  [[gnu::flatten]] void run_program(uint64_t index, int64_t first, int length, double* own_sums) {
    for (int i = 0; i < length; i += LANES) {
      const int valid = std::min(LANES, length - i);
      Row<double>* input = program.inputs();
      for (int64_t r = 0; r < latent.rows; r++) {
        const T* row = draws() ? &strip[r * STRIDE] : latent[r] + first;
        *input++ = widened(row + i, valid);
      }
      for (int64_t r = 0; r < attached.rows; r++)
        *input++ = widened(attached[r] + first + i, valid);
      program.run(source, index + i, valid, input, values, first + i);
    }
    program.finish_strip(length, own_sums);
  }

  void add_histograms() const {
    for (int64_t r = 0; r < histograms.rows; r++)
      for (int bin = 0; bin < BINS; bin++) histograms[r][bin] += program.histograms[r * BINS + bin];
  }
};

// Adds the strips' sums in the order of their turns, so that no bit depends on the threads.
class OrderedSums {
  View<double> totals;
  std::map<int64_t, std::vector<double>> waiting;
  int64_t next_turn = 0;

 public:
  explicit OrderedSums(View<double> totals) : totals(totals) { totals.fill(0); }

  void add(int64_t turn, std::vector<double> sums, int64_t last_turn) {
    waiting[turn] = std::move(sums);
    for (; next_turn <= last_turn && waiting.contains(next_turn); next_turn++) {
      for (int64_t i = 0; i < totals.columns; i++) totals[0][i] += waiting[next_turn][i];
      waiting.erase(next_turn);
    }
  }
};

// From the strip of one turn to that of the next. They lie far apart, or two threads would both
// clear each fresh page of the results. With no common divisor, every strip gets one turn.
inline int64_t leap_among(int64_t strips) {
  int64_t leap = strips * 5 / 13 + 1;
  while (std::gcd(leap, strips) > 1) leap++;
  return leap;
}

template <class T>
void share_out(Worker<T> first_worker, int64_t threads, Progress& progress) {
  const int64_t count = first_worker.count;
  const int64_t strips = (count + STRIP - 1) / STRIP;
  const int64_t leap = leap_among(strips);
  OrderedSums totals(first_worker.sums);
  first_worker.histograms.fill(0);
  std::atomic<int64_t> next = 0;
  std::mutex mutex;

  const auto work = [&](Worker<T>& worker) {
    for (int64_t turn = next++; turn < strips && turn <= progress.last; turn = next++) {
      const int64_t first = turn * leap % strips * STRIP;
      const int64_t length = std::min<int64_t>(STRIP, count - first);
      std::vector<double> sums(worker.sums.columns);
      const auto is_stopped = [&] { return turn > progress.last; };
      const bool finished = worker.do_strip(first, length, sums.data(), is_stopped);

      const std::scoped_lock lock(mutex);
      if (!finished && turn < progress.last) progress.last = turn;
      progress.done += length;
      totals.add(turn, std::move(sums), progress.last);
    }
    const std::scoped_lock lock(mutex);
    worker.add_histograms();
  };
  std::vector<std::future<void>> helpers;
  for (int64_t i = 1; i < std::min(threads, strips); i++)
    helpers.push_back(std::async([&work, worker = first_worker]() mutable { work(worker); }));
  work(first_worker);
  for (auto& helper : helpers) helper.get();

  // A traced call cannot raise, so its caller sees these arrays even if no draws were found.
  const bool has_given_up = count == 0 || (progress.last >= 0 && progress.last < strips);
  if (has_given_up && first_worker.draws()) {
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
    const bool is_single = count > 3 && arrays[count - 4].type == TYPE_LETTER<float>;
    const auto run = is_single ? do_task<float> : do_task<double>;
    run(task, {arrays, arrays + count}, threads, progress ? *progress : unwatched);
    return nullptr;
  } catch (const std::exception& error) {
    message = error.what();
    return message.c_str();
  }
}
