#include "userspace/control/control_client.hpp"

#include <fmt/format.h>
#include <poll.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "userspace/control/control_protocol.hpp"
#include "userspace/control/process_tree.hpp"
#include "userspace/control/run_folder.hpp"

namespace mpager {
namespace {

// Lowering a large budget takes as long as writing the difference out.
constexpr int kLongestAnswerMs = 600'000;
constexpr int kLongestStatusMs = 10'000;

std::vector<std::string> reachable_paths() {
  std::vector<std::string> paths = control_paths_of(::geteuid());
  const char* invoker = std::getenv("SUDO_UID");
  const uid_t user = invoker != nullptr ? parse_number<uid_t>(invoker).value_or(0) : 0;
  if (::geteuid() == 0 && user != 0) {
    std::ranges::copy(control_paths_of(user), std::back_inserter(paths));
  }
  return paths;
}

// The listener's credentials are those of `mpager run`, which made it.
bool is_part_of_run(const std::string& target, const MessageSocket& socket) {
  const pid_t run = socket.peer().pid;
  std::vector<pid_t> pids = descendants_of(run);
  pids.push_back(run);
  return std::ranges::any_of(pids, [&](pid_t pid) { return std::to_string(pid) == target; });
}

}  // namespace

ControlClient ControlClient::find(const std::string& target) {
  std::vector<std::string> names;
  MessageSocket last;
  for (const std::string& path : reachable_paths()) {
    MessageSocket socket = MessageSocket::connect(path);
    if (!socket) {
      continue;
    }
    names.push_back(std::filesystem::path(path).filename());
    if (names.back() == target || is_part_of_run(target, socket)) {
      return ControlClient(std::move(socket));
    }
    last = std::move(socket);
  }
  if (target.empty() && names.size() == 1) {
    return ControlClient(std::move(last));
  }
  const std::string choices = names.empty()
                                  ? "you have no run in progress"
                                  : fmt::format("your runs are: {}", fmt::join(names, ", "));
  throw InputError(target.empty() ? "name a run; " + choices
                                  : "there is no run '" + printable(target) + "'; " + choices);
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

std::string ControlClient::ask(std::string_view verb, const std::string& argument) const {
  pollfd ready{.fd = socket_.fd(), .events = POLLIN};
  const int patience = verb == control::kStatus ? kLongestStatusMs : kLongestAnswerMs;
  if (socket_.send(std::string(verb) + ' ' + argument) &&
      TEMP_FAILURE_RETRY(::poll(&ready, 1, patience)) == 0) {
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
