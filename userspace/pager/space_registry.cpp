#include "userspace/pager/space_registry.hpp"

#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <algorithm>

#include "common/base/error.hpp"
#include "common/system/epoll.hpp"

namespace mpager {

SpaceRegistry::SpaceRegistry(PageTable& table, size_t handlers)
    : table_(table), fork_event_(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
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

std::shared_ptr<Space> SpaceRegistry::add(UniqueFd userfault, OwnPages own_pages) {
  std::shared_ptr<Space> space = enrol(std::move(userfault), own_pages);
  listen_to(*space);
  return space;
}

std::shared_ptr<Space> SpaceRegistry::add_regions(std::shared_ptr<AddressSpace> memory,
                                                  std::shared_ptr<Parker> parker,
                                                  OwnPages own_pages) {
  std::shared_ptr<Space> space = enrol(std::move(memory), own_pages);
  space->parker = std::move(parker);
  if (space->memory->faults() != nullptr) {
    listen_to(*space);
  }
  return space;
}

void SpaceRegistry::add_child(Space& parent, UniqueFd userfault) {
  const std::shared_ptr<Space> child = enrol(std::move(userfault), parent.own_pages);
  const std::lock_guard lock(child->mutex);
  if (!child->has_ended) {  // or else its number may be another's by now
    parent.changes.bequeath(*child);
    listen_to(*child);
    ::eventfd_write(fork_event_.get(), 1);
  }
}

void SpaceRegistry::follow_handler_choice(const Space& space) const {
  for (size_t handler = 0; handler < epolls_.size(); ++handler) {
    epoll_event interest{.events = space.handlers.is_heard_by(handler) ? uint32_t{EPOLLIN} : 0,
                         .data = {.u64 = space.id}};
    ::epoll_ctl(epoll_fd(handler), EPOLL_CTL_MOD, space.memory->faults()->fd(), &interest);
  }
}

bool SpaceRegistry::end_if_gone(Space& space) {
  if (space.has_ended || !space.memory->is_gone()) {
    return space.has_ended;
  }
  space.has_ended = true;
  space.parker.reset();
  space.stalled_parker.reset();
  space.process->link.reset();
  space.changes.release_history();
  for (const UniqueFd& epoll : epolls_) {
    ::epoll_ctl(epoll.get(), EPOLL_CTL_DEL, space.memory->faults()->fd(), nullptr);
  }
  {
    const auto lock = table_.lock();
    table_.forget(KeyRange::whole(space.id));
  }
  const std::lock_guard lock(mutex_);
  spaces_[space.id].reset();
  return true;
}

std::shared_ptr<Space> SpaceRegistry::enrol(UniqueFd userfault, OwnPages own_pages) {
  return enrol(std::make_shared<ForeignProcess>(Userfault(std::move(userfault), own_pages.start)),
               own_pages);
}

std::shared_ptr<Space> SpaceRegistry::enrol(std::shared_ptr<AddressSpace> memory,
                                            OwnPages own_pages) {
  const std::lock_guard lock(mutex_);
  const auto id = static_cast<SpaceId>(std::ranges::find(spaces_, nullptr) - spaces_.begin());
  spaces_.resize(std::max<size_t>(spaces_.size(), id + 1));
  spaces_[id] = std::make_shared<Space>(id, std::move(memory), own_pages, table_, *this);
  return spaces_[id];
}

void SpaceRegistry::listen_to(const Space& space) {
  for (const UniqueFd& epoll : epolls_) {
    listen_for_input(epoll.get(), space.memory->faults()->fd(), space.id,
                     "cannot listen for a process's faults");
  }
}

}  // namespace mpager
