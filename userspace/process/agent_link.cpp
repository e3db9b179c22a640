#include "userspace/process/agent_link.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <linux/futex.h>
#include <poll.h>
#include <sched.h>
#include <sys/syscall.h>

#include <algorithm>
#include <climits>
#include <csignal>
#include <thread>

#include "common/base/clock.hpp"
#include "userspace/os/proc/process_memory.hpp"

namespace mpager {
namespace {

using protocol::Gate;
using protocol::ParkState;
using protocol::ParkWay;

// An agent that is silent for this long has been stopped.
constexpr uint64_t kAgentTimeoutNs = 500 * kMillisecondNs;
constexpr uint64_t kDeathCheckNs = 4 * kMillisecondNs;
constexpr uint64_t kSecondNs = 1000 * kMillisecondNs;
constexpr uint64_t kLongestAgentCallNs = 20'000;
constexpr size_t kMostMessagesKept = 4096;

void wake(const void* word) { ::syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX); }

void await_ring(const std::atomic<uint32_t>& bell, uint32_t rings, uint64_t nanoseconds) {
  const timespec timeout{0, static_cast<long>(nanoseconds)};
  ::syscall(SYS_futex, &bell, FUTEX_WAIT, rings, &timeout);
}

}  // namespace

// A file that the process could shrink would kill the pager with SIGBUS.
UniqueFd create_sealed_file(const char* name, size_t bytes) {
  UniqueFd file(::memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING));
  if (!file || ::ftruncate(file.get(), static_cast<off_t>(bytes)) != 0 ||
      ::fcntl(file.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW) != 0) {
    throw_errno("cannot create memory to share with a process");
  }
  return file;
}

UniqueFd AgentLink::create_mailbox() {
  UniqueFd file = create_sealed_file("mpager-mailbox", sizeof(protocol::Mailbox));
  mailbox_ = Mapping(sizeof(protocol::Mailbox), PROT_READ | PROT_WRITE, MAP_SHARED, file.get());
  ::fcntl(file.get(), F_ADD_SEALS, F_SEAL_SEAL);
  return file;
}

uint32_t AgentLink::post_sites(std::span<const protocol::CallSite> sites, bool are_first) {
  const auto count = static_cast<uint32_t>(std::min<size_t>(sites.size(), protocol::kSitesAtOnce));
  std::copy_n(sites.begin(), count, mailbox().sites);
  if (are_first) {
    mailbox().first_sites = count + 1;
  }
  return count;
}

void AgentLink::wake_agent() {
  ++mailbox().doorbell;
  wake(&mailbox().doorbell);
}

bool AgentLink::dismiss_agent() {
  if (!has_agent() || faults_.memory_is_gone()) {
    return false;
  }
  const UniqueFd process(static_cast<int>(::syscall(SYS_pidfd_open, agent(), 0)));
  if (process && ::syscall(SYS_pidfd_send_signal, process.get(), SIGKILL, nullptr, 0) == 0) {
    pollfd ended{process.get(), POLLIN};
    return ::poll(&ended, 1, kAgentTimeoutNs / kMillisecondNs) == 1;
  }
  mailbox().must_stop = 1;
  wake_agent();
  for (const uint64_t start = monotonic_ns();
       has_agent() && monotonic_ns() < start + kDeathCheckNs;) {
    std::this_thread::sleep_for(std::chrono::microseconds(50));
  }
  return !has_agent();
}

bool AgentLink::is_own_thread(pid_t thread) const {
  return thread == own_pid_ ||
         (!is_in_pid_namespace() && (::tgkill(pid_, thread, 0) == 0 || errno == EPERM));
}

// It is the agent's, since the program's pid stays the same through exec.
std::shared_ptr<const PageMap> AgentLink::page_map() {
  if (agent() == 0) {
    return page_map_.if_open();
  }
  return page_map_.get([this] {
    const auto map = std::make_shared<PageMap>(agent());
    return *map && has_agent() ? map : nullptr;
  });
}

// Unlike process_vm_readv, this file fails on an absent page rather than wait for the pager.
bool AgentLink::peek(uint64_t address, std::span<uint64_t> words) {
  const auto file = memory_file_.get([this] {
    // Opening it in a traced process is what gives a debugger away.
    UniqueFd opened(read_counts(pid_).tracer != 0
                        ? -1
                        : ::open(proc_path(pid_, "mem").c_str(), O_RDONLY | O_CLOEXEC));
    return opened ? std::make_shared<UniqueFd>(std::move(opened)) : nullptr;
  });
  return file && ::pread(file->get(), words.data(), words.size_bytes(),
                         static_cast<off_t>(address)) == static_cast<ssize_t>(words.size_bytes());
}

bool AgentLink::is_held(uint64_t address) const {
  const protocol::Mailbox& box = mailbox();
  const uint64_t block = box.thread_block;
  return (address < block + protocol::kThreadBlockBytes && block < address + kPageBytes) ||
         (box.has_holds != 0 && box.holds[protocol::hold_counter_of(address)] != 0);
}

Unmapper::Progress AgentLink::unmap(std::span<const ParkRequest> requests, bool is_tame,
                                    SpaceMutex& lock) {
  const uint64_t start = monotonic_ns();
  if (!has_agent() || mailbox().is_silent != 0 || allowance_.is_used_up(start)) {
    return Progress::kUnanswered;
  }
  set_frozen(true);
  const bool tests_references = risk_.exists(pid_);
  mailbox().tests_references = tests_references;
  // A page cannot be put back during a change.
  if (tests_references && shim_changes() % 2 == 1) {
    std::ranges::fill(mailbox().outcomes, ParkOutcome::kChanging);
    return Progress::kDone;
  }
  const bool is_changing = shim_changes() % 2 == 1;
  if (post(requests, is_tame) && is_tame && !tests_references && !is_changing) {
    lock.lend();
    if (const uint32_t rings = mailbox().pagers_bell; mailbox().park_state != ParkState::kDone) {
      await_ring(mailbox().pagers_bell, rings, kDeathCheckNs);
    }
    if (mailbox().park_state == ParkState::kDone) {
      return conclude(Progress::kDone, requests.size(), start);
    }
    lock.take_back();
  }
  return conclude(await_answer(), requests.size(), start);
}

Unmapper::Progress AgentLink::conclude(Progress progress, size_t pages, uint64_t start) {
  const std::span outcomes(mailbox().outcomes, pages);
  allowance_.charge(
      start, monotonic_ns(),
      progress == Progress::kDone && std::ranges::count(outcomes, ParkOutcome::kTaken) > 0);
  return progress;
}

std::optional<std::span<uffd_msg>> AgentLink::read_fault(uffd_msg& message) {
  if (has_messages()) {
    return std::nullopt;
  }
  protocol::Mailbox& box = mailbox();
  std::optional<std::span<uffd_msg>> read;
  box.gate = Gate::kReading;
  // An event that is left unread keeps its thread waiting, which is safer still.
  bool may_read = !faults_.has_event_due();
  for (const uint64_t start = monotonic_ns(); may_read && box.is_agent_in_call != 0;) {
    may_read = monotonic_ns() < start + kLongestAgentCallNs;
  }
  if (may_read) {
    read = faults_.read(std::span(&message, 1));
  }
  if (read && !read->empty() && message.event != UFFD_EVENT_PAGEFAULT) {
    messages_.push_back(message);
    read.reset();
  }
  box.gate = has_messages() ? Gate::kHalted : Gate::kOpen;
  return read;
}

bool AgentLink::post(std::span<const ParkRequest> requests, bool may_copy) {
  protocol::Mailbox& box = mailbox();
  // Nothing may take the place of a page between its copy and its discard. And a device may write
  // to a page that it has pinned, whatever its protection.
  may_copy = may_copy &&
             std::ranges::any_of(requests, [](auto& request) { return request.was_refused; }) &&
             shim_changes() % 2 == 0 && read_counts(pid_).pinned_bytes == 0;
  for (size_t index = 0; index < requests.size(); ++index) {
    const uint64_t address = address_of(requests[index].key);
    box.addresses[index] = address;
    box.ways[index] = is_held(address)                          ? ParkWay::kLeave
                      : may_copy && requests[index].was_refused ? ParkWay::kMoveOrCopy
                                                                : ParkWay::kMove;
  }
  box.count = static_cast<uint32_t>(requests.size());
  box.cpu = ::sched_getcpu();
  box.gate = Gate::kOpen;
  box.park_state = ParkState::kPosted;
  wake_agent();
  return !may_copy;
}

Unmapper::Progress AgentLink::await_answer() {
  protocol::Mailbox& box = mailbox();
  const uint64_t deadline = monotonic_ns() + kAgentTimeoutNs;
  while (!await_done(kDeathCheckNs)) {
    if (monotonic_ns() > deadline || !has_agent() || faults_.memory_is_gone()) {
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

Unmapper::Progress AgentLink::progress() {
  if (await_done(kMillisecondNs)) {
    return Progress::kDone;
  }
  // Most often the program is being killed too.
  const uint64_t now = monotonic_ns();
  agent_lost_at_ns_ = has_agent() ? 0 : agent_lost_at_ns_ != 0 ? agent_lost_at_ns_ : now;
  if (agent_lost_at_ns_ != 0 && now > agent_lost_at_ns_ + kSecondNs && !faults_.memory_is_gone()) {
    throw Error(fmt::format("the {} of process {} was killed while it held pages",
                            protocol::kAgentName, pid_));
  }
  return Progress::kStalled;
}

bool AgentLink::await_done(uint64_t nanoseconds) {
  protocol::Mailbox& box = mailbox();
  const uint32_t rings = box.pagers_bell;
  const bool has_read =
      box.discard_end != 0 && messages_.size() < kMostMessagesKept && read_for_agent(rings);
  if (!has_read && box.park_state != ParkState::kDone) {
    await_ring(box.pagers_bell, rings, nanoseconds);
  }
  return box.park_state == ParkState::kDone;
}

// The kernel reports the agent's discard, mapping by mapping. All else is kept for later. Returns
// false if nothing more is expected.
bool AgentLink::read_for_agent(uint32_t rings) {
  const protocol::Mailbox& box = mailbox();
  pollfd readable{faults_.fd(), POLLIN};
  uffd_msg message{};
  // Reading the event lets the agent go on to its next discard.
  const uint64_t end = box.discard_end;
  const uint64_t start = box.discard_start;
  discarded_bytes_ = std::exchange(discard_rings_, rings) == rings ? discarded_bytes_ : 0;
  const bool expects_more = start + discarded_bytes_ < end;
  if (::poll(&readable, 1, expects_more ? 1 : 0) != 1 || box.discard_end != end ||
      box.discard_start != start || faults_.read(std::span(&message, 1)).empty()) {
    return expects_more;
  }
  if (const auto& removed = message.arg.remove;
      message.event == UFFD_EVENT_REMOVE && removed.start >= start && removed.end <= end) {
    discarded_bytes_ += removed.end - removed.start;
  } else {
    messages_.push_back(message);
  }
  return true;
}

void AgentLink::rest() { ::madvise(mailbox().pages, sizeof mailbox().pages, MADV_REMOVE); }

void AgentLink::pause_changes(bool paused) {
  if (paused || is_paused_) {
    mailbox().pause_changes = paused ? 1 : 0;
  }
  is_paused_ = paused;
}

}  // namespace mpager
