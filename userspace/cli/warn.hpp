#pragma once

#include <fmt/core.h>

#include <string>

namespace mpager::cli {

inline void warn(const std::string& message) {
  fmt::print(stderr, "mpager: warning: {}\n", message);
}

}  // namespace mpager::cli
