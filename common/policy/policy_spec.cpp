#include "common/policy/policy_spec.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <set>

#include "common/base/error.hpp"
#include "common/base/text.hpp"

namespace mpager {
namespace {

bool is_bounded(const mpager_param& param) { return param.min != 0 || param.max != 0; }

std::optional<PolicySpec::Value> try_value(const mpager_param& param, const std::string& text) {
  PolicySpec::Value value{.text = text};
  if (param.type == MPAGER_PARAM_TEXT) {
    return value;
  }
  if (param.type == MPAGER_PARAM_CHOICE) {
    const std::vector<std::string> choices = split(param.choices, '|');
    const auto found = std::ranges::find(choices, text);
    value.integer = found - choices.begin();
    return found != choices.end() ? std::optional(value) : std::nullopt;
  }
  const std::optional<int64_t> integer = parse_number<int64_t>(text);
  value.integer = integer.value_or(0);
  value.real = parse_number<double>(text).value_or(NAN);
  if (!std::isfinite(value.real) || (param.type == MPAGER_PARAM_INTEGER && !integer) ||
      (is_bounded(param) && (value.real < param.min || value.real > param.max))) {
    return std::nullopt;
  }
  return value;
}

PolicySpec::Value parse_value(const mpager_policy& policy, size_t position,
                              const std::string& text) {
  const mpager_param& param = policy.params[position];
  if (const auto value = try_value(param, text)) {
    return *value;
  }
  throw InputError(fmt::format("'{}' of the policy '{}' must be {}, not '{}'", param.name,
                               policy.name, describe_values(param), excerpt(text)));
}

// The folders of a plugin's path may contain ':'.
size_t name_length(const std::string& text) {
  const std::string_view head = std::string_view(text).substr(0, text.find('='));
  const size_t slash = head.rfind('/');
  return std::min(text.find(':', slash == std::string::npos ? 0 : slash), text.size());
}

size_t position_of(const std::string& key, const std::vector<std::string>& keys,
                   const mpager_policy& policy) {
  if (keys.empty()) {
    throw InputError(fmt::format("the policy '{}' has no parameters, so it cannot take '{}'",
                                 policy.name, excerpt(key)));
  }
  const auto found = std::ranges::find(keys, key);
  if (found == keys.end()) {
    throw InputError(fmt::format("the policy '{}' has no parameter '{}'; did you mean '{}'?",
                                 policy.name, excerpt(key), nearest(key, keys)));
  }
  return found - keys.begin();
}

}  // namespace

PolicySpec parse_policy_spec(const std::string& text) {
  const size_t name_end = name_length(text);
  PolicySpec spec{.text = text, .policy = find_policy(text.substr(0, name_end))};
  const mpager_policy& policy = *spec.policy;
  std::vector<std::string> keys;
  for (const mpager_param& param : params_of(policy)) {
    spec.values.push_back(parse_value(policy, keys.size(), param.default_value));
    keys.emplace_back(param.name);
  }
  if (name_end == text.size()) {
    return spec;
  }
  std::set<size_t> given;
  for (const std::string& setting : split(text.substr(name_end + 1), ':')) {
    const size_t equals = setting.find('=');
    const size_t position = position_of(setting.substr(0, equals), keys, policy);
    if (equals == std::string::npos) {
      throw InputError(fmt::format("'{}' needs a value, as in {}:{}={}", setting, policy.name,
                                   setting, policy.params[position].default_value));
    }
    if (!given.insert(position).second) {
      throw InputError(fmt::format("'{}' is given twice in '{}'", keys[position], text));
    }
    spec.values[position] = parse_value(policy, position, setting.substr(equals + 1));
  }
  return spec;
}

std::string describe_values(const mpager_param& param) {
  if (param.type == MPAGER_PARAM_TEXT) {
    return "text";
  }
  if (param.type == MPAGER_PARAM_CHOICE) {
    return fmt::format("one of {}", param.choices);
  }
  const char* const kind = param.type == MPAGER_PARAM_INTEGER ? "a whole number" : "a number";
  return is_bounded(param) ? fmt::format("{} from {} to {}", kind, param.min, param.max) : kind;
}

}  // namespace mpager
