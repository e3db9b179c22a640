#include "sim/replay/mapped_window.hpp"

#include <utility>

namespace mpager::sim {

MappedWindow::MappedWindow(PolicyHost& host)
    : host_(host), rules_(host.capacity()), held_(held_pages(host.capacity()), kNoPage) {}

void MappedWindow::map_new(PageId page) {
  host_.make_known(page);
  map(page, {});
}

void MappedWindow::map_parked(PageId page) {
  const Entry& entry = entries_[page];
  map(page, rules_.after_soft_fault(entry.laps, parks_ - entry.parked_at));
}

void MappedWindow::note_evicted(PageId page) {
  parking_ = host_.wants_hits();
  if (is_mapped(page)) {
    unlink(page);
  }
}

void MappedWindow::trim(uint64_t time) {
  while (parking_ && mapped_ > rules_.mapped_limit()) {
    const PageId page = ends_.newer;
    Entry& entry = entries_[page];
    unlink(page);
    if (entry.laps.left > 0) {
      --entry.laps.left;
      append(page);
      host_.access(make_requests({&page, 1}, time, MPAGER_REQUEST_ASSUMED));
    } else {
      entry.parked_at = ++parks_;
      host_.set_flag(page, MPAGER_PAGE_HELD, false);
      host_.park({&page, 1});
    }
  }
}

void MappedWindow::map(PageId page, Laps laps) {
  entries_[page].laps = laps;
  append(page);
  host_.set_flag(page, MPAGER_PAGE_MAPPED, true);
  if (!held_.empty()) {
    hold(page);
  }
}

void MappedWindow::hold(PageId page) {
  const uint16_t slot = next_held_slot_;
  next_held_slot_ = (slot + 1) % held_.size();
  const PageId released = std::exchange(held_[slot], page);
  if (released != kNoPage && entries_[released].held_slot == slot) {
    host_.set_flag(released, MPAGER_PAGE_HELD, false);
  }
  entries_[page].held_slot = slot;
  host_.set_flag(page, MPAGER_PAGE_HELD, true);
}

void MappedWindow::append(PageId page) {
  const PageId newest = std::exchange(ends_.older, page);
  neighbour(newest).newer = page;
  entries_[page].older = newest;
  entries_[page].newer = kEnds;
  ++mapped_;
}

void MappedWindow::unlink(PageId page) {
  Entry& entry = entries_[page];
  neighbour(entry.older).newer = entry.newer;
  neighbour(entry.newer).older = entry.older;
  entry.older = kNoPage;
  --mapped_;
}

}  // namespace mpager::sim
