#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace mpager {

inline constexpr size_t kPageBytes = 4096;
inline constexpr uint64_t kKiB = 1024;
inline constexpr uint64_t kMiB = 1024 * kKiB;
inline constexpr uint64_t kGiB = 1024 * kMiB;

// Reads "256M", "1.5g", "64MiB", "64MB" or "4096" as bytes. Throws InputError.
uint64_t parse_size(std::string_view text);

// Such as "1.5 GiB".
std::string format_size(uint64_t bytes);

}  // namespace mpager
