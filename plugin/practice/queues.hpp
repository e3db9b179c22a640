// What the policies that move pages among a few queues share.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "plugin/support/page_list.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {

inline bool is_prefetched(const Request& request) {
  return (request.flags() & MPAGER_REQUEST_PREFETCHED) != 0;
}

// Whether the program asked for the page that is being admitted.
inline bool is_demanded(const Request& request) {
  return (request.flags() & (MPAGER_REQUEST_PREFETCHED | MPAGER_REQUEST_REPLAYED)) == 0;
}

// At least one page, however small the capacity.
inline uint64_t share_of(uint64_t capacity, double share) {
  return std::max<uint64_t>(1, static_cast<uint64_t>(static_cast<double>(capacity) * share));
}

// One queue for each value of Record::place, an enum that runs from kNowhere, which is 0, to kEnd.
template <typename Record>
class Queues {
 public:
  using Place = decltype(Record::place);

  explicit Queues(const mpager_host& host)
      : host_(host), lists_(static_cast<size_t>(Place::kEnd), PageList<Record>(host)) {}

  const PageList<Record>& operator[](Place place) const {
    return lists_[static_cast<size_t>(place)];
  }

  // Makes it the newest page there.
  void move(Page page, Place to) {
    const Place from = std::exchange(static_cast<Record*>(host_.page_data)[page].place, to);
    if (from != Place::kNowhere) {
      lists_[static_cast<size_t>(from)].erase(page);
    }
    if (to != Place::kNowhere) {
      lists_[static_cast<size_t>(to)].push_newest(page);
    }
  }

  // The queue must not be empty.
  Page move_oldest(Place from, Place to) {
    const Page page = (*this)[from].oldest();
    move(page, to);
    return page;
  }

  void move_excess(Place from, uint64_t limit, Place to) {
    while ((*this)[from].size() > limit) {
      move_oldest(from, to);
    }
  }

 private:
  const mpager_host& host_;
  std::vector<PageList<Record>> lists_;
};

}  // namespace mpager::plugin
