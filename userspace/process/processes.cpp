#include "userspace/process/processes.hpp"

#include <sys/eventfd.h>

namespace mpager {

Processes::Processes(const PagerParts& pager, Hooks hooks)
    : pager_(pager),
      hooks_(std::move(hooks)),
      fork_event_(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {}

std::vector<std::shared_ptr<Process>> Processes::all() const {
  std::vector<std::shared_ptr<Process>> processes;
  for (const std::shared_ptr<Space>& space : pager_.spaces.all()) {
    processes.push_back(std::static_pointer_cast<Process>(space));
  }
  return processes;
}

std::shared_ptr<Process> Processes::add(UniqueFd userfault, uint64_t private_start) {
  auto process = std::make_shared<Process>(*this, std::move(userfault), private_start);
  pager_.spaces.add(process);
  pager_.spaces.listen_to(*process);
  return process;
}

void Processes::add_child(Process& parent, UniqueFd userfault) {
  const auto child = std::make_shared<Process>(*this, std::move(userfault), parent.private_start());
  const std::lock_guard lock(child->mutex);
  pager_.spaces.add(child);
  child->inherit_from(parent);
  pager_.spaces.listen_to(*child);
  ::eventfd_write(fork_event_.get(), 1);
}

bool Processes::tidy() {
  bool any_remains = false;
  for (const std::shared_ptr<Process>& process : all()) {
    const std::lock_guard lock(process->mutex);
    if (!pager_.spaces.end_if_gone(*process) && pager_.evictor.resume(*process)) {
      process->settle();
      any_remains |= process->link() == nullptr || !process->link()->has_agent();
    }
  }
  pager_.reclaimer.make_room();
  return any_remains;
}

}  // namespace mpager
