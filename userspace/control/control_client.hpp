#pragma once

#include <string>
#include <vector>

#include "common/base/error.hpp"
#include "userspace/os/io/message_socket.hpp"

namespace mpager {

class RunEnded : public Error {
 public:
  using Error::Error;
};

// Talks to one run. A refusal is thrown, with the pager's own words.
class ControlClient {
 public:
  explicit ControlClient(MessageSocket socket) : socket_(std::move(socket)) {}

  // By its name, or by the pid of `mpager run` or of a process under it. An empty target means the
  // only run that there is.
  static ControlClient find(const std::string& target);

  std::string status_json() const;
  void set_policy(const std::string& spec) const;
  void set_memory(const std::string& size) const;
  void set_slowdown(const std::string& share) const;
  bool has_process(pid_t pid) const;
  // Returns once the processes run on their own, and the run's name is free.
  void detach() const;

 private:
  std::string ask(std::string_view verb, const std::string& argument) const;

  MessageSocket socket_;
};

// Those that `ControlClient::find` would list as choices.
std::vector<std::string> names_of_own_runs();

}  // namespace mpager
