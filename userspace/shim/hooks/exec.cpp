// These run in vfork children too, so they take no lock and write to nothing but their stack.
#include <alloca.h>
#include <fcntl.h>
#include <unistd.h>

#include <cstring>
#include <initializer_list>

#include "userspace/protocol/escape.hpp"
#include "userspace/shim/hooks/hooks.hpp"

namespace mpager::shim {

const char* shim_path = nullptr;

const char* value_of(const char* entry, const char* name) {
  const size_t length = std::strlen(name);
  return std::strncmp(entry, name, length) == 0 && entry[length] == '=' ? entry + length + 1
                                                                        : nullptr;
}

namespace {

constexpr char kPreload[] = "LD_PRELOAD";
// posix_spawn's child has 32 KiB of stack to spare.
constexpr size_t kMostStackBytes = 16 * 1024;

class Environment {
 public:
  explicit Environment(char* const* entries) : entries_(entries) {
    for (; entries != nullptr && entries[count_] != nullptr; ++count_) {
      if (const char* value = value_of(entries[count_], kPreload)) {
        preloads_ = value;
      } else if (const char* address = value_of(entries[count_], protocol::kVariable)) {
        pager_ = address;
      }
    }
  }

  // After a chroot the shim may be out of reach, and the loader would complain.
  static bool can_reach_shim() {
    return shim_path != nullptr && sys(SYS_access, shim_path, R_OK) == 0;
  }
  bool is_confined() const { return is_confined_; }
  bool opts_out() const { return pager_ != nullptr && *pager_ == '\0'; }
  bool needs_repair() const {
    return is_confined_ ? pager_ != nullptr && !opts_out()
                        : !opts_out() && can_reach_shim() && (replaces_pager() || !preloads_shim());
  }

  size_t bytes_for_repair() const {
    return pointer_bytes() + sizeof kPreload + std::strlen(shim_path) + 1 + std::strlen(preloads_) +
           1 + sizeof protocol::kVariable + 2 * protocol::kNameLength + 2;
  }

  char* const* repaired(void* room) const {
    char** next = static_cast<char**>(room);
    char* text = static_cast<char*>(room) + pointer_bytes();
    const bool replaces_preloads = !is_confined_ && !preloads_shim();
    for (size_t index = 0; index < count_; ++index) {
      if (!(replaces_preloads && value_of(entries_[index], kPreload) != nullptr) &&
          !(replaces_pager() && value_of(entries_[index], protocol::kVariable) != nullptr)) {
        *next++ = entries_[index];
      }
    }
    if (replaces_preloads) {
      *next++ = text;
      for (const char* part :
           {kPreload, "=", shim_path, *preloads_ != '\0' ? ":" : "", preloads_}) {
        text = ::stpcpy(text, part);
      }
      ++text;
    }
    if (replaces_pager()) {
      *next++ = text;
      write_address(::stpcpy(::stpcpy(text, protocol::kVariable), "="));
    }
    *next = nullptr;
    return static_cast<char**>(room);
  }

 private:
  // Under a filter that the shim's start would trip, the new program opts out.
  void write_address(char* text) const {
    if (!is_confined_) {
      protocol::copy_name(text, inherited.socket_name);
      protocol::copy_name(text += protocol::kNameLength, inherited.secret);
      *(text += protocol::kNameLength) = inherited.is_below_reaper ? protocol::kReaperMark : '\0';
      text[1] = '\0';
    }
  }
  bool replaces_pager() const {
    return pager_ == nullptr || is_confined_ ||
           (inherited.is_below_reaper &&
            std::strncmp(pager_, inherited.socket_name, protocol::kNameLength) == 0);
  }
  bool preloads_shim() const { return std::strstr(preloads_, shim_path) != nullptr; }
  size_t pointer_bytes() const { return (count_ + 3) * sizeof(char*); }

  char* const* entries_;
  bool is_confined_ = is_thread_confined();
  size_t count_ = 0;
  const char* preloads_ = "";
  const char* pager_ = nullptr;
};

// Returns whether the file can be run.
bool report_if_unmanaged(int folder, const char* path, const Environment& environment) {
  using protocol::EscapeCause;
  // The kernel checks the path before anything here reads it.
  if (struct stat status{};
      sys(SYS_newfstatat, folder, path, &status, AT_EMPTY_PATH) != 0 || path == nullptr) {
    return false;
  }
  const ProgramFile program(folder, path);
  if (!program.report(environment.opts_out()          ? EscapeCause::kOptedOut
                      : Environment::can_reach_shim() ? program.why_unmanaged()
                                                      : EscapeCause::kNoAgent,
                      inherited.socket_name, inherited.secret)) {
    report_escape();
  }
  return program.can_run();
}

template <typename Exec>
long exec_with_repairs(const Environment& environment, char* const* entries, Exec exec) {
  if (!environment.needs_repair()) {
    return exec(entries);
  }
  const size_t bytes = environment.bytes_for_repair();
  if (bytes <= kMostStackBytes || environment.is_confined()) {
    void* room = alloca(bytes);
    return exec(environment.repaired(room));
  }
  // A vfork child that succeeds leaves this to its parent.
  const uint64_t room = map_own_memory(bytes, MADV_DONTFORK);
  if (room == 0) {
    return -ENOMEM;
  }
  const long result = exec(environment.repaired(reinterpret_cast<void*>(room)));
  sys(SYS_munmap, room, bytes);
  return result;
}

template <typename Exec>
long exec_under_pager(int folder, const char* path, char* const* entries, Exec exec) {
  const Environment environment(entries);
  if (environment.is_confined()) {
    report_escape();
    return exec_with_repairs(environment, entries, exec);
  }
  // The agent would keep the old memory alive.
  const bool has_dismissed = report_if_unmanaged(folder, path, environment) && dismiss_agent();
  apply_descriptor_limit();
  const long result = exec_with_repairs(environment, entries, exec);
  if (has_dismissed) {
    recall_agent();
  }
  return result;
}

}  // namespace

long managed_execve(const char* path, char* const* arguments, char* const* environment) {
  return exec_under_pager(AT_FDCWD, path, environment, [&](char* const* entries) {
    return sys(SYS_execve, path, arguments, entries);
  });
}

long managed_execveat(int folder, const char* path, char* const* arguments,
                      char* const* environment, int flags) {
  return exec_under_pager(folder, path, environment, [&](char* const* entries) {
    return sys(SYS_execveat, folder, path, arguments, entries, flags);
  });
}

long managed_fexecve(int file, char* const* arguments, char* const* environment) {
  return file < 0 || arguments == nullptr || environment == nullptr
             ? -EINVAL
             : managed_execveat(file, "", arguments, environment, AT_EMPTY_PATH);
}

}  // namespace mpager::shim
