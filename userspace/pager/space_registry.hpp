#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "common/system/unique_fd.hpp"
#include "userspace/pager/fault.hpp"
#include "userspace/pager/page_table.hpp"
#include "userspace/pager/space.hpp"

namespace mpager {

// The living spaces, and an epoll set for each handler that reports their faults by id.
class SpaceRegistry {
 public:
  SpaceRegistry(PageTable& table, size_t handlers);

  int epoll_fd(size_t handler) const { return epolls_[handler].get(); }
  // An eventfd that counts the children that were added.
  int fork_event() const { return fork_event_.get(); }
  std::shared_ptr<Space> find(SpaceId id) const;
  std::vector<std::shared_ptr<Space>> all() const;

  // These are set before the first process is added, and called under the space's lock. The first
  // serves a fault on the process's own pages, and returns whether to wake the thread.
  std::function<bool(const std::shared_ptr<Space>&, const Fault&, pid_t thread)> on_call;
  std::function<void(const Space&)> on_overdraft;

  std::shared_ptr<Space> add(UniqueFd userfault, OwnPages own_pages);
  // This process's regions. They stay until the pager ends.
  std::shared_ptr<Space> add_regions(std::shared_ptr<AddressSpace> memory,
                                     std::shared_ptr<Parker> parker, OwnPages own_pages);
  // The rest needs the space's lock.
  void add_child(Space& parent, UniqueFd userfault);
  void follow_handler_choice(const Space& space) const;
  // Frees everything that the space held if its memory is gone. Returns whether it has ended.
  bool end_if_gone(Space& space);

 private:
  std::shared_ptr<Space> enrol(UniqueFd userfault, OwnPages own_pages);
  std::shared_ptr<Space> enrol(std::shared_ptr<AddressSpace> memory, OwnPages own_pages);
  void listen_to(const Space& space);

  PageTable& table_;
  std::vector<UniqueFd> epolls_;
  UniqueFd fork_event_;
  mutable AdaptiveMutex mutex_;  // no other lock is taken under it
  std::vector<std::shared_ptr<Space>> spaces_;
};

}  // namespace mpager
