#include "userspace/control/control_client.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <filesystem>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "common/base/timeout.hpp"
#include "userspace/control/control_protocol.hpp"
#include "userspace/control/run_folder.hpp"
#include "userspace/control/sudo.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/os/proc/process_tree.hpp"

namespace mpager {
namespace {

// Lowering a large budget takes as long as writing the difference out.
constexpr std::chrono::seconds kLongestAnswer{600};
constexpr std::chrono::seconds kLongestStatus{10};

std::vector<uid_t> own_users() {
  const uid_t invoker = parse_number<uid_t>(sudo_invoker()).value_or(0);
  return invoker != 0 ? std::vector<uid_t>{0, invoker} : std::vector{::geteuid()};
}

// The listener is the supervisor of `mpager run`, or a user of the library.
bool is_part_of_run(const std::string& target, pid_t listener) {
  std::vector<pid_t> pids = descendants_of(listener);
  pids.push_back(listener);
  if (read_command(listener) == "mpager-super") {
    pids.push_back(read_counts(listener).parent);
  }
  return std::ranges::any_of(pids, [&](pid_t pid) { return std::to_string(pid) == target; });
}

struct Search {
  std::vector<std::string> names;
  MessageSocket last;
  bool is_found = false;
};

Search search_runs(const std::vector<uid_t>& users, const std::string& target) {
  Search search;
  for (const uid_t user : users) {
    for (const std::string& path : control_paths_of(user)) {
      if (MessageSocket socket = MessageSocket::connect(path)) {
        search.names.push_back(std::filesystem::path(path).filename());
        search.last = std::move(socket);
        if (search.names.back() == target || is_part_of_run(target, search.last.peer().pid)) {
          search.is_found = true;
          return search;
        }
      }
    }
  }
  return search;
}

}  // namespace

std::vector<std::string> names_of_own_runs() { return search_runs(own_users(), "").names; }

ControlClient ControlClient::find(const std::string& target) {
  auto [names, last, is_found] = search_runs(own_users(), target);
  if (is_found || (target.empty() && names.size() == 1)) {
    return ControlClient(std::move(last));
  }
  // Root may have started the run for another user.
  if (::geteuid() == 0 && !target.empty()) {
    if (Search others = search_runs(users_with_runs(), target); others.is_found) {
      return ControlClient(std::move(others.last));
    }
  }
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

std::string ControlClient::ask(std::string_view verb, const std::string& argument) const {
  Timeout timeout(verb == control::kStatus ? kLongestStatus : kLongestAnswer);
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
