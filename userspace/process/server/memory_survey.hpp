#pragma once

#include "userspace/control/run_status.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/process/server/agent_server.hpp"
#include "userspace/process/server/fair_sum.hpp"

namespace mpager {

// Compares the kernel's count of each process's anonymous memory with the pager's. The rest is
// unmanaged: it is adopted if it can be, and named as an escape if there is much of it. The
// budget makes room for it, and for mpager's own.
class MemorySurvey {
 public:
  // Lists the job's processes, given those that have an agent. Helpers and agents may be among
  // them.
  using ListJob = std::function<std::vector<pid_t>(std::vector<pid_t> paged)>;

  // `helpers` are mpager's processes but for the pager and the agents.
  MemorySurvey(Pager& pager, AgentServer& agents, ListJob list_job, std::vector<pid_t> helpers)
      : pager_(pager),
        agents_(agents),
        list_job_(std::move(list_job)),
        helpers_(std::move(helpers)) {}

  // Counts, and tells the page table what is outside it.
  const TreeMemory& take();
  const TreeMemory& latest() const { return memory_; }
  // Acts on the last count, and returns whether it adopted memory. Under --strict it may throw.
  bool pursue_escapes();
  // False if there is more to do though no process runs, or if one may start others unnoticed.
  bool can_rest() const { return can_rest_; }
  std::vector<pid_t> pids() const;

 private:
  struct Record {
    ProcessMemory now;
    ProcessMemory peak;
    std::weak_ptr<Process> process;
    uint64_t last_unmanaged_bytes = 0;
    uint64_t unadoptable_bytes = 0;
    uint64_t running_without_agent_ns = 0;
    bool is_named = false;
    bool is_stopped = false;
    bool is_traced = false;
    bool has_memory = false;
  };

  // Returns the process's bytes that the table does not count.
  uint64_t count(pid_t pid, const std::shared_ptr<Process>& process, Record& record);
  void count_copies() const;
  uint64_t count_own_bytes();
  void remember_ended(const ProcessMemory& peak);
  bool pursue_managed(Record& record, Process& process);
  void follow_agent(const Record& record, Process& process);
  void pursue_unmanaged(Record& record, uint64_t elapsed_ns);
  void pursue_overdraft(uint64_t elapsed_ns);
  void name(Record& record, protocol::EscapeCause cause);

  Pager& pager_;
  AgentServer& agents_;
  ListJob list_job_;
  std::vector<pid_t> helpers_;
  FairSum own_sum_;
  FairSum programs_sum_;
  TreeMemory memory_;
  std::map<pid_t, Record> records_;
  uint64_t pursued_at_ns_ = 0;
  uint64_t overdrawn_ns_ = 0;
  bool can_rest_ = false;
};

}  // namespace mpager
