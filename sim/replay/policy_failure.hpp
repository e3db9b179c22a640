#pragma once

#include <string>

namespace mpager::sim {

// Why one policy has no result, where others may.
struct PolicyFailure {
  std::string message;
  bool is_input_at_fault = false;  // it could not start
};

}  // namespace mpager::sim
