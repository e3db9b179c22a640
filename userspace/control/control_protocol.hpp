// A request is a verb, a space and an argument. An answer is one of these marks and then text.
#pragma once

#include <string_view>

namespace mpager::control {

inline constexpr std::string_view kStatus = "status";
inline constexpr std::string_view kPolicy = "policy";
inline constexpr std::string_view kMemory = "memory";
inline constexpr std::string_view kSlowdown = "slowdown";

inline constexpr char kDone = '+';
inline constexpr char kBadInput = '?';
inline constexpr char kFailed = '!';

}  // namespace mpager::control
