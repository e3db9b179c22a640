// How the program's threads call the pager, take turns at changing the memory map, and hold pages.
#include <utility>

#include "userspace/os/arch/machine.hpp"
#include "userspace/shim/libc/interposing.hpp"
#include "userspace/shim/link/state.hpp"

namespace mpager::shim {
namespace {

using protocol::Call;
using protocol::CallSlot;

constexpr long kLongestChangeNs = 200'000'000;
// Each takes some microseconds.
constexpr int kMostCallsForLock = 20'000;
constexpr int kMostCallsForPause = 100;

// If none is free it takes one whose caller, perhaps, has jumped out of a signal handler.
std::pair<uint32_t, uint32_t> claim_slot(protocol::Mailbox& mailbox) {
  for (uint32_t tries = 0;; ++tries) {
    const uint32_t slot = tries % protocol::kCallSlots;
    uint32_t state = mailbox.calls[slot].state;
    const uint32_t phase = state % CallSlot::kPhases;
    const uint32_t use = state - phase + CallSlot::kPhases;
    if ((phase == CallSlot::kFree || (phase == CallSlot::kAnswered && tries >= 1 << 16)) &&
        mailbox.calls[slot].state.compare_exchange_strong(state, use + CallSlot::kFilling)) {
      return {slot, use};
    }
  }
}

uint32_t own_identity() {
  const uint64_t base = is_loaded_by_glibc()             ? number_of(__builtin_thread_pointer())
                        : inherited.can_read_thread_base ? arch::read_thread_base()
                                                         : sys(SYS_gettid) << 5;
  return static_cast<uint32_t>(base >> 4) | 1;
}

// Returns false if the holder has kept the lock for too long.
bool await_holder(Process& process, uint32_t holder) {
  if (!inherited.is_confined) {
    process.has_waiters = 1;
    const timespec limit{0, kLongestChangeNs};
    return sys(SYS_futex, &process.change_lock, FUTEX_WAIT_PRIVATE, holder, &limit) != -ETIMEDOUT;
  }
  for (int calls = 0; calls < kMostCallsForLock && process.change_lock == holder; ++calls) {
    call_pager(Call::kWait);
  }
  return process.change_lock != holder;
}

void begin_change(protocol::Mailbox& mailbox, uint64_t moved_address) {
  for (int calls = 0; mailbox.pause_changes != 0; ++calls) {
    calls < kMostCallsForPause ? call_pager(Call::kWait) : mailbox.pause_changes = 0;
  }
  mailbox.last_moved = moved_address != 0 ? moved_address : mailbox.last_moved.load();
  mailbox.changes |= 1;
  if (mailbox.is_frozen != 0) {
    call_pager(Call::kWait);
  }
}

// Unlike a touch, it does no harm to a bad address.
void make_writable(uint64_t address, uint64_t bytes) {
  const uint64_t start = address & ~(kPage - 1);
  sys(SYS_madvise, start, address + bytes - start, MADV_POPULATE_WRITE);
}

}  // namespace

uint64_t call_pager(Call call, uint64_t address, uint64_t bytes, uint64_t flag) {
  while (protocol::Mailbox* const mailbox = own_mailbox()) {
    const auto [number, use] = claim_slot(*mailbox);
    CallSlot& slot = mailbox->calls[number];
    slot.call = call;
    slot.address = address;
    slot.bytes = bytes;
    slot.value = flag;
    slot.state = use + CallSlot::kPosted;
    auto* const bells = reinterpret_cast<volatile char*>(
        inherited.private_pages + (protocol::kFirstBellPage + 2 * number) * kPage);
    for (uint64_t bell = 0; slot.state == use + CallSlot::kPosted; bell = 1 - bell) {
      bells[bell * kPage] = 1;
      if (!is_under_pager()) {
        slot.state = use + CallSlot::kFree;
        return 0;
      }
    }
    const uint64_t answer = slot.value;
    if (uint32_t state = use + CallSlot::kAnswered;
        slot.state.compare_exchange_strong(state, use + CallSlot::kFree)) {
      return answer;
    }
  }
  return 0;
}

ChangeLock::ChangeLock(uint64_t moved_address) {
  Process& process = *inherited.process;
  const uint32_t self = own_identity();
  is_nested_ = process.change_lock == self;
  for (uint32_t holder = 0;
       !is_nested_ && !process.change_lock.compare_exchange_strong(holder, self);) {
    holder = await_holder(process, holder) ? 0 : holder;
  }
  if (protocol::Mailbox* const mailbox = own_mailbox()) {
    begin_change(*mailbox, moved_address);
  }
}

ChangeLock::~ChangeLock() {
  Process& process = *inherited.process;
  uint32_t self = own_identity();
  if (is_nested_ || process.change_lock != self) {
    return;
  }
  if (protocol::Mailbox* const mailbox = own_mailbox()) {
    mailbox->changes = (mailbox->changes | 1) + 1;
  }
  process.change_lock.compare_exchange_strong(self, 0);
  if (process.has_waiters.exchange(0) != 0 && !inherited.is_confined) {
    sys(SYS_futex, &process.change_lock, FUTEX_WAKE_PRIVATE, INT_MAX);
  }
}

void hold(uint64_t address) {
  attach();
  if (protocol::Mailbox* const mailbox = own_mailbox()) {
    if (mailbox->has_holds == 0) {
      mailbox->has_holds = 1;
    }
    ++mailbox->holds[protocol::hold_counter_of(address)];
    if (mailbox->is_frozen != 0) {
      call_pager(Call::kWait);
    }
  }
}

// A child of fork starts with no holds, yet may unlock a mutex.
void release(uint64_t address) {
  if (protocol::Mailbox* const mailbox = own_mailbox()) {
    std::atomic<uint32_t>& holds = mailbox->holds[protocol::hold_counter_of(address)];
    for (uint32_t count = holds; count > 0 && !holds.compare_exchange_weak(count, count - 1);) {
    }
  }
}

void pin_page(uint64_t address) {
  end_youth(address, 1);
  hold(address);
  call_pager(Call::kBringIn, address, 0, 1);
  call_pager(Call::kPin, address);
  release(address);
}

void hold_thread_block(uint64_t block) {
  if (protocol::Mailbox* const mailbox = block != 0 ? own_mailbox() : nullptr) {
    mailbox->thread_block = block;
    if (mailbox->is_frozen != 0) {
      call_pager(Call::kWait);
    }
    make_writable(block, protocol::kThreadBlockBytes);
  }
}

}  // namespace mpager::shim
