// Tells the pager of a program that will run unmanaged, before it starts. The launcher and the shim
// both run this, the shim in vfork children too, so it uses nothing but its stack.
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
      char* name = head_ + 2 + std::strspn(head_ + 2, " \t");
      name[std::strcspn(name, " \t\n")] = '\0';
      open(AT_FDCWD, name);
    }
  }
  ProgramFile(const ProgramFile&) = delete;
  ProgramFile& operator=(const ProgramFile&) = delete;
  ~ProgramFile() { sys(SYS_close, file_); }

  bool can_run() const { return !failed(file_); }

  Cause why_unmanaged() const {
    if (!can_run()) {
      return Cause::kNone;
    }
    if (gains_privilege()) {
      return Cause::kPrivileged;
    }
    return std::memcmp(head_, ELFMAG, SELFMAG) == 0 ? judge_elf() : Cause::kNone;
  }

  // Under --strict the answer never comes, and the process is killed. False if the pager is out of
  // reach.
  bool report(Cause cause, const char* socket_name, const char* secret) const {
    if (cause == Cause::kNone || !can_run()) {
      return true;
    }
    const protocol::PagerSocket pager(socket_name, secret);
    const bool has_sent =
        pager.send({.kind = protocol::Kind::kEscape, .value = static_cast<uint64_t>(cause)}, file_);
    if (has_sent) {
      pager.receive();
    }
    return has_sent;
  }

 private:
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

  Cause judge_elf() const {
    Elf64_Ehdr header;
    std::memcpy(&header, head_, sizeof header);
    if (header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_machine != arch::kElfMachine) {
      return Cause::kForeign;
    }
    Elf64_Phdr segments[24];
    const size_t count = read(segments, sizeof segments, header.e_phoff) / sizeof segments[0];
    Cause cause = count > 0 ? Cause::kStatic : Cause::kNone;  // exec refuses a truncated file
    for (const Elf64_Phdr& segment : std::span(segments, std::min<size_t>(count, header.e_phnum))) {
      if (segment.p_type == PT_INTERP) {
        char loader[256] = {};
        read(loader, sizeof loader - 1, segment.p_offset);
        return std::strstr(loader, "ld-linux") != nullptr ? Cause::kNone : Cause::kForeign;
      }
      if (segment.p_type == PT_DYNAMIC && is_library(segment)) {
        cause = Cause::kNone;
      } else if (segment.p_type == PT_NOTE && is_go_note(segment)) {
        cause = Cause::kGo;
      }
    }
    return cause;
  }

  // The loader itself can be run, and has no interpreter.
  bool is_library(const Elf64_Phdr& dynamic) const {
    Elf64_Dyn entries[16] = {};
    read(entries, std::min<size_t>(sizeof entries, dynamic.p_filesz), dynamic.p_offset);
    return std::ranges::any_of(entries,
                               [](const Elf64_Dyn& entry) { return entry.d_tag == DT_SONAME; });
  }

  bool is_go_note(const Elf64_Phdr& note) const {
    char owner[3] = {};
    read(owner, sizeof owner, note.p_offset + sizeof(Elf64_Nhdr));
    return std::memcmp(owner, "Go", sizeof owner) == 0;
  }

  long file_ = -1;
  struct stat status_ {};
  char head_[256];
};

}  // namespace mpager::shim
