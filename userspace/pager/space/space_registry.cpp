#include "userspace/pager/space/space_registry.hpp"

#include <sys/epoll.h>

#include <algorithm>

#include "common/base/error.hpp"
#include "common/system/epoll.hpp"

namespace mpager {

SpaceRegistry::SpaceRegistry(PageTable& table, size_t handlers) : table_(table) {
  while (epolls_.size() < handlers) {
    if (!epolls_.emplace_back(::epoll_create1(EPOLL_CLOEXEC))) {
      throw_errno("cannot create an epoll set");
    }
  }
}

std::shared_ptr<Space> SpaceRegistry::find(SpaceId id) const {
  const std::lock_guard lock(mutex_);
  return id < spaces_.size() ? spaces_[id] : nullptr;
}

std::vector<std::shared_ptr<Space>> SpaceRegistry::all() const {
  const std::lock_guard lock(mutex_);
  std::vector<std::shared_ptr<Space>> living = spaces_;
  std::erase(living, nullptr);
  return living;
}

size_t SpaceRegistry::count() const {
  const std::lock_guard lock(mutex_);
  return spaces_.size() - std::ranges::count(spaces_, nullptr);
}

void SpaceRegistry::add(const std::shared_ptr<Space>& space) {
  const std::lock_guard lock(mutex_);
  space->id_ = static_cast<SpaceId>(std::ranges::find(spaces_, nullptr) - spaces_.begin());
  spaces_.resize(std::max<size_t>(spaces_.size(), space->id_ + 1));
  spaces_[space->id_] = space;
}

void SpaceRegistry::listen_to(const Space& space) {
  for (const UniqueFd& epoll : epolls_) {
    listen_for_input(epoll.get(), space.faults()->fd(), space.id(),
                     "cannot listen for a process's faults");
  }
}

void SpaceRegistry::note_fault(Space& space, size_t handler, uint32_t thread,
                               uint64_t since_wake_ns) const {
  const std::lock_guard lock(space.handlers_mutex_);
  if (!space.handlers_.note_fault(handler, thread, since_wake_ns)) {
    return;
  }
  for (size_t other = 0; other < epolls_.size(); ++other) {
    epoll_event interest{.events = space.handlers_.is_heard_by(other) ? uint32_t{EPOLLIN} : 0,
                         .data = {.u64 = space.id()}};
    ::epoll_ctl(epoll_fd(other), EPOLL_CTL_MOD, space.faults()->fd(), &interest);
  }
}

bool SpaceRegistry::is_settled_on(Space& space, size_t handler) {
  const std::lock_guard lock(space.handlers_mutex_);
  return space.handlers_.is_settled_on(handler);
}

bool SpaceRegistry::end_if_gone(Space& space) {
  if (space.has_ended_ || !space.is_gone()) {
    return space.has_ended_;
  }
  space.has_ended_ = true;
  space.stalled_requests_.clear();
  space.note_end();
  for (const UniqueFd& epoll : epolls_) {
    ::epoll_ctl(epoll.get(), EPOLL_CTL_DEL, space.faults()->fd(), nullptr);
  }
  table_.forget(KeyRange::whole(space.id()));
  const std::lock_guard lock(mutex_);
  spaces_[space.id()].reset();
  return true;
}

}  // namespace mpager
