#include "sim/replay/read_ahead.hpp"

#include <array>
#include <utility>

namespace mpager::sim {
namespace {

constexpr size_t kPolicyWishes = 32;

}  // namespace

ReadAhead::ReadAhead(PolicyHost& host, const std::vector<uint64_t>& page_numbers)
    : host_(host), page_numbers_(page_numbers), prefetcher_(host.capacity()) {}

std::span<const PageId> ReadAhead::after_miss(PageId page) {
  chosen_.clear();
  if (std::exchange(pages_[page].seen, true)) {
    grant(prefetcher_.on_miss(page_numbers_[page]));
  } else {
    seen_by_number_.emplace(page_numbers_[page], page);
    prefetcher_.note_footprint(seen_by_number_.size());
  }
  std::array<PageId, kPolicyWishes> wishes;
  for (const PageId wish : std::span(wishes).first(host_.prefetch(wishes))) {
    choose(wish);
  }
  return chosen_;
}

std::span<const PageId> ReadAhead::after_use(PageId page) {
  chosen_.clear();
  pages_[page].unused = false;
  grant(prefetcher_.on_use(page_numbers_[page]));
  return chosen_;
}

void ReadAhead::note_evicted(PageId page) {
  if (std::exchange(pages_[page].unused, false)) {
    prefetcher_.on_waste(page_numbers_[page]);
  }
}

void ReadAhead::grant(std::span<const uint64_t> wishes) {
  for (const uint64_t wish : wishes) {
    const auto found = seen_by_number_.find(wish);
    if (found != seen_by_number_.end() && choose(found->second)) {
      prefetcher_.on_read(wish);
    }
  }
}

bool ReadAhead::choose(PageId page) {
  Page& state = pages_[page];
  const bool has_room = chosen_.size() < host_.capacity() / 4;
  if (!has_room || !state.seen || state.unused || host_.is_resident(page)) {
    return false;
  }
  state.unused = true;
  chosen_.push_back(page);
  return true;
}

}  // namespace mpager::sim
