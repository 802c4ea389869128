// What is compiled once, for any processor: the choice of an instruction set, and the way in for
// XLA.
#include <sys/mman.h>

#include <atomic>
#include <future>
#include <mutex>
#include <span>
#include <vector>
#include <xsimd/config/xsimd_cpuid.hpp>

#include "arrays.h"
#include "xla.h"

using xla_abi::Buffer;
using Kernel = const char* (*)(Task, const Array*, int64_t, int64_t, void*);
using Batch = std::span<const int64_t>;  // the lengths of the axes that vmap has added
using Buffers = std::vector<Buffer>;

static std::atomic<Kernel> chosen;  // bffjax_call, of the best instruction set

static char letter_of(const Buffer& buffer) {
  switch (buffer.type) {
    case xla_abi::FLOAT32: return TYPE_LETTER<float>;
    case xla_abi::FLOAT64: return TYPE_LETTER<double>;
    case xla_abi::INT64: return TYPE_LETTER<int64_t>;
    default: return '?';
  }
}

static int64_t bytes_for_entry(const Buffer& buffer) {
  return buffer.type == xla_abi::FLOAT32 ? 4 : 8;
}

// Under vmap each buffer has further axes in front. Those of an input may have the length 1.
static Array member_of(const Buffer& buffer, Batch batch, int64_t member) {
  const int64_t rows = buffer.shape[batch.size()];
  const int64_t columns = buffer.shape[batch.size() + 1];
  int64_t start = 0;
  int64_t stride = rows * columns;
  for (size_t axis = batch.size(); axis-- > 0;) {
    const int64_t index = member % batch[axis];
    start += index % buffer.shape[axis] * stride;
    member /= batch[axis];
    stride *= buffer.shape[axis];
  }
  char* data = static_cast<char*>(buffer.data) + start * bytes_for_entry(buffer);
  return {data, letter_of(buffer), rows, columns, columns};
}

// NumPy does this for its large arrays, and XLA does not. Fresh memory is then cleared far sooner.
static void ask_for_huge_pages([[maybe_unused]] const Buffer& buffer) {
#ifdef MADV_HUGEPAGE
  constexpr size_t PAGE = 4096;
  constexpr size_t LARGE = size_t{4} << 20;
  size_t bytes = bytes_for_entry(buffer);
  for (int64_t length : std::span(buffer.shape, buffer.rank)) bytes *= length;
  if (bytes < LARGE) return;
  char* start = static_cast<char*>(buffer.data);
  const size_t skipped = -reinterpret_cast<uintptr_t>(start) % PAGE;
  madvise(start + skipped, bytes - skipped, MADV_HUGEPAGE);
#endif
}

// The kernel's call on each member of a batch.
static void call_on_each(Task task, const Buffers& buffers, Batch batch, int64_t threads) {
  int64_t members = 1;
  for (int64_t length : batch) members *= length;

  // Many members are shared out among the threads. A few take turns, each with all threads.
  const int64_t side_by_side = members >= 4 * threads ? threads : 1;
  const int64_t threads_each = threads / side_by_side;
  const Kernel kernel = chosen;
  std::atomic<int64_t> next = 0;
  std::string failure;
  std::mutex mutex;
  const auto work = [&] {
    std::vector<Array> arrays(buffers.size());
    for (int64_t member = next++; member < members; member = next++) {
      for (size_t i = 0; i < buffers.size(); i++) arrays[i] = member_of(buffers[i], batch, member);
      const char* message = kernel(task, arrays.data(), std::ssize(arrays), threads_each, nullptr);
      if (!message) continue;
      const std::scoped_lock lock(mutex);
      failure = message;
    }
  };
  std::vector<std::future<void>> helpers;
  for (int64_t i = 1; i < side_by_side; i++) helpers.push_back(std::async(work));
  work();
  for (auto& helper : helpers) helper.get();
  if (!failure.empty()) throw std::runtime_error(failure);
}

static int64_t attribute(const xla_abi::Attributes& attributes, int index) {
  require(index < attributes.count, "too few attributes");
  const xla_abi::Scalar& scalar = *attributes.each[index];
  require(scalar.type == xla_abi::INT64, "an attribute of the wrong type");
  return *static_cast<const int64_t*>(scalar.value);
}

// `traced_call` of _device/native.py makes the call.
static void run(const xla_abi::Call& call) {
  const int64_t task = attribute(call.attributes, 0);
  const int64_t threads = attribute(call.attributes, 1);
  Buffers buffers;
  for (const xla_abi::Buffers& list : {call.arguments, call.results})
    for (int64_t i = 0; i < list.count; i++) buffers.push_back(*list.each[i]);
  require(call.results.count > 0, "no results");

  // The last buffer is a result, so it has every axis of the batch in full.
  const Buffer& last = buffers.back();
  for (const Buffer& buffer : buffers) {
    require(buffer.rank >= 2 && buffer.rank == last.rank, "what is no batch of matrices");
    require(letter_of(buffer) != '?', "an array of an unknown type");
  }
  for (int64_t i = 0; i < call.results.count; i++) ask_for_huge_pages(*call.results.each[i]);
  call_on_each(Task(task), buffers, Batch(last.shape, last.rank - 2), threads);
}

#pragma GCC visibility push(default)

// It returns an error that XLA has made, or null.
extern "C" void* bffjax_handler(const xla_abi::Call* call) {
  const xla_abi::Question* question = call->head.question;
  if (question && question->kind == xla_abi::ASKS_FOR_METADATA) {
    question->metadata->version = {
        {sizeof(xla_abi::Version), nullptr}, xla_abi::MAJOR, xla_abi::MINOR};
    question->metadata->traits = 0;
    return nullptr;
  }
  try {
    run(*call);
    return nullptr;
  } catch (const std::exception& error) {
    xla_abi::Failure failure{{sizeof(failure), nullptr}, error.what(), xla_abi::INVALID_ARGUMENT};
    return call->services->make_error(&failure);
  }
}

extern "C" void bffjax_choose(Kernel kernel) { chosen = kernel; }

// Those that both the processor and the operating system support, the best first.
extern "C" const char* bffjax_instruction_sets() {
  const auto has = xsimd::available_architectures();
  if (has.fma3_avx2) return has.avx512dq && has.avx512bw ? "avx512 avx2 scalar" : "avx2 scalar";
  return has.neon64 ? "neon scalar" : "scalar";
}
#pragma GCC visibility pop
