#pragma once

#include <sys/random.h>

#include "common/base/error.hpp"

namespace mpager {

// A value that no other process can guess.
template <typename T>
T unguessable() {
  static_assert(sizeof(T) <= 256, "getrandom fills at most 256 bytes without interruption");
  T value;
  if (::getrandom(&value, sizeof value, 0) != static_cast<ssize_t>(sizeof value)) {
    throw_errno("cannot get random bytes");
  }
  return value;
}

}  // namespace mpager
