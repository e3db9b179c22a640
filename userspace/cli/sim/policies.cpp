#include <fmt/format.h>

#include <algorithm>
#include <memory>
#include <nlohmann/json.hpp>

#include "common/base/text.hpp"
#include "common/policy/policy_spec.hpp"
#include "userspace/cli/command.hpp"

namespace mpager::cli {
namespace {

void print_json(const std::vector<PolicyHandle>& policies) {
  using Json = nlohmann::ordered_json;
  Json rows = Json::array();
  for (const PolicyHandle& policy : policies) {
    Json parameters = Json::array();
    for (const mpager_param& param : params_of(*policy)) {
      parameters.push_back({{"name", param.name},
                            {"default", param.default_value},
                            {"values", describe_values(param)},
                            {"help", or_empty(param.help)}});
    }
    rows.push_back({{"name", policy->name},
                    {"summary", or_empty(policy->summary)},
                    {"live", is_live(*policy)},
                    {"parameters", parameters}});
  }
  fmt::print("{}\n", rows.dump(2));
}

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

Action declare(Arguments& arguments) {
  const auto json = std::make_shared<bool>();
  arguments.flag("--json", *json, "Print JSON");
  return [json] {
    (*json ? print_json : print_list)(builtin_policies());
    return 0;
  };
}

const Registration kPolicies({.name = "policies",
                              .summary = "List the built-in policies and their parameters",
                              .example = "mpager policies --json",
                              .declare = declare});

}  // namespace
}  // namespace mpager::cli
