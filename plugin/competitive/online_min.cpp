// A reconstruction of OnlineMin (Brodal, Moruz and Negoescu, 2011). Its layers describe every cache
// that Belady's rule could hold by now, and random priorities pick one of them.
//
// The rule must know the incoming page. A pager evicts ahead of need, so there the rule runs a
// slightly smaller cache, and the pages that it gives up wait in a queue.
#include <algorithm>
#include <utility>

#include "plugin/competitive/layers.hpp"
#include "plugin/support/page_list.hpp"

namespace mpager::plugin {
namespace {

using Position = Layers::Position;
constexpr Position kNowhere = Layers::kNowhere;

struct OnlineMinRecord {
  Links links;
  Position position_plus_one;  // so that a fresh record is nowhere
};

class OnlineMin : public Policy<OnlineMinRecord> {
 public:
  using Policy::Policy;

  void admit(Page page) {
    if (layers_.count() >= rule_capacity()) {
      given_up_.push_newest(give_up_for(page));
    }
    append(page, priority_of(page));
  }

  void access(Page page) {
    if (!is_cached(page)) {
      given_up_.erase(page);
      admit(page);
    } else if (position(page) != layers_.last()) {
      const uint32_t priority = layers_[position(page)].priority;
      layers_.merge_down(layer_of(page));
      append(page, priority);
    }
  }

  Page evict(const mpager_eviction& ask) {
    return given_up_.empty() ? give_up_for(ask.incoming) : given_up_.pop_oldest();
  }

  void remove(Page page) {
    if (is_cached(page)) {
      layers_.merge_down(layer_of(page));
    } else if (is_resident(page)) {
      given_up_.erase(page);
    }
    erase(page);
  }

  // In a plain replay these are exactly Belady's misses.
  void report() { host().report_number(&host(), "new_pages", static_cast<double>(new_pages_)); }

 private:
  uint64_t rule_capacity() const {
    const bool is_live = (host().flags & MPAGER_HOST_LIVE) != 0;
    return std::max<uint64_t>(1, host().capacity - (is_live ? host().capacity / 16 : 0));
  }

  Position position(Page page) const { return record(page).position_plus_one - 1; }
  bool is_cached(Page page) const {
    return position(page) != kNowhere && layers_[position(page)].is_cached;
  }
  Position layer_of(Page page) const {
    const bool has_slot = page != kNoPage && position(page) != kNowhere;
    return has_slot ? layers_.start_of_layer(position(page)) : kNowhere;
  }

  // Leaves one layer and one cached page fewer.
  Page give_up_for(Page incoming) {
    const Position layer = layer_of(incoming);
    const Position from = layer != kNowhere ? position(incoming) : layers_.last();
    const Position victim = layers_.lowest_in_full_layers(from);
    if (layer != kNowhere) {
      returning_ = {incoming, uint32_t{layers_[from].priority}};
    }
    layers_.uncache(victim);
    layers_.merge_down(layers_.start_of_layer(from));
    return layers_[victim].page;
  }

  uint32_t priority_of(Page page) {
    if (const auto [returning, priority] = std::exchange(returning_, {kNoPage, 0});
        returning == page) {
      return priority;
    }
    if (layer_of(page) != kNowhere) {
      return layers_[position(page)].priority;
    }
    ++new_pages_;
    return random_below(1 << 30);
  }

  void erase(Page page) {
    if (position(page) != kNowhere) {
      layers_.erase(position(page));
    }
  }

  void append(Page page, uint32_t priority) {
    erase(page);
    if (!layers_.has_room()) {
      layers_.make_room([this](Page moved, Position to) { place(moved, to); });
    }
    place(page, layers_.append(page, priority));
  }

  void place(Page page, Position to) { record(page).position_plus_one = to + 1; }

  Layers layers_;
  PageList<OnlineMinRecord> given_up_{host()};
  // Merging the first layer forgets it, but the page that is on its way back keeps its priority.
  std::pair<Page, uint32_t> returning_{kNoPage, 0};
  uint64_t new_pages_ = 0;
};

constexpr mpager_policy kOnlineMin = make_policy<OnlineMin>(
    {.name = "online-min",
     .summary = "Randomized, with the best worst-case ratio that any online policy can have"});
MPAGER_POLICY(kOnlineMin);

}  // namespace
}  // namespace mpager::plugin
