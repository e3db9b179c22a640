#include "userspace/launcher/agent_link.hpp"

#include <fcntl.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>

#include <algorithm>
#include <climits>
#include <thread>

#include "common/base/clock.hpp"
#include "userspace/uffd/process_memory.hpp"

namespace mpager {
namespace {

using protocol::ParkState;

// An agent that is silent for this long has been stopped, by a signal or a debugger.
constexpr uint64_t kPatienceNs = 500 * kMillisecondNs;
constexpr uint64_t kLongestChangeNs = 50 * kMillisecondNs;
constexpr long kHangUpCheckNs = 4 * kMillisecondNs;
constexpr long kStalledCheckNs = kMillisecondNs;

void wake(const void* word) { ::syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX); }

}  // namespace

UniqueFd AgentLink::create_mailbox() {
  UniqueFd file(::memfd_create("mpager-mailbox", MFD_CLOEXEC | MFD_ALLOW_SEALING));
  // A mailbox that the process could shrink would kill the pager with SIGBUS.
  if (!file || ::ftruncate(file.get(), sizeof(protocol::Mailbox)) != 0 ||
      ::fcntl(file.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) != 0) {
    throw_errno("cannot create a mailbox for a process");
  }
  mailbox_ = Mapping(sizeof(protocol::Mailbox), PROT_READ | PROT_WRITE, MAP_SHARED, file.get());
  return file;
}

void AgentLink::acknowledge_notice() {
  ++mailbox().notices_done;
  wake(&mailbox().notices_done);
}

void AgentLink::wake_agent() {
  ++mailbox().doorbell;
  wake(&mailbox().doorbell);
}

Parker::Progress AgentLink::park(std::span<const ParkRequest> requests) {
  const uint64_t start = monotonic_ns();
  if (allowance_.is_used_up(start)) {
    return Progress::kUnanswered;
  }
  const Progress progress = ask(requests);
  const std::span outcomes(mailbox().outcomes, requests.size());
  allowance_.charge(
      start, monotonic_ns(),
      progress == Progress::kDone && std::ranges::count(outcomes, ParkOutcome::kTaken) > 0);
  return progress;
}

Parker::Progress AgentLink::ask(std::span<const ParkRequest> requests) {
  protocol::Mailbox& box = mailbox();
  if (box.is_silent != 0) {
    return Progress::kUnanswered;
  }
  std::ranges::transform(requests, box.addresses, address_of, &ParkRequest::key);
  box.count = static_cast<uint32_t>(requests.size());
  box.cpu = ::sched_getcpu();
  box.park_state = ParkState::kPosted;
  wake_agent();
  const uint64_t deadline = monotonic_ns() + kPatienceNs;
  while (!await_done(kHangUpCheckNs)) {
    if (monotonic_ns() > deadline || socket_.has_hung_up()) {
      ParkState state = ParkState::kPosted;
      if (!box.park_state.compare_exchange_strong(state, ParkState::kIdle)) {
        return progress();
      }
      box.is_silent = 1;
      wake_agent();  // in case it came back just before the flag was set
      return Progress::kUnanswered;
    }
  }
  return Progress::kDone;
}

Parker::Progress AgentLink::progress() {
  return await_done(kStalledCheckNs) ? Progress::kDone : Progress::kStalled;
}

bool AgentLink::await_done(long nanoseconds) const {
  const std::atomic<ParkState>& state = mailbox().park_state;
  if (const ParkState seen = state; seen != ParkState::kDone) {
    const timespec timeout{0, nanoseconds};
    ::syscall(SYS_futex, &state, FUTEX_WAIT, seen, &timeout);
  }
  return state == ParkState::kDone;
}

void AgentLink::rest() { ::madvise(mailbox().pages, sizeof mailbox().pages, MADV_REMOVE); }

void AgentLink::pause_changes(bool paused) {
  if (paused || is_paused_) {
    mailbox().pause_changes = paused ? 1 : 0;
  }
  if (std::exchange(is_paused_, paused) && !paused) {
    wake(&mailbox().pause_changes);
  }
}

bool AgentLink::freeze_changes() {
  mailbox().is_frozen = 1;
  const uint64_t deadline = monotonic_ns() + kLongestChangeNs;
  while (mailbox().is_changing != 0) {
    if (monotonic_ns() > deadline) {
      return false;
    }
    std::this_thread::sleep_for(std::chrono::microseconds(100));
  }
  return !socket_.has_hung_up();
}

void AgentLink::thaw_changes() {
  mailbox().is_frozen = 0;
  wake(&mailbox().is_frozen);
}

bool AgentLink::is_raw_unmapping(uint32_t mark, uint64_t start, uint64_t end) const {
  const protocol::Mailbox& box = mailbox();
  const uint32_t announced = std::min(box.unmappings_begun - mark, protocol::kUnmappingsKept);
  for (uint32_t index = 0; index < announced; ++index) {
    const protocol::Unmapping range = box.unmappings[(mark + index) % protocol::kUnmappingsKept];
    if (range.start <= start && end <= range.end) {
      return false;
    }
  }
  // The announcement may have been overwritten.
  return box.unmappings_begun - mark < protocol::kUnmappingsKept;
}

bool AgentLink::has_memory_in(uint64_t start, uint64_t end) const {
  const std::vector<MemoryArea> areas = read_areas(socket_.peer().pid, Listing::kBrief);
  return areas.empty() || std::ranges::any_of(areas, [&](const MemoryArea& area) {
           return area.start < end && start < area.end;
         });
}

bool AgentLink::has_several_threads() const {
  constexpr uint64_t kOneAndTheAgent = 2;
  return read_counts(socket_.peer().pid).threads > kOneAndTheAgent;
}

}  // namespace mpager
