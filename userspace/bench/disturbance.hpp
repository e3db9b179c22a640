// How much a policy swap or a refit delays faults.
#pragma once

#include "userspace/bench/suite.hpp"

namespace mpager::bench {

inline constexpr const char* kDisturbanceOption = "--disturbance";

// Without and during swaps, then without and during refits. The samples are faults only.
std::vector<Result> measure_disturbance(std::chrono::milliseconds duration);

// The program that is paged. It controls its own run, and writes its figures as raw bytes.
void measure_disturbance_as_child(std::chrono::milliseconds duration);

}  // namespace mpager::bench
