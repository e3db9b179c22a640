#pragma once

#include "userspace/launcher/run_plan.hpp"

namespace mpager {

// The pager process, as its supervisor sees it. The two share their descriptors, so the supervisor
// closes none of the pager's until that has ended.
class PagerChild {
 public:
  explicit PagerChild(RunPlan& plan) : plan_(plan) {}

  // A message arrives on the first when the program may begin.
  std::pair<MessageSocket, MessageSocket>& lifeline() { return lifeline_; }
  void start();
  // 0 before its start, and once it is reaped.
  pid_t pid() const { return pid_; }
  bool has_ended() const;
  // Reaps it.
  std::string explain_death();
  void ask_to_end() const { lifeline_.first.send("stop"); }
  // Waits for some seconds at most. `signals` is a signalfd for all of them.
  void await_end(const UniqueFd& signals) const;
  void kill();

  // The rest is for after its end.
  // After a detachment: gives the memory back to the kernel, frees the run's name, and then hangs
  // up on the pager's clients. `spared` is a descriptor that the supervisor has opened since.
  void release_everything(int spared = -1);
  // After a failure: makes each agent kill its process.
  void break_with_agents();
  // And then returns once no process is left that could find its userfaultfd closed.
  void outlive_paged_memory() const;

 private:
  std::vector<int> its_descriptors() const;

  RunPlan& plan_;
  std::pair<MessageSocket, MessageSocket> lifeline_ = MessageSocket::pair();
  std::vector<int> supervisors_descriptors_;
  pid_t pid_ = 0;
};

}  // namespace mpager
