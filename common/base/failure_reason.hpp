#pragma once

#include <exception>
#include <new>

namespace mpager {

// Words for a user. It allocates nothing.
inline const char* reason_of(const std::exception& error) {
  return dynamic_cast<const std::bad_alloc*>(&error) != nullptr ? "out of memory" : error.what();
}

}  // namespace mpager
