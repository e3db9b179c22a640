// These run in vfork children too, so they take no lock and write to nothing but their stack.
#include "userspace/shim/exec_calls.hpp"

#include <alloca.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <unistd.h>

#include <cstring>
#include <initializer_list>

#include "userspace/shim/escape.hpp"
#include "userspace/shim/process.hpp"
#include "userspace/shim/system_call.hpp"

namespace mpager::shim {
namespace {

constexpr char kPreload[] = "LD_PRELOAD";
// posix_spawn's child has 32 KiB of stack to spare.
constexpr size_t kMostStackBytes = 16 * 1024;

const char* shim_path = nullptr;

// Null unless the entry sets that variable.
const char* value_of(const char* entry, const char* name) {
  const size_t length = std::strlen(name);
  return std::strncmp(entry, name, length) == 0 && entry[length] == '=' ? entry + length + 1
                                                                        : nullptr;
}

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
  bool opts_out() const { return pager_ != nullptr && *pager_ == '\0'; }
  bool needs_repair() const {
    return !opts_out() && can_reach_shim() && (pager_ == nullptr || !preloads_shim());
  }

  size_t bytes_for_repair() const {
    return pointer_bytes() + sizeof kPreload + std::strlen(shim_path) + 1 + std::strlen(preloads_) +
           1 + sizeof protocol::kVariable + 2 * protocol::kNameLength + 1;
  }

  char* const* repaired(void* room) const {
    char** next = static_cast<char**>(room);
    char* text = static_cast<char*>(room) + pointer_bytes();
    const bool replaces_preloads = !preloads_shim();
    for (size_t index = 0; index < count_; ++index) {
      if (!replaces_preloads || value_of(entries_[index], kPreload) == nullptr) {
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
    if (pager_ == nullptr) {
      *next++ = text;
      text = ::stpcpy(::stpcpy(text, protocol::kVariable), "=");
      std::memcpy(text, heritage.socket_name, protocol::kNameLength);
      std::memcpy(text + protocol::kNameLength, heritage.secret, protocol::kNameLength);
      text[2 * protocol::kNameLength] = '\0';
    }
    *next = nullptr;
    return static_cast<char**>(room);
  }

 private:
  bool preloads_shim() const { return std::strstr(preloads_, shim_path) != nullptr; }
  size_t pointer_bytes() const { return (count_ + 3) * sizeof(char*); }

  char* const* entries_;
  size_t count_ = 0;
  const char* preloads_ = "";
  const char* pager_ = nullptr;
};

void report_if_unmanaged(int folder, const char* path, const Environment& environment) {
  using protocol::EscapeCause;
  // The kernel checks the path before anything here reads it.
  if (struct stat status{};
      sys(SYS_newfstatat, folder, path, &status, AT_EMPTY_PATH) != 0 || path == nullptr) {
    return;
  }
  const ProgramFile program(folder, path);
  program.report(environment.opts_out()          ? EscapeCause::kOptedOut
                 : Environment::can_reach_shim() ? program.why_unmanaged()
                                                 : EscapeCause::kNoAgent,
                 heritage.socket_name, heritage.secret);
}

template <typename Exec>
int exec_under_pager(int folder, const char* path, char* const* entries, Exec exec) {
  const Environment environment(entries);
  report_if_unmanaged(folder, path, environment);
  if (!environment.needs_repair()) {
    return static_cast<int>(with_errno(exec(entries)));
  }
  const size_t bytes = environment.bytes_for_repair();
  if (bytes <= kMostStackBytes) {
    void* room = alloca(bytes);
    return static_cast<int>(with_errno(exec(environment.repaired(room))));
  }
  // A vfork child that succeeds leaves this to its parent.
  const uint64_t room = map_own_memory(bytes, MADV_DONTFORK);
  if (room == 0) {
    return static_cast<int>(with_errno(-ENOMEM));
  }
  const long result = exec(environment.repaired(reinterpret_cast<void*>(room)));
  sys(SYS_munmap, room, bytes);
  return static_cast<int>(with_errno(result));
}

}  // namespace

void prepare_exec_calls() {
  Dl_info library{};
  if (::dladdr(reinterpret_cast<void*>(prepare_exec_calls), &library) != 0) {
    shim_path = library.dli_fname;
  }
}

int managed_execve(const char* path, char* const* arguments, char* const* environment) {
  return exec_under_pager(AT_FDCWD, path, environment, [&](char* const* entries) {
    return sys(SYS_execve, path, arguments, entries);
  });
}

int managed_execveat(int folder, const char* path, char* const* arguments, char* const* environment,
                     int flags) {
  return exec_under_pager(folder, path, environment, [&](char* const* entries) {
    return sys(SYS_execveat, folder, path, arguments, entries, flags);
  });
}

int managed_fexecve(int file, char* const* arguments, char* const* environment) {
  if (file < 0 || arguments == nullptr || environment == nullptr) {
    return static_cast<int>(with_errno(-EINVAL));
  }
  return managed_execveat(file, "", arguments, environment, AT_EMPTY_PATH);
}

}  // namespace mpager::shim
