// What XLA hands to a foreign function: the part of its binary interface, version 0.3, that
// entry.cpp reads. jaxlib has headers for it, but a library built on them loads in no older jaxlib,
// and the oldest has no wheel for newer Pythons. tests/kernel/layout.cpp holds each field here
// against those headers.
#pragma once
#include <cstddef>
#include <cstdint>

namespace xla_abi {

constexpr int MAJOR = 0;
constexpr int MINOR = 3;

// Values of XLA's enumerations.
constexpr int INT64 = 5;
constexpr int FLOAT32 = 11;
constexpr int FLOAT64 = 12;
constexpr int INVALID_ARGUMENT = 3;
constexpr int ASKS_FOR_METADATA = 1;

struct Question;

// Most records start so, which lets later versions add fields at their end.
struct Head {
  size_t size;
  Question* question;
};

struct Version {
  Head head;
  int major;
  int minor;
};

struct Metadata {
  size_t size;
  Version version;
  uint32_t traits;
};

// A call that has one is no call to run. XLA makes it once, when the function is registered.
struct Question {
  size_t size;
  int kind;
  Question* next;
  Metadata* metadata;
};

struct Failure {
  Head head;
  const char* message;
  int code;
};

struct Services {
  Head head;
  Version version;
  const void* internal;
  void* (*make_error)(Failure*);
};

struct Buffer {
  Head head;
  int type;
  void* data;
  int64_t rank;
  const int64_t* shape;
};

struct Buffers {
  Head head;
  int64_t count;
  const int* kinds;
  const Buffer* const* each;
};

struct Scalar {
  int type;
  const void* value;
};

// In the alphabetical order of their names.
struct Attributes {
  Head head;
  int64_t count;
  const int* kinds;
  const void* names;
  const Scalar* const* each;
};

struct Call {
  Head head;
  const Services* services;
  void* context;
  int stage;
  Buffers arguments;
  Buffers results;
  Attributes attributes;
};

}  // namespace xla_abi
