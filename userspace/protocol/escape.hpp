// Works out how the shim can get into a program, and tells the pager before that starts. The
// launcher and the shim both run this, the shim in vfork children too, so it uses nothing but its
// stack.
#pragma once

#include <elf.h>
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <span>
#include <string_view>

#include "userspace/os/arch/machine.hpp"
#include "userspace/protocol/pager_socket.hpp"

namespace mpager::shim {

using raw::failed;
using raw::sys;

// A file that exec is about to run, or the interpreter that its first line names.
class ProgramFile {
 public:
  using Cause = protocol::EscapeCause;

  ProgramFile(int folder, const char* path) {
    constexpr int kMostInterpreters = 4;
    open(folder, path);
    for (int depth = 0; depth < kMostInterpreters && head_[0] == '#' && head_[1] == '!'; ++depth) {
      const std::string_view line(head_);
      char* const name = head_ + std::min(line.find_first_not_of(" \t", 2), line.size());
      head_[std::min(line.find_first_of(" \t\n", name - head_), line.size())] = '\0';
      open(AT_FDCWD, name);
    }
    read_headers();
  }
  ProgramFile(const ProgramFile&) = delete;
  ProgramFile& operator=(const ProgramFile&) = delete;
  ~ProgramFile() { sys(SYS_close, file_); }

  bool can_run() const { return !failed(file_); }

  Cause why_unmanaged() const {
    return !can_run()          ? Cause::kNone
           : gains_privilege() ? Cause::kPrivileged
           : is_foreign_       ? Cause::kForeign
                               : Cause::kNone;
  }
  // LD_PRELOAD would then make its loader complain.
  bool refuses_shim(bool can_reach_shim) const {
    return loader_ == Loader::kOther || (loader_ == Loader::kKnown && !can_reach_shim);
  }
  bool needs_injection(bool can_reach_shim) const {
    return can_run() && (loader_ == Loader::kNone || refuses_shim(can_reach_shim));
  }

  int fd() const { return static_cast<int>(file_); }

  // Under --strict the answer never comes, and the process is killed. False if the pager is out of
  // reach.
  bool report(Cause cause, const char* socket_name, const char* secret) const {
    return cause == Cause::kNone || !can_run() ||
           protocol::PagerSocket(socket_name, secret)
               .ask({.kind = protocol::Kind::kEscape, .value = static_cast<uint64_t>(cause)},
                    file_);
  }

 private:
  enum class Loader : uint8_t { kNone, kKnown, kOther };

  void open(int folder, const char* path) {
    sys(SYS_close, file_);
    file_ = -1;
    const bool is_runnable =
        sys(SYS_newfstatat, folder, path, &status_, AT_EMPTY_PATH) == 0 && S_ISREG(status_.st_mode);
    if (is_runnable && *path == '\0') {
      file_ = sys(SYS_fcntl, folder, F_DUPFD_CLOEXEC, 0);
    } else if (is_runnable && sys(SYS_faccessat, folder, path, X_OK) == 0) {
      file_ = sys(SYS_openat, folder, path, O_RDONLY | O_CLOEXEC);
      file_ = can_run() ? file_ : sys(SYS_openat, folder, path, O_PATH | O_CLOEXEC);
    }
    std::memset(head_, 0, sizeof head_);
    read(head_, sizeof head_ - 1, 0);
  }

  long read(void* target, size_t bytes, uint64_t offset) const {
    return std::max(sys(SYS_pread64, file_, target, bytes, offset), 0L);
  }

  // The loader then ignores LD_PRELOAD.
  bool gains_privilege() const {
    const bool sets_user = (status_.st_mode & S_ISUID) != 0 && status_.st_uid != sys(SYS_getuid);
    const bool sets_group = (status_.st_mode & (S_ISGID | S_IXGRP)) == (S_ISGID | S_IXGRP) &&
                            status_.st_gid != sys(SYS_getgid);
    struct statfs mount {};
    return (sets_user || sets_group ||
            (sys(SYS_getuid) != 0 && sys(SYS_fgetxattr, file_, "security.capability", 0, 0) > 0)) &&
           sys(SYS_prctl, PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 0 &&
           sys(SYS_fstatfs, file_, &mount) == 0 && (mount.f_flags & ST_NOSUID) == 0;
  }

  void read_headers() {
    Elf64_Ehdr header;
    std::memcpy(&header, head_, sizeof header);
    if (std::memcmp(head_, ELFMAG, SELFMAG) != 0) {
      return;
    }
    is_foreign_ = !arch::is_native(header);
    loader_ = is_foreign_ ? Loader::kOther : Loader::kNone;
    Elf64_Phdr segments[24];
    const size_t count = read(segments, sizeof segments, header.e_phoff) / sizeof segments[0];
    for (const Elf64_Phdr& segment :
         std::span(segments, is_foreign_ ? 0 : std::min<size_t>(count, header.e_phnum))) {
      if (segment.p_type == PT_INTERP) {
        char path[256] = {};
        read(path, sizeof path - 1, segment.p_offset);
        const auto is = [&](const char* name) {
          return std::string_view(path).find(name) != std::string_view::npos;
        };
        loader_ = is("ld-linux") || is("ld-musl") ? Loader::kKnown : Loader::kOther;
        return;
      }
      if (segment.p_type == PT_DYNAMIC && is_library(segment)) {
        loader_ = Loader::kKnown;
      }
    }
  }

  // The loader itself can be run, and has no interpreter.
  bool is_library(const Elf64_Phdr& dynamic) const {
    Elf64_Dyn entries[16] = {};
    read(entries, std::min<size_t>(sizeof entries, dynamic.p_filesz), dynamic.p_offset);
    return std::ranges::any_of(entries,
                               [](const Elf64_Dyn& entry) { return entry.d_tag == DT_SONAME; });
  }

  long file_ = -1;
  Loader loader_ = Loader::kKnown;  // as is likely for a file that cannot be read
  bool is_foreign_ = false;
  struct stat status_ {};
  char head_[256];
};

// Has the pager trace this thread for as long as it lives, or until an exec succeeds and the shim
// has been injected.
class InjectionRequest {
 public:
  InjectionRequest(const ProgramFile& program, bool is_below_reaper, const char* socket_name,
                   const char* secret)
      : pager_(socket_name, secret),
        is_heard_(pager_.ask({.kind = protocol::Kind::kExec,
                              .pid = static_cast<uint64_t>(sys(SYS_gettid)),
                              .value = is_below_reaper ? 1U : 0U},
                             program.fd())) {}
  InjectionRequest(const InjectionRequest&) = delete;
  InjectionRequest& operator=(const InjectionRequest&) = delete;
  // The next exec may be of a setuid program, which would lose its privilege if it were traced.
  ~InjectionRequest() { pager_.ask({}); }

  bool is_heard() const { return is_heard_; }

 private:
  protocol::PagerSocket pager_;
  bool is_heard_;
};

}  // namespace mpager::shim
