// The transitions that a space asks for: pages are given back, pinned, moved or shared.
#include "userspace/pager/table/table_lock.hpp"

namespace mpager {

void PageTable::add_file(KeyRange range, const MappedFile& file) {
  const Lock lock(*this);
  contents_.files.add(range, file);
}

void PageTable::adopt(KeyRange range) {
  const Lock lock(*this);
  for (PageKey key = range.first; key < range.end; ++key) {
    add_mapped(key);
  }
}

void PageTable::forget(KeyRange range, const MappedFile* file) {
  const Lock lock(*this);
  erase(range);
  if (file != nullptr) {
    contents_.files.remove(*file);
  }
  contents_.note_store_ram(store_.usage().ram);
}

bool PageTable::pin(PageKey key, bool is_for_writing) {
  {
    const Lock lock(*this);
    const PageState state = state_at(key);
    if (!is_in_program(state) || is_shared(state) || claims_.contains(key) ||
        claims_.is_leaving(key) || (is_for_writing && is_protected(index_.find(key)))) {
      return false;
    }
    pin_page(index_.find(key));
  }
  engine_.flush();
  return true;
}

void PageTable::pin_page(PageId id) {
  Page& page = pages_[id];
  if (page.state != PageState::kPinned) {
    leave_queue(id);
    page.state = PageState::kPinned;
    page.pins = 0;
    ++pinned_;
    ++accounts_[space_of(page.key)].pinned;
    withdraw(id);
  }
  ++page.pins;
}

void PageTable::unpin(PageKey key) {
  {
    const Lock lock(*this);
    const PageId id = index_.find(key);
    if (--pages_[id].pins == 0) {
      --pinned_;
      --accounts_[space_of(key)].pinned;
      window_.push(id);
      pages_[id].state = PageState::kMapped;
      engine_.admit(id, renew(id), true);
    }
  }
  engine_.flush();
}

void PageTable::keep(KeyRange range) {
  const Lock lock(*this);
  index_.for_each(range, [this](PageId id) {
    if (pages_[id].state == PageState::kMapped) {
      mark_unevictable(id);
    }
  });
}

std::vector<PageView> PageTable::detach(KeyRange range) {
  const Lock lock(*this);
  std::vector<PageView> detached;
  index_.sweep(range, [&](PageId id) {
    detached.push_back(view(id));
    return PageIndex::Verdict::kErase;
  });
  return detached;
}

void PageTable::attach(std::span<const PageView> pages, uint64_t shift) {
  const Lock lock(*this);
  for (const PageView& page : pages) {
    if (index_.find(page.key + shift) != kNoPage) {
      destroy(page.id);
    } else {
      pages_[page.id].key = page.key + shift;
      index_.insert(page.id);
    }
  }
}

void PageTable::drop(std::span<const PageView> pages) {
  const Lock lock(*this);
  for (const PageView& page : pages) {
    destroy(page.id);
  }
}

void PageTable::copy_evicted(std::span<const PageView> pages, uint64_t shift) {
  const Lock lock(*this);
  for (const PageView& page : pages) {
    if (!is_in_program(pages_[page.id].state) && index_.find(page.key + shift) == kNoPage) {
      copy_evicted(page.id, page.key + shift);
    }
  }
}

PageId PageTable::copy_evicted(PageId original, PageKey key) {
  if (pages_[original].state == PageState::kParked) {
    contents_.assign_slots(std::span(&original, 1));
  }
  const PageId id = create(key);
  contents_.slots.retain(pages_[id].slot = pages_[original].slot);
  if (pages_[id].slot == Slot::kNone) {
    enter_zero(id, true);
  } else {
    pages_[id].state = PageState::kStored;
  }
  return id;
}

void PageTable::share(SpaceId original, SpaceId copy) {
  expect_processes();
  const Lock lock(*this);
  sharing_gain_ = {};
  // Together, so that they get adjacent slots.
  std::vector<PageId> parked;
  index_.for_each(KeyRange::whole(original), [&](PageId id) {
    if (pages_[id].state == PageState::kParked) {
      parked.push_back(id);
    }
  });
  contents_.assign_slots(parked);
  index_.for_each(KeyRange::whole(original), [&](PageId id) {
    const PageKey key = key_of(copy, address_of(pages_[id].key));
    if (!is_in_program(pages_[id].state)) {
      const PageId second = copy_evicted(id, key);
      if (unmarked_.contains(id)) {
        unmarked_.insert(second);
      }
    } else if (pages_[id].state == PageState::kPinned) {
      add_mapped(key);
      pin_page(index_.find(key));
    } else {
      share_page(id, create(key));
    }
  });
  note_peaks();
}

void PageTable::share_page(PageId original, PageId alias) {
  Page& page = pages_[original];
  if (!is_shared(page.state)) {
    const bool was_unevictable = page.state == PageState::kUnevictable;
    leave_queue(original);
    shared_.push(original);
    page.state = PageState::kShared;
    sharers_.start(original);
    count_unprotected(original, 1);
    if (was_unevictable) {
      engine_.admit(original, renew(original), true);
    }
  }
  contents_.slots.retain(pages_[alias].slot = page.slot);
  pages_[alias].state = PageState::kAlias;
  sharers_.join(alias, original);
  ++accounts_[space_of(pages_[alias].key)].in_program;
  ++aliases_;
  aliases_with_slots_ += page.slot != Slot::kNone ? 1 : 0;
  count_unprotected(alias, 1);
}

void PageTable::unshare(PageKey key) {
  const Lock lock(*this);
  if (is_shared(state_at(key))) {
    unshare_page(index_.find(key));
  }
}

void PageTable::unshare_page(PageId id) {
  if (!is_shared(pages_[id].state)) {
    return;
  }
  const bool was_alias = pages_[id].state == PageState::kAlias;
  leave_sharers(id);
  window_.push(id);
  pages_[id].state = PageState::kMapped;
  if (was_alias) {
    engine_.admit(id, pages_[id].generation, true);
  }
  note_peaks();
}

// No generation changes, so that a park that is under way goes on.
void PageTable::leave_sharers(PageId id) {
  const PageId other = sharers_.leave(id);
  count_unprotected(id, -1);
  --aliases_;
  const PageId former_alias = pages_[id].state == PageState::kShared ? other : id;
  aliases_with_slots_ -= pages_[former_alias].slot != Slot::kNone ? 1 : 0;
  if (pages_[id].state == PageState::kShared) {
    shared_.erase(id);
    shared_.push(other);
    pages_[other].state = PageState::kShared;
    engine_.admit(other, pages_[other].generation, true);
  }
  if (sharers_.next(other) == other) {
    shared_.erase(other);
    window_.push(other);
    pages_[other].state = PageState::kMapped;
    count_unprotected(other, -1);
  }
}

void PageTable::note_protected(PageKey key) {
  const Lock lock(*this);
  if (is_shared(state_at(key))) {
    count_unprotected(index_.find(key), -1);
    sharers_.note_protected(index_.find(key));
  }
}

void PageTable::count_unprotected(PageId id, int64_t change) {
  if (!sharers_.is_protected(id)) {
    accounts_[space_of(pages_[id].key)].unprotected += change;
    unprotected_ += change;
  }
}

void PageTable::note_marked(PageId id) {
  const Lock lock(*this);
  unmarked_.erase(id);
}

}  // namespace mpager
