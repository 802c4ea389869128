# The native kernel: one library for each instruction set, and one that chooses among them.
# docs/development.md has more.
cmake_minimum_required(VERSION 3.20)
project(bffjax LANGUAGES CXX)
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
find_package(Threads REQUIRED)
find_package(Python REQUIRED COMPONENTS Interpreter)

# The headers of xsimd come with pythran, a build requirement.
function(in_pythran result ending)
  set(files "importlib.metadata.files('pythran')")
  set(found "next(f for f in ${files} if f.as_posix().endswith('${ending}')).locate().as_posix()")
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c "import importlib.metadata\nprint(${found})"
    OUTPUT_VARIABLE path OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  set(${result} ${path} PARENT_SCOPE)
endfunction()
in_pythran(header "pythran/xsimd/xsimd.hpp")
string(REGEX REPLACE "/xsimd/xsimd.hpp$" "" headers ${header})
include_directories(SYSTEM ${headers})

# xsimd's licence goes with the libraries. Its header names the holders and the licence, BSD-3-Clause,
# whose terms pythran has in full.
in_pythran(licence "licenses/LICENSE")
file(READ ${header} text)
string(REGEX MATCH "^/[*][^/]*[*]/" notice "${text}")
file(READ ${licence} text)
string(REGEX MATCH "Redistribution and use.*" terms "${text}")
string(REGEX REPLACE "the name of [^\n]* nor" "the name of the copyright holder nor" terms "${terms}")
file(WRITE ${CMAKE_BINARY_DIR}/LICENSE.xsimd "These libraries hold code of xsimd.\n\n${notice}\n\n${terms}")
install(FILES ${CMAKE_BINARY_DIR}/LICENSE.xsimd DESTINATION _bffjax_kernel)

# Each library's name holds a digest of the sources, so that a checkout never loads one that was
# built from others.
set(folder ${CMAKE_CURRENT_SOURCE_DIR}/bffjax/_sampling/kernel/cpp)
file(GLOB sources ${folder}/*.h ${folder}/*.cpp)
foreach(source ${sources})
  file(SHA256 ${source} own)
  string(APPEND digests ${own})
endforeach()
string(SHA256 digest ${digests})
string(SUBSTRING ${digest} 0 12 digest)

function(library name source)
  add_library(${name} MODULE ${folder}/${source})
  target_compile_options(${name} PRIVATE -ffp-contract=fast -fno-math-errno -fno-trapping-math ${ARGN})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  set_target_properties(${name} PROPERTIES PREFIX "" SUFFIX .so OUTPUT_NAME ${name}-${digest})
  install(TARGETS ${name} DESTINATION _bffjax_kernel)
endfunction()

# The scalar kernel is the slowest to compile. Where this machine has a better one, it is left out
# unless BFFJAX_SCALAR=1 asks for it.
set(has_vectors FALSE)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  library(avx2 kernel.cpp -mavx2 -mfma)
  library(avx512 kernel.cpp -mfma -mavx512f -mavx512cd -mavx512dq -mavx512bw)
  if(NOT CMAKE_CROSSCOMPILING)
    include(CheckCXXSourceRuns)
    check_cxx_source_runs(
      "int main() { return !(__builtin_cpu_supports(\"avx2\") && __builtin_cpu_supports(\"fma\")); }"
      runs_avx2)
    set(has_vectors ${runs_avx2})
  endif()
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  library(neon kernel.cpp)
  set(has_vectors TRUE)
endif()
if(NOT has_vectors OR "$ENV{BFFJAX_SCALAR}" STREQUAL "1")
  library(scalar kernel.cpp -O2 -DXSIMD_WITH_EMULATED=1 "-DXSIMD_DEFAULT_ARCH=emulated<128>")
endif()
library(entry entry.cpp -O1)
