// A request is a verb, a space and an argument. An answer is one of these marks and then text.
#pragma once

#include <string_view>

namespace mpager::control {

inline constexpr std::string_view kStatus = "status";
inline constexpr std::string_view kPolicy = "policy";
inline constexpr std::string_view kMemory = "memory";
inline constexpr std::string_view kSlowdown = "slowdown";
// The answer is the pid again, if that process is one of the job's.
inline constexpr std::string_view kFind = "find";
// After the answer the run hangs up, once it has let go of the processes and of its name.
inline constexpr std::string_view kDetach = "detach";

inline constexpr char kDone = '+';
inline constexpr char kBadInput = '?';
inline constexpr char kFailed = '!';

}  // namespace mpager::control
