#include <fmt/format.h>

#include <algorithm>

#include "common/base/text.hpp"
#include "common/policy/policy_spec.hpp"
#include "sim/output/json.hpp"
#include "userspace/cli/command.hpp"

namespace mpager::cli {
namespace {

void print_list(const std::vector<PolicyHandle>& policies) {
  size_t width = 0;
  for (const PolicyHandle& policy : policies) {
    width = std::max(width, std::string_view(policy->name).size());
  }
  for (const PolicyHandle& policy : policies) {
    fmt::print("{:{}}  {}{}\n", policy->name, width, or_empty(policy->summary),
               is_live(*policy) ? "" : " (simulator only)");
    for (const mpager_param& param : params_of(*policy)) {
      fmt::print("{:{}}    :{}={}  {} ({})\n", "", width, param.name, param.default_value,
                 or_empty(param.help), describe_values(param));
    }
  }
}

int list_policies(Arguments& arguments) {
  bool json = false;
  arguments.flag("--json", json, "Print JSON");
  return arguments.parse_then([&] {
    if (json) {
      fmt::print("{}", sim::policies_as_json(builtin_policies()));
    } else {
      print_list(builtin_policies());
    }
    return 0;
  });
}

const Registration kPolicies({.name = "policies",
                              .summary = "List the built-in policies and their parameters",
                              .example = "mpager policies --json",
                              .run = list_policies});

}  // namespace
}  // namespace mpager::cli
