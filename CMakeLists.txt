# The native kernel: one library for each instruction set, and one that chooses among them. docs/development.md has more.
cmake_minimum_required(VERSION 3.20)
project(bffjax LANGUAGES CXX)
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
find_package(Threads REQUIRED)
find_package(Python REQUIRED COMPONENTS Interpreter)

# Two build requirements bring the headers: jaxlib those of XLA, and pythran those of xsimd.
foreach(package jaxlib pythran)
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c "import importlib.util as u; print(u.find_spec('${package}').submodule_search_locations[0])"
    OUTPUT_VARIABLE ${package} OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
endforeach()
include_directories(SYSTEM ${jaxlib}/include ${pythran})

# Each library's name holds a digest of the sources, so that a checkout never loads one that was built from others.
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

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  library(avx2 kernel.cpp -mavx2 -mfma)
  library(avx512 kernel.cpp -mfma -mavx512f -mavx512cd -mavx512dq -mavx512bw)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  library(neon kernel.cpp)
endif()
library(scalar kernel.cpp -O2 -DXSIMD_WITH_EMULATED=1 "-DXSIMD_DEFAULT_ARCH=emulated<128>")
library(entry entry.cpp -O1)
