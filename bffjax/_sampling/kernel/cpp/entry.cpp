// What is compiled once, for any processor: the choice of an instruction set, and the way in for
// XLA.
#include <xla/ffi/api/ffi.h>

#include <atomic>
#include <xsimd/config/xsimd_cpuid.hpp>

#include "arrays.h"

namespace ffi = xla::ffi;
using Call = const char* (*)(const Array*, int64_t, void*);
static std::atomic<Call> chosen;

static ffi::Error call(ffi::RemainingArgs arguments, ffi::RemainingRets results) {
  std::vector<Array> arrays;
  for (size_t i = 0, inputs = arguments.size(); i < inputs + results.size(); i++) {
    const auto buffer =
        i < inputs ? *arguments.get<ffi::AnyBuffer>(i) : **results.get<ffi::AnyBuffer>(i - inputs);
    const auto shape = buffer.dimensions();
    if (shape.size() != 2)
      return ffi::Error::InvalidArgument("The native kernel takes only matrices.");
    const auto type = buffer.element_type();
    const char letter = type == ffi::F32   ? 'f'
                        : type == ffi::F64 ? 'd'
                        : type == ffi::S64 ? 'q'
                                           : '?';
    arrays.push_back({buffer.untyped_data(), letter, shape[0], shape[1], shape[1]});
  }
  const char* message = chosen.load()(arrays.data(), int64_t(arrays.size()), nullptr);
  return message ? ffi::Error::InvalidArgument(message) : ffi::Error::Success();
}

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(bffjax_handler, call,
                              ffi::Ffi::Bind().RemainingArgs().RemainingRets());
extern "C" void bffjax_choose(Call kernel) { chosen = kernel; }

// Those that both the processor and the operating system support, the best first.
extern "C" const char* bffjax_instruction_sets() {
  const auto has = xsimd::available_architectures();
  if (has.fma3_avx2) return has.avx512dq && has.avx512bw ? "avx512 avx2 scalar" : "avx2 scalar";
  return has.neon64 ? "neon scalar" : "scalar";
}
#pragma GCC visibility pop
