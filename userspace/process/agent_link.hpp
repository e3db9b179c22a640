#pragma once

#include <optional>

#include "common/system/mapping.hpp"
#include "common/system/unique_fd.hpp"
#include "userspace/os/proc/page_map.hpp"
#include "userspace/os/proc/recent_file.hpp"
#include "userspace/os/uffd/reference_risk.hpp"
#include "userspace/os/uffd/userfault.hpp"
#include "userspace/pager/space/space_mutex.hpp"
#include "userspace/pager/space/unmapper.hpp"
#include "userspace/process/wait_allowance.hpp"
#include "userspace/protocol/protocol.hpp"

namespace mpager {

// Memory of a fixed size, to be shared with processes.
UniqueFd create_sealed_file(const char* name, size_t bytes);

// The pager's end of one process's mailbox. The process can write anything there at any time, so
// nothing read from it is used as a size or an address of the pager's. It keeps no descriptor, so
// that a process costs the pager only its userfaultfd. Used under the space's lock.
class AgentLink {
 public:
  using Progress = Unmapper::Progress;

  // `own_pid` is what the process calls itself, which differs in a PID namespace.
  AgentLink(const Userfault& faults, ReferenceRisk& risk, pid_t pid, pid_t own_pid)
      : faults_(faults), risk_(risk), pid_(pid), own_pid_(own_pid) {}

  // Returns the file for the agent to map.
  UniqueFd create_mailbox();
  void note_agent(pid_t agent) { agent_ = agent; }
  // 0 if it has none, or if that is not known.
  pid_t agent() const { return has_agent() && mailbox().is_renewed == 0 ? agent_ : 0; }
  // Returns once the agent has let go of the memory. False if it has not.
  bool dismiss_agent();
  bool is_in_pid_namespace() const { return pid_ != own_pid_; }
  bool is_paused() const { return is_paused_ && mailbox().pause_changes != 0; }
  // False for a child of vfork, and where it cannot be told.
  bool is_own_thread(pid_t thread) const;
  protocol::CallSlot& call(uint32_t slot) const { return mailbox().calls[slot]; }

  // Returns how many fit.
  uint32_t post_sites(std::span<const protocol::CallSite> sites, bool are_first);

  // As in Unmapper. If the process `is_tame`, having made no raw calls, pages that were refused are
  // copied and discarded; and if it is tame and none was refused, the lock is lent meanwhile. The
  // shim stays frozen until the results are recorded.
  Progress unmap(std::span<const ParkRequest> requests, bool is_tame, SpaceMutex& lock);
  // For one who has borrowed the lock. Nothing if the park must end first.
  std::optional<std::span<uffd_msg>> read_fault(uffd_msg& message);
  Progress progress();
  ParkOutcome outcome(size_t index) const { return mailbox().outcomes[index]; }
  const std::byte* contents(size_t index) const { return mailbox().pages[index]; }
  void rest();
  // The messages that had to be read to finish the last `unmap`.
  bool has_messages() const { return !messages_.empty(); }
  std::vector<uffd_msg> take_messages() { return std::exchange(messages_, {}); }

  pid_t pid() const { return pid_; }
  bool has_agent() const { return mailbox().agent_thread != 0; }
  // Null if it cannot be read.
  std::shared_ptr<const PageMap> page_map();
  // As in AddressSpace.
  bool peek(uint64_t address, std::span<uint64_t> words);

  // The shim makes its changes of the memory map one at a time, and counts each start and end.
  uint32_t shim_changes() const { return mailbox().changes; }
  uint64_t last_moved_by_shim() const { return mailbox().last_moved; }
  void pause_changes(bool paused);
  void set_frozen(bool is_frozen) { mailbox().is_frozen = is_frozen ? 1 : 0; }
  std::span<std::atomic<protocol::YoungRange>> young_ranges() const { return mailbox().young; }
  uint64_t young_bytes() const { return mailbox().young_bytes(); }
  void set_most_young_bytes(uint64_t bytes) { mailbox().most_young_bytes = bytes; }
  // A held page must stay mapped and writable.
  bool is_held(uint64_t address) const;

  uint32_t slow_calls = 0;  // a bit for each slot that is being served

 private:
  protocol::Mailbox& mailbox() const {
    return *reinterpret_cast<protocol::Mailbox*>(mailbox_.data());
  }
  void wake_agent();
  // Returns whether the agent is only to move pages.
  bool post(std::span<const ParkRequest> requests, bool may_copy);
  Progress await_answer();
  Progress conclude(Progress progress, size_t pages, uint64_t start);
  bool await_done(uint64_t nanoseconds);
  bool read_for_agent(uint32_t rings);

  const Userfault& faults_;
  ReferenceRisk& risk_;  // used under the reclaimer's lock
  pid_t pid_;
  pid_t own_pid_;
  pid_t agent_ = 0;
  Mapping mailbox_;
  WaitAllowance allowance_;
  std::vector<uffd_msg> messages_;
  RecentFile<PageMap> page_map_;
  RecentFile<UniqueFd> memory_file_;
  uint32_t discard_rings_ = 0;  // the agent rings once for each discard
  uint64_t discarded_bytes_ = 0;
  uint64_t agent_lost_at_ns_ = 0;
  bool is_paused_ = false;
};

}  // namespace mpager
