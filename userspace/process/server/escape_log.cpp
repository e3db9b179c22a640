#include "userspace/process/server/escape_log.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <csignal>
#include <filesystem>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "userspace/os/proc/process_memory.hpp"

namespace mpager {
namespace {

using protocol::EscapeCause;

// These two keep the status within one message of the control socket.
constexpr size_t kMostEscapes = 32;
constexpr size_t kLongestName = 200;
constexpr size_t kMostPidsKept = 1024;

const char* explain(EscapeCause cause) {
  switch (cause) {
    case EscapeCause::kUntraceable:
      return "it is unmanaged, since it cannot preload mpager's library, and mpager could not "
             "trace "
             "its start: a debugger was there first, or ptrace is restricted";
    case EscapeCause::kPrivileged:
      return "it is unmanaged, since it is setuid or setgid, or has file capabilities";
    case EscapeCause::kForeign:
      return "it is unmanaged, since it is not a 64-bit x86 program";
    case EscapeCause::kOptedOut:
      return "it is unmanaged, since MPAGER_PAGER is empty";
    case EscapeCause::kPrivateMemory:
      return "much of its memory is unmanaged: stacks, or written pages of private file mappings";
    case EscapeCause::kSharedMemory:
      return "much of its memory is shared, which is unmanaged";
    case EscapeCause::kFiltered:
      return "it is unmanaged, since it started under a seccomp filter that forbids mpager's calls";
    case EscapeCause::kUnevictable:
      return "much of its memory is unevictable: locked, in use by the kernel, or out of reach";
    default:
      return "it is unmanaged, since mpager's library could not start in it";
  }
}

std::string name_program(pid_t pid, const std::string& link) {
  std::error_code error;
  std::string name = std::filesystem::read_symlink(link, error);
  if (error) {
    name = read_command(pid);
  }
  return name.substr(name.size() - std::min(name.size(), kLongestName));
}

}  // namespace

void EscapeLog::add(pid_t pid, const std::string& link, EscapeCause cause) {
  Escape escape{.pid = pid, .program = name_program(pid, link), .reason = explain(cause)};
  if (is_strict_) {
    throw Error(fmt::format("--strict: {} (pid {}) escapes the budget: {}",
                            printable(escape.program), pid, escape.reason));
  }
  const std::lock_guard lock(mutex_);
  if (named_.size() % kMostPidsKept == 0) {
    std::erase_if(named_, [](pid_t other) { return ::kill(other, 0) != 0 && errno == ESRCH; });
  }
  named_.insert(pid);
  const auto same = std::ranges::find_if(escapes_, [&](const Escape& other) {
    return other.program == escape.program && other.reason == escape.reason;
  });
  if (same != escapes_.end()) {
    ++same->count;
  } else if (escapes_.size() < kMostEscapes) {
    escapes_.push_back(std::move(escape));
  }
}

bool EscapeLog::has_named(pid_t pid) const {
  const std::lock_guard lock(mutex_);
  return named_.contains(pid);
}

std::vector<Escape> EscapeLog::all() const {
  const std::lock_guard lock(mutex_);
  return escapes_;
}

}  // namespace mpager
