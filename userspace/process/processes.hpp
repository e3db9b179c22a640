#pragma once

#include <functional>

#include "userspace/pager/fault/fault_service.hpp"
#include "userspace/process/process.hpp"

namespace mpager {

// The spaces of a pager that pages processes, and nothing else. It must outlive the handlers.
class Processes {
 public:
  // Both are called under the process's lock.
  struct Hooks {
    // Serves a fault on a private page, and returns whether to wake the thread.
    std::function<bool(Process&, const Fault&, pid_t thread)> on_call;
    // Its unevictable pages have taken the run well beyond its budget.
    std::function<void(const Process&)> on_overdraft;
  };

  Processes(const PagerParts& pager, Hooks hooks);

  const PagerParts& pager() const { return pager_; }
  const Hooks& hooks() const { return hooks_; }
  // An eventfd that counts the children that were added.
  int fork_event() const { return fork_event_.get(); }
  std::vector<std::shared_ptr<Process>> all() const;

  std::shared_ptr<Process> add(UniqueFd userfault, uint64_t private_start);
  // Needs the parent's lock.
  void add_child(Process& parent, UniqueFd userfault);
  // Frees those whose memory is gone, and what the others keep until their changes settle. Returns
  // whether any remains that has no agent to tell of its end.
  bool tidy();

 private:
  const PagerParts& pager_;
  Hooks hooks_;
  UniqueFd fork_event_;
};

}  // namespace mpager
