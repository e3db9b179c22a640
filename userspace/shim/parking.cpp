// Takes pages out of the program with UFFDIO_MOVE, which is atomic and refuses pages that a device
// is writing to. Write-protecting, copying and discarding would lose such writes.
#include <sys/uio.h>

#include <cerrno>

#include "userspace/shim/agent.hpp"
#include "userspace/uffd/kernel_abi.hpp"

namespace mpager::shim {
namespace {

using protocol::Mailbox;

uint32_t adjacent_pages(const Mailbox& mailbox, uint32_t first, uint32_t most) {
  uint32_t length = 1;
  while (length < most && first + length < mailbox.count &&
         mailbox.addresses[first + length] == mailbox.addresses[first] + length * kPage) {
    ++length;
  }
  return length;
}

ParkOutcome outcome_of(long error) {
  return error == -EEXIST   ? ParkOutcome::kTaken
         : error == -ENOENT ? ParkOutcome::kAbsent
         : error == -EBUSY  ? ParkOutcome::kShared
                            : ParkOutcome::kRefused;
}

// Returns whether every call did all that it was asked.
bool move_to_staging(Mailbox& mailbox, long userfault, uint64_t staging) {
  bool smooth = true;
  uint32_t most = kMaxParkPages;
  for (uint32_t next = 0; next < mailbox.count;) {
    const uint32_t length = adjacent_pages(mailbox, next, most);
    kernel::Move move{staging + next * kPage, mailbox.addresses[next], length * kPage,
                      kernel::kMoveWithoutWaking, 0};
    const long result = sys(SYS_ioctl, userfault, kernel::kMoveIoctl, &move);
    smooth = smooth && result == 0;
    if (move.moved > 0) {
      for (uint64_t page = 0; page < static_cast<uint64_t>(move.moved) / kPage; ++page) {
        mailbox.outcomes[next++] = ParkOutcome::kTaken;
      }
      most = 2 * length;
    } else if (result == -EAGAIN) {
      break;
    } else if (length > 1) {
      most = length / 2;  // the run may span two mappings
    } else {
      mailbox.outcomes[next++] = outcome_of(result);
    }
  }
  return smooth;
}

// Some kernels under-report a move that stops early.
void find_unreported_moves(Mailbox& mailbox, uint64_t staging) {
  unsigned char present[kMaxParkPages];
  if (sys(SYS_mincore, staging, mailbox.count * kPage, present) != 0) {
    return;
  }
  for (uint32_t page = 0; page < mailbox.count; ++page) {
    if ((present[page] & 1) != 0) {
      mailbox.outcomes[page] = ParkOutcome::kTaken;
    }
  }
}

void copy_page(void* target, uint64_t source) {
  uint64_t bytes = kPage;
  asm volatile("rep movsb" : "+D"(target), "+S"(source), "+c"(bytes) : : "memory");
}

// Reading a page this way pins it, and the kernel gives a pinned page to this process alone.
void unshare_pages(const iovec* pages, uint32_t count) {
  char bytes[kMaxParkPages];
  const iovec target{bytes, count};
  sys(SYS_process_vm_readv, sys(SYS_gettid), &target, 1, pages, count, 0);
}

}  // namespace

void park_pages(Mailbox& mailbox, long userfault, uint64_t staging) {
  // mlockall locks and fills the staging area.
  sys(SYS_munlock, staging, kStagingBytes);
  sys(SYS_madvise, staging, kStagingBytes, MADV_DONTNEED);
  // MOVE needs its target registered, but discarding registered memory waits for the pager.
  const bool ready = register_range(userfault, staging, kStagingBytes) == 0;
  for (ParkOutcome& outcome : mailbox.outcomes) {
    outcome = ready ? ParkOutcome::kChanging : ParkOutcome::kRefused;
  }
  if (ready) {
    if (!move_to_staging(mailbox, userfault, staging)) {
      find_unreported_moves(mailbox, staging);
    }
    const uffdio_range range{staging, kStagingBytes};
    sys(SYS_ioctl, userfault, UFFDIO_UNREGISTER, &range);
  }

  iovec shared[kMaxParkPages];
  uint32_t shared_count = 0;
  for (uint32_t page = 0; page < mailbox.count; ++page) {
    if (mailbox.outcomes[page] == ParkOutcome::kTaken) {
      copy_page(mailbox.pages[page], staging + page * kPage);
    } else if (mailbox.outcomes[page] == ParkOutcome::kShared) {
      shared[shared_count++] = {reinterpret_cast<void*>(mailbox.addresses[page]), 1};
    }
  }
  sys(SYS_madvise, staging, kStagingBytes, MADV_DONTNEED);
  mailbox.park_state = protocol::ParkState::kDone;
  wake_all(&mailbox.park_state);

  // This can fault, so it waits until the pager is free to serve faults again.
  if (shared_count > 0) {
    unshare_pages(shared, shared_count);
  }
}

}  // namespace mpager::shim
