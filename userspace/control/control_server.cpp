#include "userspace/control/control_server.hpp"

#include <fcntl.h>
#include <poll.h>

#include "common/base/error.hpp"
#include "userspace/control/control_protocol.hpp"
#include "userspace/os/proc/memory_limit.hpp"

namespace mpager {
namespace {

constexpr size_t kMostClients = 64;

}  // namespace

ControlServer::ControlServer(Pager& pager, std::function<RunStatus()> status,
                             MessageSocket listener, Steering* steering,
                             std::function<void()> detach)
    : pager_(pager),
      status_(std::move(status)),
      listener_(std::move(listener)),
      steering_(steering),
      detach_(std::move(detach)) {}

std::vector<pollfd> ControlServer::descriptors(int stop_fd) const {
  std::vector<pollfd> ready;
  ready.reserve(clients_.size() + 2);
  for (const MessageSocket& client : clients_) {
    ready.push_back({.fd = client.fd(), .events = POLLIN});
  }
  ready.push_back({.fd = stop_fd, .events = POLLIN});
  ready.push_back({.fd = listener_.fd(), .events = POLLIN});
  return ready;
}

void ControlServer::await_request(int stop_fd, int other_fd) const {
  std::vector<pollfd> ready = descriptors(stop_fd);
  ready.push_back({.fd = other_fd, .events = POLLIN});
  ::poll(ready.data(), ready.size(), -1);
}

void ControlServer::tell_first_client(std::string_view text) const {
  if (!has_first_client_left_ && !clients_.empty()) {
    clients_.front().send(text);
  }
}

void ControlServer::leave_clients_waiting() {
  for (const MessageSocket& client : std::exchange(clients_, {})) {
    ::fcntl(client.fd(), F_DUPFD_CLOEXEC, 0);  // a copy that nothing here closes
  }
}

bool ControlServer::serve(std::chrono::milliseconds longest_wait, int stop_fd) {
  std::vector<pollfd> ready = descriptors(stop_fd);
  ::poll(ready.data(), ready.size(), static_cast<int>(longest_wait.count()));
  for (size_t index = 0; index < clients_.size(); ++index) {
    if (ready[index].revents != 0 && !serve_client(clients_[index])) {
      clients_[index].close();
      has_first_client_left_ |= index == 0;
    }
  }
  std::erase_if(clients_, [](const MessageSocket& client) { return !client; });
  if (ready.back().revents != 0) {
    MessageSocket client = listener_.accept();
    const uid_t user = client.peer().uid;
    if (user == ::geteuid() || user == 0) {
      add_client(std::move(client));
    }
    // Idle clients must not use up the pager's descriptors. The first may be `mpager run` itself.
    if (clients_.size() > kMostClients) {
      clients_.erase(clients_.begin() + 1);
    }
  }
  return ready[ready.size() - 2].revents == 0;
}

bool ControlServer::serve_client(const MessageSocket& client) {
  const std::optional<std::string> request = client.receive();
  if (!request) {
    return false;
  }
  try {
    return client.send(control::kDone + perform(*request));
  } catch (const InputError& error) {
    return client.send(control::kBadInput + std::string(error.what()));
  } catch (const std::exception& error) {
    return client.send(control::kFailed + std::string(error.what()));
  }
}

std::string ControlServer::perform(const std::string& request) {
  const size_t space = request.find(' ');
  const std::string verb = request.substr(0, space);
  const std::string argument = space == std::string::npos ? "" : request.substr(space + 1);
  if (verb == control::kStatus) {
    return to_json(status_());
  }
  if (verb == control::kFind) {
    const auto is_meant = [&](const ProcessMemory& one) {
      return std::to_string(one.pid) == argument;
    };
    return std::ranges::any_of(status_().tree.processes, is_meant) ? argument : "";
  }
  if (verb == control::kPolicy) {
    pager_.swap_policy(argument);
  } else if (verb == control::kMemory) {
    // An attached process may be in another cgroup than its pager.
    const std::vector<ProcessMemory> job = status_().tree.processes;
    const uint64_t limit = memory_limit("/", job.empty() ? 0 : job.front().pid);
    pager_.set_budget(parse_budget(argument, limit), IfWritesFail::kKeepEarlierBudget);
  } else if (verb == control::kSlowdown) {
    if (steering_ == nullptr) {
      throw InputError("a program that uses the library has a fixed budget; set its memory");
    }
    steering_->set_target(parse_slowdown(argument));
  } else if (verb == control::kDetach) {
    if (!detach_) {
      throw InputError(
          "a program that uses the library has the pager inside it, and cannot detach");
    }
    detach_();
  } else {
    throw InputError("this run does not know that request");
  }
  return {};
}

}  // namespace mpager
