#pragma once

#include <mutex>
#include <set>

#include "userspace/control/run_status.hpp"
#include "userspace/protocol/protocol.hpp"

namespace mpager {

// The programs whose memory is outside the budget. Every call is thread-safe.
class EscapeLog {
 public:
  explicit EscapeLog(bool is_strict) : is_strict_(is_strict) {}

  // Under --strict it throws. `link` is a link in /proc to the
  // program's file.
  void add(pid_t pid, const std::string& link, protocol::EscapeCause cause);
  bool has_named(pid_t pid) const;
  std::vector<Escape> all() const;

 private:
  bool is_strict_;
  mutable std::mutex mutex_;
  std::vector<Escape> escapes_;
  std::set<pid_t> named_;
};

}  // namespace mpager
