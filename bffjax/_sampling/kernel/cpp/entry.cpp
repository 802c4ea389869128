// What is compiled once, for any processor: the choice of an instruction set, and the way in for
// XLA.
#include <sys/mman.h>
#include <xla/ffi/api/ffi.h>

#include <atomic>
#include <future>
#include <mutex>
#include <xsimd/config/xsimd_cpuid.hpp>

#include "arrays.h"

namespace ffi = xla::ffi;
using Call = const char* (*)(Task, const Array*, int64_t, int64_t, void*);
static std::atomic<Call> chosen;

// Under vmap each buffer has further axes in front. Those of an input may have the length 1.
static Array member_of(const ffi::AnyBuffer& buffer, ffi::AnyBuffer::Dimensions batch,
                       int64_t member) {
  const auto shape = buffer.dimensions();
  const int64_t rows = shape[batch.size()], columns = shape[batch.size() + 1];
  int64_t start = 0, stride = rows * columns;
  for (size_t axis = batch.size(); axis-- > 0;) {
    start += member % batch[axis] % shape[axis] * stride;
    member /= batch[axis];
    stride *= shape[axis];
  }
  const auto type = buffer.element_type();
  const char letter = type == ffi::F32   ? 'f'
                      : type == ffi::F64 ? 'd'
                      : type == ffi::S64 ? 'q'
                                         : '?';
  char* data = static_cast<char*>(buffer.untyped_data()) + start * ffi::ByteWidth(type);
  return {data, letter, rows, columns, columns};
}

// NumPy does this for its large arrays, and XLA does not. Fresh memory is then cleared far sooner.
static void ask_for_huge_pages([[maybe_unused]] const ffi::AnyBuffer& buffer) {
#ifdef MADV_HUGEPAGE
  constexpr size_t PAGE = 4096, LARGE = size_t{4} << 20;
  if (buffer.size_bytes() < LARGE) return;
  char* start = static_cast<char*>(buffer.untyped_data());
  const size_t skipped = -reinterpret_cast<uintptr_t>(start) % PAGE;
  madvise(start + skipped, buffer.size_bytes() - skipped, MADV_HUGEPAGE);
#endif
}

static ffi::Error call(int64_t task, int64_t threads, ffi::RemainingArgs arguments,
                       ffi::RemainingRets results) {
  std::vector<ffi::AnyBuffer> buffers;
  buffers.reserve(arguments.size() + results.size());
  for (size_t i = 0; i < arguments.size(); i++)
    buffers.push_back(*arguments.get<ffi::AnyBuffer>(i));
  for (size_t i = 0; i < results.size(); i++) {
    buffers.push_back(**results.get<ffi::AnyBuffer>(i));
    ask_for_huge_pages(buffers.back());
  }
  const size_t rank = buffers.empty() ? 0 : buffers.back().dimensions().size();
  const auto has_rank = [&](const auto& buffer) { return buffer.dimensions().size() == rank; };
  if (rank < 2 || !std::all_of(buffers.begin(), buffers.end(), has_rank))
    return ffi::Error::InvalidArgument(
        "The native kernel takes only matrices, or batches of them.");
  const auto batch = buffers.back().dimensions().first(rank - 2);
  int64_t members = 1;
  for (int64_t length : batch) members *= length;

  // Many members are shared out among the threads. A few take turns, each with all threads.
  const int64_t side_by_side = members >= 4 * threads ? threads : 1;
  std::atomic<int64_t> next = 0;
  std::string failure;
  std::mutex mutex;
  const auto work = [&] {
    std::vector<Array> arrays(buffers.size());
    for (int64_t member = next++; member < members; member = next++) {
      for (size_t i = 0; i < buffers.size(); i++) arrays[i] = member_of(buffers[i], batch, member);
      const char* message = chosen.load()(Task(task), arrays.data(), int64_t(arrays.size()),
                                          threads / side_by_side, nullptr);
      if (!message) continue;
      const std::scoped_lock lock(mutex);
      failure = message;
    }
  };
  std::vector<std::future<void>> helpers;
  for (int64_t i = 1; i < side_by_side; i++) helpers.push_back(std::async(work));
  work();
  for (auto& helper : helpers) helper.get();
  return failure.empty() ? ffi::Error::Success() : ffi::Error::InvalidArgument(failure);
}

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(bffjax_handler, call,
                              ffi::Ffi::Bind()
                                  .Attr<int64_t>("task")
                                  .Attr<int64_t>("threads")
                                  .RemainingArgs()
                                  .RemainingRets());
extern "C" void bffjax_choose(Call kernel) { chosen = kernel; }

// Those that both the processor and the operating system support, the best first.
extern "C" const char* bffjax_instruction_sets() {
  const auto has = xsimd::available_architectures();
  if (has.fma3_avx2) return has.avx512dq && has.avx512bw ? "avx512 avx2 scalar" : "avx2 scalar";
  return has.neon64 ? "neon scalar" : "scalar";
}
#pragma GCC visibility pop
