#include "userspace/control/view/run_summary.hpp"

#include <poll.h>
#include <pwd.h>

#include <algorithm>
#include <chrono>
#include <nlohmann/json.hpp>

#include "userspace/control/control_protocol.hpp"
#include "userspace/control/run_search.hpp"

namespace mpager {
namespace {

// Well within the 10 s that Prometheus gives a scrape.
constexpr std::chrono::seconds kPatience{2};

std::string name_of_user(uid_t user) {
  const passwd* const entry = ::getpwuid(user);
  return entry != nullptr ? entry->pw_name : std::to_string(user);
}

bool has_input_by(int fd, std::chrono::steady_clock::time_point deadline) {
  const auto left =
      std::chrono::ceil<std::chrono::milliseconds>(deadline - std::chrono::steady_clock::now());
  pollfd ready{fd, POLLIN};
  return ::poll(&ready, 1, std::max(0, static_cast<int>(left.count()))) > 0;
}

void add_numbers(const nlohmann::json& object, const std::string& prefix, RunSummary& summary) {
  for (const auto& item : object.items()) {
    if (item.value().is_number()) {
      summary.numbers[prefix + item.key()] = item.value();
    }
  }
}

// Whatever is not a status counts as no answer. Nothing is copied, since that recurses.
RunSummary with_status(RunSummary summary, const std::string& answer) {
  try {
    nlohmann::json status = nlohmann::json::parse(answer.substr(1));
    RunSummary filled = summary;
    status.at("command").get_to(filled.command);
    status.at("policy").get_to(filled.policy);
    add_numbers(status, "", filled);
    add_numbers(status["recent"], "recent_", filled);
    filled.numbers["escapes"] = static_cast<double>(status["escapes"].size());
    filled.answers = true;
    return filled;
  } catch (const nlohmann::json::exception&) {
    return summary;
  }
}

}  // namespace

std::optional<double> RunSummary::number(const std::string& key) const {
  const auto found = numbers.find(key);
  return found != numbers.end() ? std::optional(found->second) : std::nullopt;
}

std::vector<RunSummary> summarize_runs(const std::string& target) {
  const std::vector<FoundRun> runs = find_runs(target);
  for (const FoundRun& run : runs) {
    run.socket.send(control::kStatus);
  }
  const auto deadline = std::chrono::steady_clock::now() + kPatience;
  std::vector<RunSummary> summaries;
  for (const FoundRun& run : runs) {
    const RunSummary summary{.name = run.name, .user = name_of_user(run.user), .pid = run.pid};
    if (!run.socket || !has_input_by(run.socket.fd(), deadline)) {
      summaries.push_back(summary);
    } else if (const std::optional<std::string> answer = run.socket.receive()) {
      summaries.push_back(with_status(summary, *answer));
    }
  }
  return summaries;
}

}  // namespace mpager
