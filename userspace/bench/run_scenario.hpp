#pragma once

#include <chrono>

namespace mpager::bench {

// The `run` scenario pages this same binary, started as `mpager bench --as-reader MILLISECONDS`.
inline constexpr const char* kReaderOption = "--as-reader";

// Fills the working set, reads it at random, and writes the raw Measurement to standard output.
void act_as_reader(std::chrono::milliseconds duration);

}  // namespace mpager::bench
