#pragma once

#include "userspace/pager/space/space.hpp"
#include "userspace/process/agent_link.hpp"
#include "userspace/process/map_changes.hpp"

namespace mpager {

class Processes;

// A process under `mpager run`. All but `token` is used under the space's lock.
//
// Each evicted page leaves a marker in the kernel's page table, which the kernel copies, moves and
// drops just as it would the page. So a record of an evicted page counts only while its marker
// stands, whatever calls the pager has not heard of.
class Process final : public Space, public std::enable_shared_from_this<Process> {
 public:
  // `private_start` is where the pages start through which it calls the pager.
  Process(Processes& processes, UniqueFd userfault, uint64_t private_start);

  Processes& processes() const { return processes_; }
  PageTable& table() const { return table_; }
  const Userfault& userfault() const { return userfault_; }
  uint64_t private_start() const { return private_start_; }
  // The process reads it from a private page, and can then prove which space is its own.
  uint64_t token() const { return token_; }

  // Null until its first agent calls.
  AgentLink* link() const { return link_.get(); }
  void set_link(std::unique_ptr<AgentLink> link);
  std::shared_ptr<const PageMap> page_map() const { return link_ ? link_->page_map() : nullptr; }
  // Its own, or else that of the nearest ancestor that had an agent.
  pid_t nearest_pid() const { return link_ ? link_->pid() : ancestor_pid_; }
  bool is_in_pid_namespace() const { return is_in_pid_namespace_; }
  // For a moment after a process's birth or its agent's end, its pages are not given up on.
  void expect_change_of_agent();
  bool awaits_agent() const;
  // Asks the shim to hold back changes to the memory map for a moment.
  void pause_changes(bool paused) const;
  // The shim is about to fork, within its present change of the memory map.
  void expect_fork(bool child_starts_agent);
  // For a new child of fork. It needs both locks.
  void inherit_from(Process& parent);

  MapChanges changes{*this};
  AddressRanges mapped_ahead;  // given zeros, and not known to have been touched
  AddressRanges kept;          // not to be evicted
  uint32_t young_areas_adopted = 0;
  bool is_debugged = false;

  // AddressSpace
  const Userfault* faults() const override { return &userfault_; }
  Userfault::Copied install(uint64_t address, const std::byte* contents, size_t bytes,
                            CopyMode mode) override;
  Userfault::Copied install_zeros(uint64_t address, const std::byte* zeros, size_t bytes) override;
  int unprotect(KeyRange range) override;
  int refill_if_discarded(uint64_t address, const std::byte* zeros) override {
    return install_zeros(address, zeros, kPageBytes).error;
  }
  bool peek(uint64_t address, std::span<uint64_t> words) override {
    return link_ && link_->peek(address, words);
  }
  ThreadRuns runs_of(pid_t thread) const override;

  // Unmapper
  Progress unmap(std::span<const ParkRequest> requests) override;
  Progress progress() override { return link_->progress(); }
  ParkOutcome outcome(size_t index) const override { return link_->outcome(index); }
  const std::byte* contents(size_t index) const override { return link_->contents(index); }
  void rest() override;

  // SpaceEvents
  Messages read_messages(std::span<uffd_msg> buffer) override {
    return mutex.is_lent() ? link_->read_fault(buffer[0]) : changes.read(buffer);
  }
  bool is_private_page(uint64_t address) const override {
    return address - private_start_ < protocol::kPrivatePages * kPageBytes;
  }
  bool serve_private_page(const Fault& fault, pid_t thread) override;
  bool settle() override { return !(link_ && link_->has_messages()) && changes.settle(); }
  bool confirm_evicted(Run& run) override;
  void note_no_place(PageKey key) override;
  void note_zero_fill(const Run& run, KeyRange installed) override;
  bool is_starting() const override { return has_unchecked_inheritance_ && awaits_agent(); }
  bool is_forking() const override;
  bool is_ready_to_park() override;
  bool is_kept(uint64_t address) const override { return kept.contains(address); }
  void note_parked(std::span<const ParkResult> results) override;
  bool protect_shared_pages() override;
  bool is_gone() const override { return userfault_.memory_is_gone(); }
  void note_end() override;

 private:
  Userfault::Copied paused_if_refused(Userfault::Copied copied) const;
  void report_overdraft();

  Processes& processes_;
  PageTable& table_;
  const Userfault userfault_;
  const uint64_t private_start_;
  const uint64_t token_;
  std::unique_ptr<AgentLink> link_;
  uint64_t agent_due_ns_ = 0;
  uint64_t fork_due_ns_ = 0;
  uint32_t forking_change_ = 0;
  bool next_child_starts_agent_ = false;
  pid_t ancestor_pid_ = 0;
  bool is_in_pid_namespace_ = false;
  bool has_unchecked_inheritance_ = false;
  bool has_overdrawn_ = false;
};

// While it lasts, the shim begins no change of the memory map and no hold on a page. It needs the
// process's lock.
class Freeze {
 public:
  explicit Freeze(const Process& process) : process_(process) { set(true); }
  Freeze(const Freeze&) = delete;
  Freeze& operator=(const Freeze&) = delete;
  ~Freeze() { set(process_.is_stalled()); }

 private:
  void set(bool is_frozen) const {
    if (process_.link() != nullptr) {
      process_.link()->set_frozen(is_frozen);
    }
  }

  const Process& process_;
};

}  // namespace mpager
