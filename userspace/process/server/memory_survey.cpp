#include "userspace/process/server/memory_survey.hpp"

#include <malloc.h>

#include "common/base/clock.hpp"
#include "userspace/process/raw_memory.hpp"
#include "userspace/process/reconciling.hpp"
#include "userspace/process/young_memory.hpp"
#include "userspace/protocol/escape.hpp"

namespace mpager {
namespace {

using protocol::EscapeCause;

constexpr size_t kMostEndedListed = 16;
constexpr uint64_t kLeastBytesScannedFor = kMiB;
constexpr uint64_t kLeastBytesOfNote = 2 * kMiB;
constexpr uint64_t kUsualStartNs = 1000 * kMillisecondNs;
constexpr uint64_t kLongestStartNs = 2000 * kMillisecondNs;
constexpr uint64_t kLongestOverdraftNs = 1000 * kMillisecondNs;
// A longer time between two surveys means that the whole run was frozen.
constexpr uint64_t kLongestStepNs = 500 * kMillisecondNs;

uint64_t bytes_beyond(uint64_t bytes, uint64_t known_pages) {
  return bytes - std::min(bytes, known_pages * kPageBytes);
}

uint64_t bytes_kept(const ProcessMemory& process) {
  return process.unmanaged_bytes + process.unevictable_bytes + process.shared_bytes;
}

void raise_peak(ProcessMemory& peak, const ProcessMemory& now) {
  peak.pid = now.pid;
  peak.command = now.command.empty() ? peak.command : now.command;
  peak.is_managed = peak.is_managed || now.is_managed;
  for (const auto bytes : {&ProcessMemory::managed_bytes, &ProcessMemory::mapped_bytes,
                           &ProcessMemory::unmanaged_bytes, &ProcessMemory::unevictable_bytes,
                           &ProcessMemory::shared_bytes}) {
    peak.*bytes = std::max(peak.*bytes, now.*bytes);
  }
}

}  // namespace

const TreeMemory& MemorySurvey::take() {
  auto managed = agents_.processes_by_pid();
  std::map<pid_t, Record> earlier = std::exchange(records_, {});
  std::vector<FairSum::Part> outside;
  uint64_t total_unmanaged = 0;
  memory_.processes.clear();
  std::vector<pid_t> paged;
  paged.reserve(managed.size());
  for (const auto& [pid, process] : managed) {
    paged.push_back(pid);
  }
  for (const pid_t pid : list_job_(std::move(paged))) {
    if (std::ranges::count(helpers_, pid) == 0 &&
        (managed[pid] || read_command(pid) != protocol::kAgentName)) {
      records_.insert(earlier.extract(pid));
      Record& record = records_[pid];
      if (const uint64_t bytes = count(pid, managed[pid], record); bytes > 0) {
        outside.push_back({pid, bytes});
      }
      total_unmanaged += record.now.unmanaged_bytes;
      memory_.processes.push_back(record.now);
    }
  }
  for (const auto& [pid, record] : earlier) {
    remember_ended(record.peak);
  }
  const uint64_t alias_bytes = pager_.progress().alias_pages * kPageBytes;
  const uint64_t programs_bytes = programs_sum_.of(outside, alias_bytes);
  if (programs_sum_.take_unshared_bytes() > std::max(kLeastBytesScannedFor, alias_bytes / 64)) {
    count_copies();
  }
  const uint64_t own_bytes = count_own_bytes();
  if (outside.size() > 1 && agents_.processes_managed() > memory_.processes_managed) {
    pager_.parts().table.expect_processes();
  }
  pager_.parts().table.set_outside((programs_bytes + own_bytes) / kPageBytes);
  memory_.outside_bytes = programs_bytes;
  memory_.peak_unmanaged_bytes = std::max(memory_.peak_unmanaged_bytes, total_unmanaged);
  memory_.peak_overhead_bytes = std::max(memory_.peak_overhead_bytes, own_bytes);
  memory_.processes_managed = agents_.processes_managed();
  memory_.escapes = agents_.escapes().all();
  return memory_;
}

// While RAM is ample, shared pages are not protected, so the pager does not see them being copied.
void MemorySurvey::count_copies() const {
  for (const auto& [pid, record] : records_) {
    if (const std::shared_ptr<Process> process = record.process.lock()) {
      const std::lock_guard lock(process->mutex);
      if (!process->has_ended() && !process->is_stalled() && process->settle()) {
        count_private_copies(*process);
      }
    }
  }
}

uint64_t MemorySurvey::count_own_bytes() {
  const auto bytes_of = [](pid_t pid) {
    const ProcessCounts counts = read_counts(pid);
    return counts.anonymous_bytes + counts.shared_bytes;
  };
  ::malloc_trim(0);
  const uint64_t frames_before = pager_.progress().pager_pages;
  const uint64_t pagers = bytes_of(::getpid());
  std::vector<FairSum::Part> parts{
      {::getpid(), bytes_beyond(pagers, std::min(frames_before, pager_.progress().pager_pages))}};
  for (const pid_t pid : helpers_) {
    parts.push_back({pid, bytes_of(pid)});
  }
  return own_sum_.of(parts, 0);
}

uint64_t MemorySurvey::count(pid_t pid, const std::shared_ptr<Process>& process, Record& record) {
  const uint64_t young_bytes = process ? try_adopting_young_memory(*process) : 0;
  const auto account_now = [&] {
    return process ? process->table().account(process->id()) : SpaceAccount{};
  };
  const uint64_t mapped_before = account_now().in_program;
  ProcessCounts counts = read_counts(pid);
  const SpaceAccount account = account_now();
  if (!process && share_memory(pid, counts.parent)) {  // as after vfork
    counts.anonymous_bytes = counts.shared_bytes = 0;
  }
  // Pages come and go between the counts. So the budget takes the safe side, and an escape needs
  // two surveys that agree.
  const uint64_t outside =
      bytes_beyond(counts.anonymous_bytes, std::min(mapped_before, account.in_program));
  const uint64_t unmanaged =
      bytes_beyond(counts.anonymous_bytes, account.in_program + young_bytes / kPageBytes);
  if (process != record.process.lock()) {
    record.process = process;
    record.last_unmanaged_bytes = 0;
    record.unadoptable_bytes = 0;
  }
  record.is_stopped = counts.is_stopped;
  record.is_traced = counts.tracer != 0;
  record.has_memory = counts.anonymous_bytes > 0;
  record.now = {
      .pid = pid,
      .command = read_command(pid),
      .is_managed = process != nullptr,
      .managed_bytes = account.managed * kPageBytes,
      .mapped_bytes = account.in_program * kPageBytes,
      .unmanaged_bytes = std::min(unmanaged, std::exchange(record.last_unmanaged_bytes, unmanaged)),
      .unevictable_bytes = (account.unevictable + account.pinned) * kPageBytes,
      .shared_bytes =
          bytes_beyond(counts.shared_bytes, process ? sizeof(protocol::Mailbox) / kPageBytes : 0)};
  // A child is paged from its birth, but is known by its pid only while it has an agent.
  const bool is_unknown = !process && record.running_without_agent_ns < kUsualStartNs &&
                          !agents_.escapes().has_named(pid);
  record.now.unmanaged_bytes = is_unknown ? 0 : record.now.unmanaged_bytes;
  raise_peak(record.peak, record.now);
  return is_unknown ? 0 : outside + counts.shared_bytes;
}

void MemorySurvey::remember_ended(const ProcessMemory& peak) {
  std::vector<ProcessMemory>& ended = memory_.ended_processes;
  ended.insert(std::ranges::upper_bound(ended, bytes_kept(peak), std::greater(), bytes_kept), peak);
  ended.resize(std::min(ended.size(), kMostEndedListed));
}

bool MemorySurvey::pursue_escapes() {
  bool has_adopted = false;
  can_rest_ = true;
  const uint64_t now = monotonic_ns();
  const uint64_t elapsed_ns = std::min(now - std::exchange(pursued_at_ns_, now), kLongestStepNs);
  for (auto& [pid, record] : records_) {
    if (const std::shared_ptr<Process> process = record.process.lock()) {
      follow_agent(record, *process);
      has_adopted = pursue_managed(record, *process) || has_adopted;
    } else {
      pursue_unmanaged(record, elapsed_ns);
    }
  }
  pursue_overdraft(elapsed_ns);
  return has_adopted;
}

void MemorySurvey::follow_agent(const Record& record, Process& process) {
  const std::lock_guard lock(process.mutex);
  if (process.is_debugged && !record.is_traced && read_counts(record.now.pid).tracer == 0) {
    process.is_debugged = false;
    process.kept = {};
  }
  can_rest_ = can_rest_ && !process.is_debugged;
  // After a raw exec of a program that has no agent of its own.
  AgentLink* const link = process.link();
  if (link != nullptr && record.has_memory && have_different_memory(link->agent(), link->pid()) &&
      read_counts(link->pid()).anonymous_bytes > 0) {
    link->dismiss_agent();
  }
}

void MemorySurvey::pursue_overdraft(uint64_t elapsed_ns) {
  const PagerProgress progress = pager_.progress();
  const uint64_t tolerated = std::max(kLeastBytesOfNote / kPageBytes, progress.ceiling_pages / 8);
  const auto worst = std::ranges::max_element(
      records_, {}, [](const auto& entry) { return entry.second.now.unevictable_bytes; });
  if (progress.resident_pages <= progress.ceiling_pages + tolerated || worst == records_.end() ||
      worst->second.now.unevictable_bytes == 0 || worst->second.is_named ||
      agents_.escapes().has_named(worst->first)) {
    overdrawn_ns_ = 0;
    return;
  }
  const std::shared_ptr<Process> process = worst->second.process.lock();
  if (const auto lock = process ? std::unique_lock(process->mutex) : std::unique_lock<SpaceMutex>();
      process && process->kept.is_empty()) {
    can_rest_ = false;
    overdrawn_ns_ += elapsed_ns;
    if (overdrawn_ns_ > kLongestOverdraftNs) {
      name(worst->second, EscapeCause::kUnevictable);
    }
  }
}

bool MemorySurvey::pursue_managed(Record& record, Process& process) {
  record.running_without_agent_ns = 0;
  const uint64_t unmanaged = record.last_unmanaged_bytes;
  uint64_t& unadoptable = record.unadoptable_bytes;
  unadoptable = std::min(unadoptable, unmanaged);
  if (unmanaged > unadoptable + std::max(kLeastBytesScannedFor, unadoptable / 4)) {
    const Scan scan = adopt_raw_memory(process, record.now.pid);
    can_rest_ = false;
    if (scan != Scan::kFoundNone) {
      record.last_unmanaged_bytes = 0;
      return scan == Scan::kFoundSome;
    }
    unadoptable = unmanaged;
  }
  const uint64_t tolerated =
      std::max(protocol::kLeastEscapeBytes, pager_.progress().ceiling_pages * kPageBytes / 4);
  if (record.now.unmanaged_bytes > tolerated) {
    name(record, EscapeCause::kPrivateMemory);
  } else if (record.now.shared_bytes > tolerated) {
    name(record, EscapeCause::kSharedMemory);
  }
  return false;
}

// Most of these were named before they started, but not what an unmanaged program starts.
void MemorySurvey::pursue_unmanaged(Record& record, uint64_t elapsed_ns) {
  const pid_t pid = record.now.pid;
  const bool has_no_memory = record.last_unmanaged_bytes == 0;
  if (has_no_memory) {
    return;
  }
  can_rest_ = false;
  if (record.is_named || agents_.escapes().has_named(pid)) {
    return;
  }
  record.running_without_agent_ns += record.is_stopped ? 0 : elapsed_ns;
  const shim::ProgramFile program(AT_FDCWD, proc_path(pid, "exe").c_str());
  if (const EscapeCause cause = program.why_unmanaged(); cause != EscapeCause::kNone) {
    name(record, cause);
  } else if (record.running_without_agent_ns > kLongestStartNs &&
             record.now.unmanaged_bytes > kLeastBytesOfNote) {
    name(record, EscapeCause::kNoAgent);
  }
}

void MemorySurvey::name(Record& record, EscapeCause cause) {
  if (!std::exchange(record.is_named, true)) {
    agents_.escapes().add(record.now.pid, proc_path(record.now.pid, "exe"), cause);
  }
}

std::vector<pid_t> MemorySurvey::pids() const {
  std::vector<pid_t> pids;
  for (const auto& [pid, record] : records_) {
    pids.push_back(pid);
  }
  return pids;
}

}  // namespace mpager
