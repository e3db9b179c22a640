// The JSON files that mpager reads back say which version of their format they are in.
#pragma once

#include <string>

#include "common/base/error.hpp"

namespace mpager {

inline constexpr const char* kFormatVersionKey = "mpager_format";
inline constexpr int kChainFormat = 1;
inline constexpr int kStatisticsFormat = 1;

// A document without the key is of version 1.
template <typename Json>
void check_format_version(const Json& document, int latest) {
  if (!document.contains(kFormatVersionKey)) {
    return;
  }
  const Json& version = document[kFormatVersionKey];
  if (!version.is_number() || version < 1 || version > latest) {
    throw InputError(std::string("its '") + kFormatVersionKey + "' is not one that this mpager " +
                     "reads; the latest is " + std::to_string(latest));
  }
}

}  // namespace mpager
