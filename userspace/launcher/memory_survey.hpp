#pragma once

#include "userspace/control/run_status.hpp"
#include "userspace/launcher/agent_server.hpp"

namespace mpager {

// Compares the kernel's count of each process's anonymous memory with the pager's. The rest is
// unmanaged: it is adopted if it can be, and named as an escape if there is much of it.
class MemorySurvey {
 public:
  MemorySurvey(Pager& pager, AgentServer& agents, pid_t supervisor)
      : pager_(pager), agents_(agents), supervisor_(supervisor) {}

  // Only counts.
  const TreeMemory& take();
  // Acts on the last count, and returns whether it adopted memory. Under --strict it may throw.
  bool pursue_escapes();
  // False if there is more to do though no process runs, or if one may start others unnoticed.
  bool can_rest() const { return can_rest_; }
  std::vector<pid_t> pids() const;

 private:
  struct Record {
    ProcessMemory now;
    ProcessMemory peak;
    std::weak_ptr<Space> space;
    uint64_t last_unmanaged_bytes = 0;
    uint64_t unadoptable_bytes = 0;
    uint64_t without_agent_since_ns = 0;
    bool is_named = false;
    bool has_lost_main_thread = false;
  };

  void count(pid_t pid, const std::shared_ptr<Space>& space, Record& record);
  void remember_ended(const ProcessMemory& peak);
  bool pursue_managed(Record& record, Space& space);
  void pursue_unmanaged(Record& record);
  void name(Record& record, protocol::EscapeCause cause);

  Pager& pager_;
  AgentServer& agents_;
  pid_t supervisor_;
  TreeMemory memory_;
  std::map<pid_t, Record> records_;
  bool can_rest_ = false;
};

}  // namespace mpager
