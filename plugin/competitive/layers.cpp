#include "plugin/competitive/layers.hpp"

#include <algorithm>
#include <bit>

namespace mpager::plugin {

Layers::Summary Layers::joined(const Summary& left, const Summary& right) {
  const Summary& lower = right.lowest_priority < left.lowest_priority ? right : left;
  return {.surplus = left.surplus + right.surplus,
          .peak_surplus = std::max(left.peak_surplus, left.surplus + right.peak_surplus),
          .layers = left.layers + right.layers,
          .lowest_priority = lower.lowest_priority,
          .lowest = lower.lowest};
}

Layers::Summary Layers::summary_of(Position position) const {
  const Slot& slot = slots_[position];
  const int32_t surplus = int{slot.is_cached} - int{slot.opens_layer};
  return {.surplus = surplus,
          .peak_surplus = surplus,
          .layers = slot.opens_layer,
          .lowest_priority = slot.is_cached ? uint32_t{slot.priority} : UINT32_MAX,
          .lowest = position};
}

Layers::Summary Layers::summary_before(Position position) const {
  Summary before;
  for (Position at = position - position % kSlotsPerLeaf; at < position; ++at) {
    before = joined(before, summary_of(at));
  }
  for (size_t node = leaves() + position / kSlotsPerLeaf; node > 1; node /= 2) {
    if (node % 2 == 1) {
      before = joined(tree_[node - 1], before);
    }
  }
  return before;
}

Layers::Position Layers::start_of_layer(Position position) const {
  const auto last_start = [this](Position from) {
    while (!slots_[from].opens_layer && from % kSlotsPerLeaf != 0) {
      --from;
    }
    return slots_[from].opens_layer ? from : kNowhere;
  };
  if (const Position start = last_start(position); start != kNowhere) {
    return start;
  }
  size_t node = leaves() + position / kSlotsPerLeaf;
  while (node > 1 && (node % 2 == 0 || tree_[node - 1].layers == 0)) {
    node /= 2;
  }
  if (node == 1) {
    return kNowhere;
  }
  for (--node; node < leaves();) {
    node = 2 * node + (tree_[2 * node + 1].layers != 0 ? 1 : 0);
  }
  return last_start((node - leaves() + 1) * kSlotsPerLeaf - 1);
}

Layers::Position Layers::lowest_in_full_layers(Position position) const {
  Summary prefix = summary_before(position);
  const auto fills_up_in_leaf = [&](Position at) {
    do {
      prefix = joined(prefix, summary_of(at));
    } while (prefix.surplus < 0 && ++at % kSlotsPerLeaf != 0);
    return prefix.surplus == 0;
  };
  // Takes the node into the prefix, unless the prefix fills up inside it.
  const auto passes = [&](size_t node) {
    const bool stays_short = prefix.surplus + tree_[node].peak_surplus < 0;
    prefix = stays_short ? joined(prefix, tree_[node]) : prefix;
    return stays_short;
  };
  if (!fills_up_in_leaf(position)) {
    size_t node = leaves() + position / kSlotsPerLeaf;
    while (node % 2 == 1 || passes(node + 1)) {
      node /= 2;
    }
    for (++node; node < leaves();) {
      node = 2 * node + (passes(2 * node) ? 1 : 0);
    }
    fills_up_in_leaf((node - leaves()) * kSlotsPerLeaf);
  }
  return prefix.lowest;
}

Layers::Position Layers::append(Page page, uint32_t priority) {
  slots_[used_] = {.page = page, .priority = priority, .is_cached = true, .opens_layer = true};
  update(used_);
  return used_++;
}

void Layers::uncache(Position position) {
  slots_[position].is_cached = false;
  update(position);
}

void Layers::erase(Position position) {
  slots_[position].page = kNoPage;
  if (slots_[position].is_cached) {
    uncache(position);
  }
}

void Layers::merge_down(Position start) {
  slots_[start].opens_layer = false;
  update(start);
}

void Layers::make_room(const std::function<void(Page, Position)>& moved) {
  used_ = 0;
  for (const Slot slot : slots_) {
    const bool is_kept = slot.opens_layer || (used_ != 0 && slot.page != kNoPage);
    if (slot.page != kNoPage) {
      moved(slot.page, is_kept ? used_ : kNowhere);
    }
    if (is_kept) {
      slots_[used_++] = slot;
    }
  }
  tree_.assign(2 * std::bit_ceil((used_ + used_ / 4) / kSlotsPerLeaf + 2), {});
  slots_.resize(used_);
  slots_.resize(leaves() * kSlotsPerLeaf);
  for (size_t leaf = 0; leaf < leaves(); ++leaf) {
    summarize_leaf(leaf);
  }
  for (size_t node = leaves() - 1; node >= 1; --node) {
    tree_[node] = joined(tree_[2 * node], tree_[2 * node + 1]);
  }
}

void Layers::summarize_leaf(size_t leaf) {
  Summary summary;
  for (Position at = leaf * kSlotsPerLeaf; at < (leaf + 1) * kSlotsPerLeaf; ++at) {
    summary = joined(summary, summary_of(at));
  }
  tree_[leaves() + leaf] = summary;
}

void Layers::update(Position position) {
  summarize_leaf(position / kSlotsPerLeaf);
  for (size_t node = (leaves() + position / kSlotsPerLeaf) / 2; node >= 1; node /= 2) {
    tree_[node] = joined(tree_[2 * node], tree_[2 * node + 1]);
  }
}

}  // namespace mpager::plugin
