// These run in vfork children too, so they take no lock and write to nothing but their stack.
#include <alloca.h>
#include <fcntl.h>
#include <unistd.h>

#include <cstring>

#include "userspace/protocol/escape.hpp"
#include "userspace/shim/calls/spare_stack.hpp"
#include "userspace/shim/hooks/hooks.hpp"

namespace mpager::shim {

const char* shim_path = "";

const char* value_of(std::string_view entry, std::string_view name) {
  return entry.starts_with(name) && entry.data()[name.size()] == '='
             ? entry.data() + name.size() + 1
             : nullptr;
}

namespace {

using protocol::EscapeCause;

constexpr char kPreload[] = "LD_PRELOAD";
// What fits on most stacks, should no spare one be free.
constexpr size_t kMostStackBytes = 16 * 1024;

char* append(char* text, std::string_view more) {
  std::memcpy(text, more.data(), more.size());
  return text + more.size();
}

// After a chroot the shim may be out of reach.
bool can_reach_shim() { return sys(SYS_access, shim_path, R_OK) == 0; }

// The program's environment, and the one that the next is to get.
class Environment {
 public:
  explicit Environment(char* const* entries) : entries_(entries) {
    for (; entries != nullptr && entries[count_] != nullptr; ++count_) {
      const std::string_view entry = entries[count_];
      if (const char* value = value_of(entry, kPreload)) {
        preloads_ = value;
      } else if (const char* address = value_of(entry, protocol::kVariable)) {
        pager_ = address;
      }
    }
    preloaded_shim_ = entry_with(shim_);
    // A latecomer may have kept that of another installation.
    if (preloaded_shim_.empty() && inherited.is_latecomer) {
      preloaded_shim_ = entry_with("libmpager-shim.so");
    }
    must_preload_ = !preloaded_shim_.empty();
  }

  bool opts_out() const { return pager_ && pager_->empty(); }
  // That of a run within this one. A latecomer may have kept the name of a pager that is gone.
  bool names_other_pager() const {
    return pager_ && !opts_out() && !inherited.is_latecomer &&
           !pager_->starts_with({inherited.socket_name, protocol::kNameLength});
  }

  void keep_under_pager(bool must_preload) {
    must_preload_ = must_preload;
    replaces_pager_ = must_preload && !names_other_pager() &&
                      (!pager_ || inherited.is_below_reaper || inherited.is_latecomer);
  }
  // Under a filter that the shim's start would trip.
  void opt_out() { is_opting_out_ = replaces_pager_ = pager_ && !opts_out(); }

  void leave_pager() {
    if (!names_other_pager()) {
      must_preload_ = false;
      drops_pager_ = replaces_pager_ = pager_ && !opts_out();
    }
  }

  bool needs_repair() const { return replaces_pager_ || replaces_preloads(); }
  size_t bytes_for_repair() const {
    return pointer_bytes() + sizeof kPreload + shim_.size() + 1 + preloads_.size() + 1 +
           sizeof protocol::kVariable + 2 * protocol::kNameLength + 2;
  }

  char* const* repaired(void* room) const {
    char** next = static_cast<char**>(room);
    char* text = static_cast<char*>(room) + pointer_bytes();
    for (size_t index = 0; index < count_; ++index) {
      if (!(replaces_preloads() && value_of(entries_[index], kPreload) != nullptr) &&
          !(replaces_pager_ && value_of(entries_[index], protocol::kVariable) != nullptr)) {
        *next++ = entries_[index];
      }
    }
    if (replaces_preloads() && (must_preload_ || preloads_ != preloaded_shim_)) {
      *next++ = text;
      text = write_preloads(append(append(text, kPreload), "="));
      *text++ = '\0';
    }
    if (replaces_pager_ && !drops_pager_) {
      *next++ = text;
      *write_address(append(append(text, protocol::kVariable), "=")) = '\0';
    }
    *next = nullptr;
    return static_cast<char**>(room);
  }

 private:
  // The entry of LD_PRELOAD that ends with this text, or none.
  std::string_view entry_with(std::string_view ending) const {
    const size_t at = ending.empty() ? std::string_view::npos : preloads_.find(ending);
    if (at == std::string_view::npos) {
      return {};
    }
    const size_t start = preloads_.find_last_of(": ", at) + 1;
    return {preloads_.data() + start, at + ending.size() - start};
  }
  char* write_preloads(char* text) const {
    const size_t start = preloaded_shim_.empty() ? 0 : preloaded_shim_.data() - preloads_.data();
    std::string_view rest = preloads_;
    rest.remove_prefix(
        preloaded_shim_.empty() ? 0 : std::min(rest.size(), start + preloaded_shim_.size() + 1));
    if (must_preload_) {
      text = append(append(text, shim_), start + rest.size() > 0 ? ":" : "");
    }
    return append(append(text, {preloads_.data(), start}), rest);
  }
  char* write_address(char* text) const {
    if (is_opting_out_) {
      return text;
    }
    text = append(append(text, {inherited.socket_name, protocol::kNameLength}),
                  {inherited.secret, protocol::kNameLength});
    return append(text, {&protocol::kReaperMark, inherited.is_below_reaper ? 1U : 0U});
  }
  bool replaces_preloads() const { return preloaded_shim_ != (must_preload_ ? shim_ : ""); }
  size_t pointer_bytes() const { return (count_ + 3) * sizeof(char*); }

  char* const* entries_;
  size_t count_ = 0;
  std::string_view shim_ = shim_path;
  std::string_view preloads_ = "";
  std::optional<std::string_view> pager_;
  std::string_view preloaded_shim_;
  bool must_preload_;
  bool replaces_pager_ = false;
  bool is_opting_out_ = false;
  bool drops_pager_ = false;
};

// Returns whether the agent has been dismissed. It would keep the old memory alive.
bool prepare_for(int folder, const char* path, bool is_own_process, Environment& environment,
                 std::optional<InjectionRequest>& injection) {
  // The kernel checks the path before anything here reads it.
  if (struct stat status{};
      sys(SYS_newfstatat, folder, path, &status, AT_EMPTY_PATH) != 0 || path == nullptr) {
    return false;
  }
  const ProgramFile program(folder, path);
  const bool can_reach = can_reach_shim();
  const EscapeCause cause =
      environment.opts_out() ? EscapeCause::kOptedOut : program.why_unmanaged();
  const bool must_preload = can_reach && !program.refuses_shim(can_reach);
  if (!must_preload || !environment.opts_out()) {
    environment.keep_under_pager(must_preload);
  }
  if (!program.report(cause, inherited.socket_name, inherited.secret)) {
    report_escape();
  }
  const bool has_dismissed = is_own_process && program.can_run() && dismiss_agent();
  apply_descriptor_limit();
  if (cause == EscapeCause::kNone && program.needs_injection(can_reach) &&
      !environment.names_other_pager()) {
    sys(SYS_prctl, PR_SET_PTRACER, inherited.pager);
    injection.emplace(program, inherited.is_below_reaper, inherited.socket_name, inherited.secret);
    if (!injection->is_heard()) {
      report_escape();
    }
  }
  return has_dismissed;
}

template <typename Exec>
long exec_with_repairs(const Environment& environment, char* const* entries, Exec exec) {
  if (!environment.needs_repair()) {
    return exec(entries);
  }
  const size_t bytes = environment.bytes_for_repair();
  if (bytes <= kMostStackBytes || inherited.is_confined || !is_under_pager()) {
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
  Environment environment(entries);
  std::atomic<uint32_t>* const claim = claim_on_spare_stack();
  // Nothing is known of a detached process's filters, so these two make no call of their own.
  if (!is_under_pager() || is_thread_confined()) {
    is_under_pager() ? (report_escape(), environment.opt_out()) : environment.leave_pager();
    if (claim != nullptr) {
      *claim = kClaimInExec;
    }
    return exec_with_repairs(environment, entries, exec);
  }
  // The kernel then frees the stack of a child of vfork.
  const bool is_own_process = sys(SYS_getpid) == own_agent().pid;
  const bool leaves_claim = claim != nullptr && !is_own_process && own_exit_word() == 0;
  if (leaves_claim) {
    sys(SYS_set_tid_address, claim);
  }
  std::optional<InjectionRequest> injection;
  const bool has_dismissed = prepare_for(folder, path, is_own_process, environment, injection);
  const long result = exec_with_repairs(environment, entries, exec);
  injection.reset();
  if (leaves_claim) {
    sys(SYS_set_tid_address, nullptr);
  }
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

}  // namespace mpager::shim
