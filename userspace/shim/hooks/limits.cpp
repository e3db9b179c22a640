// A child's agent needs a few descriptors, and inherits a hard limit that it may not be able to
// raise. So a hard limit below that is kept by the shim, and given to the kernel at exec. The soft
// limit, which is the one that counts, is always the kernel's.
#include <algorithm>

#include "userspace/shim/hooks/hooks.hpp"

namespace mpager::shim {
namespace {

rlim_t hard_descriptor_limit = RLIM_INFINITY;

}  // namespace

long managed_prlimit(pid_t pid, int resource, const rlimit* wanted, rlimit* old) {
  if (pid != 0 || resource != RLIMIT_NOFILE) {
    const long result = sys(SYS_prlimit64, pid, resource, wanted, old);
    if (result == 0 && pid == 0 && resource == RLIMIT_CORE && wanted != nullptr && !is_confined()) {
      prepare_core_dumps();
    }
    return result;
  }
  rlimit given = wanted != nullptr ? *wanted : rlimit{};
  const rlim_t hard = given.rlim_max;
  // A child of vfork shares the memory, but has limits of its own.
  const bool may_keep =
      wanted != nullptr &&
      (hard < agent::kAgentDescriptors || hard_descriptor_limit != RLIM_INFINITY) &&
      (is_confined() || (attach(), sys(SYS_getpid) == own_agent().pid));
  const bool is_kept = may_keep && given.rlim_cur <= hard && hard < agent::kAgentDescriptors &&
                       hard <= hard_descriptor_limit && !inherited.is_confined;
  if (wanted != nullptr && !is_kept && hard > hard_descriptor_limit) {
    apply_descriptor_limit();  // the kernel says whether it may be raised
  }
  given.rlim_max = is_kept ? agent::kAgentDescriptors : hard;
  long result = sys(SYS_prlimit64, 0, resource, wanted != nullptr ? &given : nullptr, old);
  if (result == -EPERM && is_kept) {
    result = sys(SYS_prlimit64, 0, resource, wanted, old);
  }
  if (result == 0 && old != nullptr) {
    old->rlim_max = std::min(old->rlim_max, hard_descriptor_limit);
  }
  if (result == 0 && may_keep) {
    hard_descriptor_limit = is_kept ? hard : RLIM_INFINITY;
  }
  return result;
}

// A filter may allow these two, and not the call that they become.
Answer managed_setrlimit(int resource, const rlimit* wanted) {
  return inherited.is_confined || wanted == nullptr ? kLetBy
                                                    : managed_prlimit(0, resource, wanted, nullptr);
}

Answer managed_getrlimit(int resource, rlimit* limit) {
  return inherited.is_confined || limit == nullptr ? kLetBy
                                                   : managed_prlimit(0, resource, nullptr, limit);
}

void apply_descriptor_limit() {
  if (rlimit limit{}; hard_descriptor_limit != RLIM_INFINITY &&
                      managed_prlimit(0, RLIMIT_NOFILE, nullptr, &limit) == 0) {
    sys(SYS_prlimit64, 0, RLIMIT_NOFILE, &limit, nullptr);
  }
}

}  // namespace mpager::shim
