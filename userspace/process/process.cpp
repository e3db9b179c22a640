#include "userspace/process/process.hpp"

#include <array>

#include "common/base/clock.hpp"
#include "common/base/random_bytes.hpp"
#include "common/system/mapping.hpp"
#include "userspace/os/proc/proc_file.hpp"
#include "userspace/process/processes.hpp"
#include "userspace/process/reconciling.hpp"

namespace mpager {
namespace {

constexpr uint64_t kLeastOverdraftPages = 16 * kMiB / kPageBytes;
constexpr uint64_t kAgentChangeNs = 30 * kMillisecondNs;
constexpr uint64_t kLongestForkNs = 1000 * kMillisecondNs;
constexpr uint64_t kLongestAgentStartNs = 300 * kMillisecondNs;

bool try_copying_over_guard() {
  const Mapping pages = Mapping::anonymous(2 * kPageBytes);
  if (::madvise(pages.data(), kPageBytes, kernel::kAdviceGuardInstall) != 0) {
    return false;
  }
  const auto guard = reinterpret_cast<uint64_t>(pages.data());
  const Userfault own(Userfault::create_for_user_mode());
  return Userfault::enable(own.fd(), 0) != 0 ||
         own.register_range(guard, kPageBytes, UFFDIO_REGISTER_MODE_MISSING) != 0 ||
         own.copy(guard, pages.data() + kPageBytes, kPageBytes).error != EEXIST;
}

// Some kernels, such as 6.18, take a guard page for a marker.
bool copy_replaces_guards() {
  static const bool does = try_copying_over_guard();
  return does;
}

}  // namespace

Process::Process(Processes& processes, UniqueFd userfault, uint64_t private_start)
    : Space(true),
      processes_(processes),
      table_(processes.pager().table),
      userfault_(std::move(userfault), private_start),
      private_start_(private_start),
      token_(unguessable<uint64_t>() | 1) {}

void Process::set_link(std::unique_ptr<AgentLink> link) {
  link_ = std::move(link);
  is_in_pid_namespace_ = link_->is_in_pid_namespace();
}

void Process::expect_change_of_agent() {
  agent_due_ns_ = std::max(agent_due_ns_, monotonic_ns() + kAgentChangeNs);
}

bool Process::awaits_agent() const {
  return !(link_ && link_->has_agent()) && monotonic_ns() < agent_due_ns_;
}

void Process::pause_changes(bool paused) const {
  if (link_) {
    link_->pause_changes(paused);
  }
}

void Process::expect_fork(bool child_starts_agent) {
  next_child_starts_agent_ = child_starts_agent;
  forking_change_ = link_->shim_changes() | 1;
  fork_due_ns_ = monotonic_ns() + kLongestForkNs;
}

bool Process::is_forking() const {
  return link_ && link_->shim_changes() == forking_change_ && monotonic_ns() < fork_due_ns_;
}

void Process::inherit_from(Process& parent) {
  parent.changes.pass_on_to(*this);
  parent.fork_due_ns_ = 0;
  ancestor_pid_ = parent.nearest_pid();
  is_in_pid_namespace_ = parent.is_in_pid_namespace_;
  mapped_ahead = parent.mapped_ahead;
  young_areas_adopted = parent.young_areas_adopted;
  has_unchecked_inheritance_ = true;
  // The child of a raw call may never start an agent. That of the shim does so first of all.
  const bool starts_agent = std::exchange(parent.next_child_starts_agent_, false);
  agent_due_ns_ = monotonic_ns() + (starts_agent ? kLongestAgentStartNs : kAgentChangeNs);
}

void Process::note_end() {
  for (const uffd_msg& message : link_ ? link_->take_messages() : std::vector<uffd_msg>()) {
    if (message.event == UFFD_EVENT_FORK) {
      throw Error("a process forked by a raw call and ended while its pages were being taken");
    }
  }
  link_.reset();
  changes.release_history();
}

bool Process::serve_private_page(const Fault& fault, pid_t thread) {
  return !settle() || processes_.hooks().on_call(*this, fault, thread);
}

Userfault::Copied Process::paused_if_refused(Userfault::Copied copied) const {
  pause_changes(copied.error == EAGAIN);
  return copied;
}

Userfault::Copied Process::install(uint64_t address, const std::byte* contents, size_t bytes,
                                   CopyMode mode) {
  return paused_if_refused(userfault_.copy(address, contents, bytes, mode));
}

// The zero page replaces no guard, but it costs the program a second fault when it writes.
Userfault::Copied Process::install_zeros(uint64_t address, const std::byte* zeros, size_t bytes) {
  if (!copy_replaces_guards()) {
    return install(address, zeros, bytes, {});
  }
  Userfault::Copied mapped = userfault_.map_zero_pages(address, bytes);
  if (mapped.error == EEXIST) {
    const int error = userfault_.unprotect(address, bytes);  // which clears markers
    mapped = error != 0 ? Userfault::Copied{0, error} : userfault_.map_zero_pages(address, bytes);
  }
  return paused_if_refused(mapped);
}

// A fault names its thread as the process's own PID namespace does.
ThreadRuns Process::runs_of(pid_t thread) const {
  const TaskTimes times = is_in_pid_namespace_ ? TaskTimes{} : read_schedstat(thread);
  return {.count = times.runs, .cpu_ns = times.cpu_ns};
}

int Process::unprotect(KeyRange range) {
  return paused_if_refused({0, userfault_.unprotect(range.address(), range.bytes())}).error;
}

// A page counts as evicted while its marker stands.
bool Process::confirm_evicted(Run& run) {
  const KeyRange first = KeyRange::page(run.start);
  std::array<PageEntry, Sweeps::kLongestRun> entries;
  const std::shared_ptr map = run.length > 1 || copy_replaces_guards() ? page_map() : nullptr;
  int error = ENOENT;
  if (const KeyRange range = run.range();
      map && map->read(range.address(), std::span(entries).first(run.length))) {
    run.length = 0;
    while (run.length < range.pages() && entries[run.at(run.length) - range.first].is_marker()) {
      ++run.length;
    }
    error = run.length > 0 ? EEXIST : ENOENT;
  } else {
    // The zero page goes only where nothing is, and there it is what the program should read.
    run.length = 1;
    error = userfault_.map_zero_pages(first.address(), kPageBytes).error;
  }
  if (error == 0) {
    table_.forget(first);
    table_.adopt(first);
  } else if ((error == ENOENT || error == ESRCH) && !userfault_.has_event_due()) {
    table_.forget(first);
  } else if (error != EEXIST) {
    pause_changes(true);
  }
  return error == EEXIST;
}

void Process::note_no_place(PageKey key) {
  if (!userfault_.has_event_due()) {
    table_.forget(KeyRange::page(key));
  }
}

void Process::note_zero_fill(const Run& run, KeyRange installed) {
  if (run.length > 1) {
    mapped_ahead.set(installed.address(), address_of(installed.end), true);
  }
  // What the program has passed on its way here, it has touched.
  const uint64_t address = address_of(run.start);
  const uint64_t passed = kLongestZeroRun * kPageBytes;
  if (!mapped_ahead.is_empty()) {
    run.is_falling
        ? mapped_ahead.set(address, address + passed, false)
        : mapped_ahead.set(address - std::min(address, passed), address + kPageBytes, false);
  }
}

// Until a child's records are checked, they may name addresses that hold other memory.
bool Process::is_ready_to_park() {
  if (is_forking()) {
    pause_changes(true);
    return false;
  }
  if (awaits_agent() || !settle()) {
    return false;
  }
  if (has_unchecked_inheritance_ && link_) {
    has_unchecked_inheritance_ = !reconcile(*this, KeyRange::whole(id()));
    return !has_unchecked_inheritance_;
  }
  return true;
}

Unmapper::Progress Process::unmap(std::span<const ParkRequest> requests) {
  return link_ ? link_->unmap(requests, !changes.has_seen_raw_calls(), mutex)
               : Progress::kUnanswered;
}

void Process::note_parked(std::span<const ParkResult> results) {
  if (std::ranges::any_of(results, &ParkResult::is_unmarked)) {
    changes.note_unmarked();
  }
  if (!results.empty()) {
    pause_changes(std::ranges::count(results, ParkOutcome::kChanging, &ParkResult::outcome) > 0);
  }
  if (link_ && !is_stalled()) {
    link_->set_frozen(false);
    changes.apply_raw(link_->take_messages());
  }
  report_overdraft();
}

// A short run may be over before any survey comes by.
void Process::report_overdraft() {
  const uint64_t own = table_.account(id()).unevictable;
  if (own == 0 || has_overdrawn_ || !kept.is_empty()) {
    return;
  }
  const Pressure pressure = table_.pressure();
  const uint64_t budget = pressure.budget.pages;
  has_overdrawn_ = pressure.limit > budget + std::max(budget / 4, kLeastOverdraftPages) &&
                   own > pressure.unevictable / 2;
  if (has_overdrawn_) {
    processes_.hooks().on_overdraft(*this);
  }
}

void Process::rest() {
  if (link_) {
    link_->rest();
  }
}

bool Process::protect_shared_pages() { return protect_sharing(*this); }

}  // namespace mpager
