#pragma once

#include <string>
#include <vector>

#include "common/policy/registry.hpp"

namespace mpager {

// A policy with a checked value for each of its parameters.
struct PolicySpec {
  struct Value {
    int64_t integer = 0;
    double real = 0;
    std::string text;
  };

  std::string text;  // as typed
  PolicyHandle policy;
  std::vector<Value> values;  // in the order of policy->params
};

// Reads `name[:key=value]...`. Throws InputError.
PolicySpec parse_policy_spec(const std::string& text);

// Such as "a whole number from 1 to 64", or "one of page|gap".
std::string describe_values(const mpager_param& param);

}  // namespace mpager
