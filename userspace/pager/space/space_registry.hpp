#pragma once

#include <memory>
#include <vector>

#include "common/system/unique_fd.hpp"
#include "userspace/pager/space/space.hpp"
#include "userspace/pager/table/page_table.hpp"

namespace mpager {

// The living spaces, and an epoll set for each handler that reports their faults by id.
class SpaceRegistry {
 public:
  SpaceRegistry(PageTable& table, size_t handlers);

  int epoll_fd(size_t handler) const { return epolls_[handler].get(); }
  std::shared_ptr<Space> find(SpaceId id) const;
  std::vector<std::shared_ptr<Space>> all() const;
  size_t count() const;

  // Gives the space its id. The handlers hear of its faults only after `listen_to`.
  void add(const std::shared_ptr<Space>& space);
  void listen_to(const Space& space);

  // The rest needs the space's lock.
  // See HandlerChoice.
  void note_fault(Space& space, size_t handler, uint32_t thread, uint64_t since_wake_ns) const;
  static bool is_settled_on(Space& space, size_t handler);
  // Frees everything that the space held if its memory is gone. Returns whether it has ended.
  bool end_if_gone(Space& space);

 private:
  PageTable& table_;
  std::vector<UniqueFd> epolls_;
  mutable AdaptiveMutex mutex_;  // no other lock is taken under it
  std::vector<std::shared_ptr<Space>> spaces_;
};

}  // namespace mpager
