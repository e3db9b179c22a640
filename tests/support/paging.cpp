#include "tests/support/paging.hpp"

#include <unistd.h>

#include <cstdlib>
#include <nlohmann/json.hpp>
#include <sstream>

#include "common/base/error.hpp"

namespace mpager::testing {

const std::string& obstacle_to_paging() {
  static const std::string obstacle = []() -> std::string {
    if (::geteuid() != 0) {
      return "paging needs root";  // doctor might use sudo
    }
    // Otherwise `run` would become the user behind sudo, who cannot enter our scratch folders.
    for (const char* variable : {"SUDO_UID", "SUDO_GID", "SUDO_USER"}) {
      ::unsetenv(variable);
    }
    const Outcome doctor = run_mpager({"doctor"});
    return doctor.status == 0 ? "" : "paging cannot work here:\n" + doctor.out + doctor.err;
  }();
  return obstacle;
}

std::vector<std::string> live_policies() {
  std::vector<std::string> names;
  for (const auto& policy : nlohmann::json::parse(run_mpager({"policies", "--json"}).out)) {
    if (policy.at("live").get<bool>()) {
      names.push_back(policy.at("name"));
    }
  }
  if (names.empty()) {
    throw Error("no policy is live");
  }
  return names;
}

std::string workload(const std::string& name) { return build_path("tests/workloads/" + name); }

std::optional<CommandLine> prepare_program(const std::string& name, unsigned scale,
                                           const ScratchDir& folder) {
  constexpr int kNotInstalled = 77;
  const Outcome outcome = run({source_path("tests/workloads/programs/prepare.sh"), name,
                               std::to_string(scale), folder.path()});
  if (outcome.status == kNotInstalled) {
    return std::nullopt;
  }
  if (outcome.status != 0) {
    throw Error("cannot prepare " + name + ": " + outcome.err);
  }
  CommandLine command;
  std::istringstream lines(outcome.out);
  for (std::string line; std::getline(lines, line);) {
    command.push_back(line);
  }
  return command;
}

CommandLine operator+(CommandLine first, const CommandLine& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

CommandLine under_pager(const CommandLine& options, const CommandLine& command) {
  return CommandLine{build_path("mpager"), "run"} + options + CommandLine{"--"} + command;
}

Stats::Stats(const std::string& json) : json_(json) {
  const nlohmann::json fields = nlohmann::json::parse(json).flatten();
  policy_ = fields.at("/policy");
  for (const auto& field : fields.items()) {
    if (field.value().is_number() && field.value() >= 0) {
      numbers_[field.key().substr(1)] = field.value();
    }
  }
}

uint64_t Stats::operator[](const std::string& key) const {
  const auto found = numbers_.find(key);
  if (found == numbers_.end()) {
    throw Error("the statistics have no number '" + key + "': " + json_);
  }
  return found->second;
}

PagedProcess::PagedProcess(const CommandLine& options, const CommandLine& command)
    : process_(
          under_pager(CommandLine{"--quiet", "--stats", folder_ / "stats"} + options, command)) {}

CommandLine SteadyWorkload::command(unsigned mebibytes, unsigned threads) const {
  return {workload("steady"), std::to_string(mebibytes), std::to_string(threads), folder_ / "stop"};
}

}  // namespace mpager::testing
