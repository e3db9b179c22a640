// Before the program installs a seccomp filter, the shim works out whether its own calls would
// pass. An agent that is running is not affected, but one that starts later inherits the filter.
#include "userspace/agent/own_calls.hpp"
#include "userspace/shim/hooks/hooks.hpp"

namespace mpager::shim {
namespace {

using agent::allows;
using agent::Filter;

// An empty filter stands for the strict mode.
template <typename Install>
long install_filter(Filter filter, Install install) {
  attach();
  const bool was_confined = is_confined();
  const uint64_t were_known = inherited.known_filters;
  const uint64_t count = is_under_pager() ? count_filters() : 0;
  if (!was_confined && !allows(filter, agent::kMakeCode)) {
    agent::forbid_code(own_agent());
  }
  const bool leaves_room =
      agent::leaves_room_for_shim(filter, inherited.is_below_reaper, inherited.lacks_device);
  if (!was_confined && !(leaves_room && allows(filter, agent::kSendSignalAgain))) {
    give_up_core_dumps();
  }
  if (!leaves_room) {
    inherited.is_confined = true;
    inherited.known_filters = std::min(were_known, count);
  } else if (!was_confined) {
    inherited.known_filters = std::max(were_known, count + 1);
  }
  const long result = install();
  if (failed(result)) {
    inherited.known_filters = were_known;
    inherited.is_confined = was_confined;
  }
  return result;
}

// Libraries probe for seccomp with calls that must fail.
template <typename Install>
long enter_mode(bool is_strict, const void* argument, Install install) {
  const auto* program = static_cast<const sock_fprog*>(argument);
  if (is_strict != (program == nullptr) || (program != nullptr && program->filter == nullptr)) {
    return install();
  }
  return install_filter(is_strict ? Filter() : Filter(program->filter, program->len), install);
}

}  // namespace

long managed_seccomp(unsigned operation, unsigned flags, const void* argument) {
  const auto call = [&] { return sys(SYS_seccomp, operation, flags, argument); };
  const bool is_strict = operation == SECCOMP_SET_MODE_STRICT && flags == 0;
  return is_strict || operation == SECCOMP_SET_MODE_FILTER ? enter_mode(is_strict, argument, call)
                                                           : call();
}

long managed_prctl(int option, long a, long b, long c, long d) {
  const auto call = [&] { return sys(SYS_prctl, option, a, b, c, d); };
  inherited.is_below_reaper |= option == PR_SET_CHILD_SUBREAPER && a != 0;
  // The pager may be about to lose sight of this process's pages.
  if (protocol::Mailbox* const mailbox = option == PR_SET_DUMPABLE ? own_mailbox() : nullptr) {
    end_youth();
    mailbox->most_young_bytes = 0;
  }
  const bool is_strict = a == SECCOMP_MODE_STRICT;
  return option == PR_SET_SECCOMP
             ? enter_mode(is_strict, reinterpret_cast<void*>(is_strict ? 0 : b), call)
             : call();
}

}  // namespace mpager::shim
