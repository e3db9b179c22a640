#include <span>

#include "userspace/os/uffd/kernel_abi.hpp"
#include "userspace/shim/calls/redirect.hpp"
#include "userspace/shim/hooks/hooks.hpp"

namespace mpager::shim {
namespace {

bool is_pageable(int flags) {
  constexpr int kLeftAlone = MAP_STACK | MAP_GROWSDOWN | MAP_HUGETLB | MAP_LOCKED;
  return (flags & MAP_TYPE) == MAP_PRIVATE && (flags & MAP_ANONYMOUS) != 0 &&
         (flags & kLeftAlone) == 0;
}

// glibc's loader maps a whole library with MAP_DENYWRITE, and then its static arrays over the end.
bool is_small_static_array(uint64_t address, size_t bytes) {
  return bytes < kLeastStaticArrayBytes &&
         address + round_up(bytes) == inherited.process->end_of_last_library;
}

// MADV_FREE leaves pages in RAM that the pager no longer counts. A guard is not reported, so the
// pager would keep what it replaced until the address is touched.
bool needs_discard_afterwards(int advice) {
  return advice == MADV_FREE || advice == kernel::kAdviceGuardInstall;
}

bool discards(int advice) {
  return advice == MADV_DONTNEED || advice == kernel::kAdviceDontNeedLocked ||
         needs_discard_afterwards(advice);
}

}  // namespace

long managed_mmap(uint64_t wanted, size_t bytes, int protection, int flags, int fd, off_t offset) {
  const bool pageable = is_pageable(flags) && !is_small_static_array(wanted, bytes);
  // Pages that are filled in before they are watched would escape the budget.
  flags &= pageable ? ~MAP_POPULATE : ~0;
  // A mapping merges with a neighbour, as mremap may need, only if that is watched as it will be.
  // Go places each of its own, and never remaps them.
  if (pageable && wanted != 0 && !inherited.has_go) {
    end_youth(wanted - 1, bytes + kPage + 1);
  } else if ((flags & MAP_FIXED) != 0) {
    end_youth(wanted, bytes);
  }
  const auto map = [&] { return sys(SYS_mmap, wanted, bytes, protection, flags, fd, offset); };
  const long address = (flags & MAP_FIXED) != 0 ? (ChangeLock(), map()) : map();
  if (!failed(address)) {
    forget_stale_youth(address, bytes);
    if ((flags & (MAP_DENYWRITE | MAP_FIXED)) == MAP_DENYWRITE) {
      inherited.process->end_of_last_library = address + round_up(bytes);
    }
  }
  const bool may_stay_young =
      (wanted == 0 || inherited.has_go) && protection == (PROT_READ | PROT_WRITE);
  if (pageable && !failed(address) &&
      !(may_stay_young && leave_young(address, bytes, wanted != 0))) {
    watch(address, bytes, protection != PROT_NONE);
  }
  if (!failed(address) && (protection & PROT_EXEC) != 0 && (flags & MAP_ANONYMOUS) == 0) {
    redirect_calls(address, round_up(bytes));
  }
  return address;
}

long managed_munmap(uint64_t address, size_t bytes) {
  const ChangeLock lock;
  const bool was_young = forget_if_young(address, bytes);
  end_youth(address, bytes);
  const long result = sys(SYS_munmap, address, bytes);
  if (was_young && failed(result)) {
    call_pager(protocol::Call::kAdopt, address, round_up(bytes));
  }
  return result;
}

long managed_mremap(uint64_t address, size_t bytes, size_t new_bytes, int flags, uint64_t wanted) {
  const ChangeLock lock(address);
  end_youth();
  const bool has_target = (flags & (MREMAP_FIXED | MREMAP_DONTUNMAP)) != 0;
  return sys(SYS_mremap, address, bytes, new_bytes, flags, has_target ? wanted : 0);
}

Answer managed_madvise(uint64_t address, size_t bytes, int advice) {
  if (!discards(advice)) {
    return kLetBy;
  }
  const ChangeLock lock;
  const long result = sys(SYS_madvise, address, bytes, advice);
  // ENOMEM means that the range has holes, and that the rest of it took the advice.
  if ((result == 0 || result == -ENOMEM) && needs_discard_afterwards(advice) && !is_confined()) {
    sys(SYS_madvise, address, bytes, MADV_DONTNEED);
  }
  return result;
}

// Advice that discards works only on the caller's own memory.
long managed_process_madvise(int process, const iovec* ranges, size_t count, int advice,
                             int flags) {
  if (!discards(advice)) {
    return sys(SYS_process_madvise, process, ranges, count, advice, flags);
  }
  const ChangeLock lock;
  const long result = sys(SYS_process_madvise, process, ranges, count, advice, flags);
  if (result > 0 && needs_discard_afterwards(advice) && !is_confined()) {
    size_t advised = 0;
    for (size_t bytes = 0;
         advised < count && (bytes += ranges[advised].iov_len) <= size_t(result);) {
      ++advised;
    }
    sys(SYS_process_madvise, process, ranges, advised, MADV_DONTNEED, flags);
  }
  return result;
}

long managed_brk(uint64_t wanted) {
  const uint64_t old_end = round_up(sys(SYS_brk, 0));
  const auto new_end = static_cast<uint64_t>(
      wanted != 0 && wanted < old_end
          ? (ChangeLock(), end_youth(wanted, old_end - wanted), sys(SYS_brk, wanted))
          : sys(SYS_brk, wanted));
  if (round_up(new_end) > old_end && !leave_young(old_end, round_up(new_end) - old_end, true)) {
    watch(old_end, round_up(new_end) - old_end, true);
  }
  return static_cast<long>(new_end);
}

// Memory can have only one userfaultfd. The survey may take it back before the program has it.
long managed_ioctl(int fd, unsigned long request, void* argument) {
  constexpr int kTries = 3;
  long result = sys(SYS_ioctl, fd, request, argument);
  for (int tries = 0; result == -EBUSY && tries < kTries; ++tries) {
    const uffdio_range range = static_cast<uffdio_register*>(argument)->range;
    attach_and_call(protocol::Call::kRelease, range.start, range.len);
    result = sys(SYS_ioctl, fd, request, argument);
  }
  return result;
}

}  // namespace mpager::shim
