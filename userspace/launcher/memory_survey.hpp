#pragma once

#include "userspace/control/run_status.hpp"
#include "userspace/launcher/agent_server.hpp"

namespace mpager {

// Compares the kernel's count of each process's anonymous memory with the pager's. The rest is
// unmanaged: stacks, and whatever escaped the shim.
class MemorySurvey {
 public:
  MemorySurvey(Pager& pager, const AgentServer& agents, pid_t supervisor)
      : pager_(pager), agents_(agents), supervisor_(supervisor) {}

  const TreeMemory& take();

 private:
  Pager& pager_;
  const AgentServer& agents_;
  pid_t supervisor_;
  TreeMemory memory_;
  std::map<pid_t, uint64_t> last_unmanaged_bytes_;
};

}  // namespace mpager
