// Takes pages out of the program, and copies them to the mailbox.
#include <sys/uio.h>

#include "userspace/shim/agent.hpp"
#include "userspace/uffd/move_pages.hpp"

namespace mpager::shim {
namespace {

using protocol::Mailbox;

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

// MOVE wants the same access on both sides, so writable code needs a staging area that can run.
void move_executable_pages(Mailbox& mailbox, long userfault, uint64_t staging) {
  bool is_executable = false;
  for (uint32_t first = 0, end = 0; first < mailbox.count; first = end + 1) {
    for (end = first; end < mailbox.count && mailbox.outcomes[end] == ParkOutcome::kRefused;) {
      ++end;
    }
    if (end > first) {
      is_executable = is_executable || sys(SYS_mprotect, staging, kStagingBytes,
                                           PROT_READ | PROT_WRITE | PROT_EXEC) == 0;
      const PageMoves moves{userfault, staging + first * kPage, mailbox.addresses + first,
                            mailbox.outcomes + first, end - first};
      moves.perform([](auto... arguments) { return sys(arguments...); });
    }
  }
  if (is_executable) {
    sys(SYS_mprotect, staging, kStagingBytes, PROT_READ | PROT_WRITE);
  }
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
    const PageMoves moves{userfault, staging, mailbox.addresses, mailbox.outcomes, mailbox.count};
    moves.perform([](auto... arguments) { return sys(arguments...); });
    move_executable_pages(mailbox, userfault, staging);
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
