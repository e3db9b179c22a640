#include "userspace/control/control_client.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <filesystem>
#include <functional>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "common/base/timeout.hpp"
#include "userspace/control/control_protocol.hpp"
#include "userspace/control/run_search.hpp"
#include "userspace/control/sudo.hpp"

namespace mpager {
namespace {

// Lowering a large budget takes as long as writing the difference out.
constexpr std::chrono::seconds kLongestAnswer{600};
constexpr std::chrono::seconds kLongestStatus{10};

bool is_own(const FoundRun& run) {
  return run.user == ::geteuid() || run.user == parse_number<uid_t>(sudo_invoker());
}

}  // namespace

std::vector<std::string> names_of_own_runs() {
  std::vector<std::string> names;
  for (const FoundRun& run : find_runs()) {
    if (is_own(run)) {
      names.push_back(printable(run.name));
    }
  }
  return names;
}

ControlClient ControlClient::find(const std::string& target) {
  std::vector<FoundRun> runs = find_runs(target);
  // Root may have started the run for another user, but its own come first.
  if (target.empty() || std::ranges::any_of(runs, is_own)) {
    std::erase_if(runs, std::not_fn(is_own));
  }
  // A pid is in several runs only if they are nested.
  if (runs.size() == 1 || (!runs.empty() && parse_number<pid_t>(target))) {
    if (!runs.front().socket) {
      throw Error("the run does not answer");
    }
    return ControlClient(std::move(runs.front().socket));
  }
  if (!runs.empty() && !target.empty()) {
    throw InputError(fmt::format("{} runs are named '{}'; give a pid from 'mpager list'",
                                 runs.size(), printable(target)));
  }
  const std::vector<std::string> names = names_of_own_runs();
  const std::string choices = names.empty()
                                  ? "you have no run in progress"
                                  : fmt::format("your runs are: {}", fmt::join(names, ", "));
  if (!target.empty()) {
    throw InputError("there is no run '" + printable(target) + "'; " + choices);
  }
  throw InputError(names.empty() ? choices : "name a run; " + choices);
}

std::string ControlClient::status_json() const { return ask(control::kStatus, ""); }

void ControlClient::set_policy(const std::string& spec) const {
  // The pager has another working directory.
  const bool is_relative_path =
      spec.substr(0, spec.find(':')).find('/') != std::string::npos && !spec.starts_with('/');
  const std::string relative = spec.starts_with("./") ? spec.substr(2) : spec;
  ask(control::kPolicy,
      is_relative_path ? (std::filesystem::current_path() / relative).string() : spec);
}

void ControlClient::set_memory(const std::string& size) const { ask(control::kMemory, size); }

void ControlClient::set_slowdown(const std::string& share) const { ask(control::kSlowdown, share); }

bool ControlClient::has_process(pid_t pid) const {
  return !ask(control::kFind, std::to_string(pid)).empty();
}

void ControlClient::detach() const {
  ask(control::kDetach, "");
  if (!Timeout(kLongestAnswer).await_input(socket_.fd())) {
    throw Error("every page is back, but the run does not end");
  }
}

std::string ControlClient::ask(std::string_view verb, const std::string& argument) const {
  Timeout timeout(verb == control::kStatus || verb == control::kFind ? kLongestStatus
                                                                     : kLongestAnswer);
  if (socket_.send(std::string(verb) + ' ' + argument) && !timeout.await_input(socket_.fd())) {
    throw Error("the run does not answer");
  }
  const std::optional<std::string> answer = socket_.receive();
  if (!answer) {
    throw RunEnded("the run has ended, or belongs to another user");
  }
  if (answer->front() == control::kBadInput) {
    throw InputError(answer->substr(1));
  }
  if (answer->front() != control::kDone) {
    throw Error(answer->substr(1));
  }
  return answer->substr(1);
}

}  // namespace mpager
