#include "common/policy/registry.hpp"

#include <dlfcn.h>
#include <fmt/format.h>

#include <algorithm>
#include <cstring>
#include <span>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "common/policy/shared_library.hpp"

// The linker defines these around the section that MPAGER_POLICY fills.
extern "C" const mpager_policy* const __start_mpager_policies[];
extern "C" const mpager_policy* const __stop_mpager_policies[];

namespace mpager {
namespace {

constexpr uint32_t kMaxPageBytes = 4096;

struct LoadedPolicy {
  std::shared_ptr<void> library;
  mpager_policy ops{};
};

std::string first_defect(const mpager_policy& ops) {
  const std::pair<const char*, bool> required[] = {
      {"name", ops.name != nullptr},       {"init", ops.init != nullptr},
      {"destroy", ops.destroy != nullptr}, {"admit", ops.admit != nullptr},
      {"evict", ops.evict != nullptr},     {"remove", ops.remove != nullptr}};
  for (const auto& [field, present] : required) {
    if (!present) {
      return fmt::format("its table lacks '{}', which is required", field);
    }
  }
  const bool refits = ops.refit != nullptr;
  if ((ops.snapshot != nullptr) != refits || (ops.free_table != nullptr) != refits) {
    return "it needs all of 'snapshot', 'refit' and 'free_table', or none";
  }
  if (ops.page_bytes > kMaxPageBytes) {
    return fmt::format("its page_bytes is above the limit of {}", kMaxPageBytes);
  }
  for (const mpager_param& param : params_of(ops)) {
    if (param.type < MPAGER_PARAM_INTEGER || param.type > MPAGER_PARAM_TEXT ||
        param.default_value == nullptr ||
        (param.type == MPAGER_PARAM_CHOICE && param.choices == nullptr)) {
      return fmt::format("its parameter '{}' lacks a type, a default or its choices", param.name);
    }
  }
  return "";
}

PolicyHandle accept(const mpager_policy& table, const std::string& origin,
                    const std::shared_ptr<LoadedPolicy>& loaded) {
  if (table.abi > MPAGER_POLICY_ABI) {
    throw InputError(fmt::format(
        "{} was built for plugin ABI {}, and this mpager knows only up to {}; rebuild it against "
        "this version's policy.h, or upgrade mpager",
        origin, table.abi, MPAGER_POLICY_ABI));
  }
  if (table.abi == 0 || table.size < offsetof(mpager_policy, access)) {
    throw InputError(fmt::format(
        "{} must set .abi = MPAGER_POLICY_ABI and .size = sizeof(struct mpager_policy)", origin));
  }
  mpager_policy& ops = loaded->ops;
  std::memcpy(&ops, &table, std::min<size_t>(table.size, sizeof ops));
  if (const std::string defect = first_defect(ops); !defect.empty()) {
    throw InputError(fmt::format("{} is refused: {}", origin, defect));
  }
  return {loaded, &ops};
}

PolicyHandle load_plugin(const std::string& path) {
  auto loaded = std::make_shared<LoadedPolicy>();
  loaded->library = load_shared_library(path);
  const auto entry = reinterpret_cast<decltype(&mpager_policy_entry)>(
      ::dlsym(loaded->library.get(), "mpager_policy_entry"));
  const mpager_policy* const table = entry != nullptr ? entry() : nullptr;
  if (table == nullptr) {
    throw InputError(
        fmt::format("'{}' exports no policy; end its source with MPAGER_POLICY(table);", path));
  }
  return accept(*table, fmt::format("the plugin '{}'", path), loaded);
}

}  // namespace

std::vector<PolicyHandle> builtin_policies() {
  std::vector<PolicyHandle> policies;
  for (const mpager_policy* table : std::span(+__start_mpager_policies, +__stop_mpager_policies)) {
    policies.push_back(accept(*table, fmt::format("the policy '{}'", table->name),
                              std::make_shared<LoadedPolicy>()));
  }
  std::ranges::sort(policies, {}, [](const auto& ops) { return std::string_view(ops->name); });
  return policies;
}

PolicyHandle find_policy(const std::string& name) {
  if (name.find('/') != std::string::npos) {
    return load_plugin(name);
  }
  std::vector<std::string> names;
  for (const PolicyHandle& policy : builtin_policies()) {
    if (policy->name == name) {
      return policy;
    }
    names.emplace_back(policy->name);
  }
  throw InputError(
      fmt::format("there is no policy '{}'; did you mean '{}'? 'mpager policies' lists them",
                  excerpt(name), name.ends_with(".so") ? "./" + name : nearest(name, names)));
}

std::span<const mpager_param> params_of(const mpager_policy& policy) {
  size_t count = 0;
  while (policy.params != nullptr && policy.params[count].name != nullptr) {
    ++count;
  }
  return {policy.params, count};
}

bool is_live(const mpager_policy& policy) {
  return (policy.flags & (MPAGER_NEEDS_FUTURE | MPAGER_NEEDS_CHAIN | MPAGER_SIMULATOR_ONLY)) == 0;
}

}  // namespace mpager
