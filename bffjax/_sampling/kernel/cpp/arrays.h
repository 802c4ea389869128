// The arguments of a call. Both ctypes and XLA hand over a list of matrices, and each is checked as
// it is taken.
#pragma once
#include <algorithm>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <type_traits>

inline void require(bool condition, const std::string& what) {
  if (!condition) throw std::invalid_argument("The native kernel was handed " + what + ".");
}

struct Array {
  void* data;
  int64_t type;  // a TYPE_LETTER
  int64_t rows, columns, stride;
};

template <class T>
constexpr char TYPE_LETTER = 'q';
template <>
inline constexpr char TYPE_LETTER<float> = 'f';
template <>
inline constexpr char TYPE_LETTER<double> = 'd';

enum Task : uint8_t { DRAW, COVER, NEAREST };  // as in _device/native.py

template <class T>
struct View : Array {
  T* operator[](int64_t row) const { return static_cast<T*>(data) + row * stride; }

  void fill(T value) const {
    for (int64_t r = 0; r < rows; r++) std::fill_n((*this)[r], columns, value);
  }
};

constexpr int64_t ANY = -1;

struct Arguments {
  const Array *next, *end;

  template <class T>
  View<T> take(const std::string& name, int64_t rows = ANY, int64_t columns = ANY) {
    require(next < end, "no " + name);
    const Array& array = *next++;
    require(array.type == TYPE_LETTER<T>, name + " of the wrong type");
    const bool fits =
        (rows == ANY || array.rows == rows) && (columns == ANY || array.columns == columns);
    require(fits && array.rows >= 0 && array.columns >= 0 && array.stride >= array.columns,
            name + " of a wrong shape");
    return {array};
  }
};
