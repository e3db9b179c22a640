#pragma once

#include <string_view>

namespace workload {

// Each of the puppet's pages starts with this. It has no repeats, so LZ4 leaves it as it is.
inline constexpr std::string_view kPageMarker = "Sphinx of black quartz, judge my vow";

}  // namespace workload
