// Counts everything again from the records, and compares.
#include <fmt/format.h>

#include <map>

#include "userspace/pager/table/table_lock.hpp"

namespace mpager {

std::string PageTable::find_broken_invariant() {
  const Lock lock(*this);
  return broken_invariant();
}

std::string PageTable::broken_invariant() {
  std::string broken;
  const auto expect = [&](bool holds, const char* invariant, uint64_t subject = 0) {
    if (!holds && broken.empty()) {
      broken = fmt::format(fmt::runtime(invariant), subject);
    }
  };
  const FramePool& frames = contents_.frames;
  const SlotTable& slots = contents_.slots;
  std::map<PageState, uint64_t> in_state;
  std::map<Slot, uint32_t> references;
  std::vector<SpaceAccount> accounts(accounts_.size());
  uint64_t ghosts = 0;
  uint64_t unprotected = 0;
  uint64_t aliases_with_slots = 0;
  uint64_t zero_copies = 0;

  for (PageId id = 0; id < pages_.page_limit(); ++id) {
    const Page& page = pages_[id];
    const PageState state = page.state;
    ++in_state[state];
    if (state == PageState::kFree) {
      continue;
    }
    SpaceAccount& account = accounts[space_of(page.key)];
    ++account.managed;
    account.in_program += is_in_program(state) ? 1 : 0;
    account.unevictable += state == PageState::kUnevictable ? 1 : 0;
    zero_copies += state == PageState::kZero && page.is_copy ? 1 : 0;
    account.pinned += state == PageState::kPinned ? 1 : 0;
    if (is_shared(state)) {
      account.unprotected += sharers_.is_protected(id) ? 0 : 1;
      unprotected += sharers_.is_protected(id) ? 0 : 1;
      expect(sharers_.next(id) != id && is_shared(pages_[sharers_.next(id)].state),
             "page {} is shared with nobody", id);
    }
    if (state == PageState::kParked || state == PageState::kReading) {
      expect(frames[page.frame].owner == id, "page {} does not own its frame", id);
    }
    if (page.slot == Slot::kNone) {
      expect(state != PageState::kStored && state != PageState::kReading, "page {} has no slot",
             id);
      continue;
    }
    ++references[page.slot];
    aliases_with_slots += state == PageState::kAlias ? 1 : 0;
    ghosts += state == PageState::kStored && is_file_slot(page.slot) ? 1 : 0;
    expect(state != PageState::kZero, "zero page {} has a slot", id);
    expect(is_in_program(state) || !is_protected(id), "evicted page {} is protected", id);
    if (state == PageState::kStored && !slots.is_written(page.slot)) {
      const Frame& frame = frames[FrameId{slots.whereabouts(page.slot)}];
      expect(frame.transfer_slot == page.slot ||
                 (frame.owner != kNoPage && pages_[frame.owner].slot == page.slot),
             "no frame has the unwritten contents of page {}", id);
    }
  }

  // Each page is in the queue of its state, and in no other.
  const auto expect_queue = [&](const PageQueue& queue, PageState state, uint64_t count) {
    PageId id = queue.oldest();
    uint64_t length = 0;
    for (; id != kNoPage && length < count; id = pages_[id].next, ++length) {
      expect(pages_[id].state == state, "page {} is in the wrong queue", id);
    }
    expect(id == kNoPage && length == count && queue.size() == count,
           "the queue of state {} has the wrong length", static_cast<uint64_t>(state));
  };
  expect_queue(window_, PageState::kMapped, in_state[PageState::kMapped]);
  expect_queue(shared_, PageState::kShared, in_state[PageState::kShared]);
  expect_queue(unevictable_, PageState::kUnevictable, in_state[PageState::kUnevictable]);
  expect_queue(ghosts_, PageState::kStored, ghosts);

  uint64_t frames_in_use = 0;
  uint64_t frames_leaving = 0;
  for (uint32_t number = 0; number < frames.ram().limit(); ++number) {
    const Frame& frame = frames[FrameId{number}];
    frames_in_use += frame.owner != kNoPage || frame.is_in_transfer() ? 1 : 0;
    frames_leaving += frame.owner == kNoPage && frame.is_in_transfer() ? 1 : 0;
    if (frame.is_in_transfer()) {
      ++references[frame.transfer_slot];
    }
  }
  expect(frames_in_use == frames.in_use() &&
             frames_in_use - frames_leaving ==
                 in_state[PageState::kParked] + in_state[PageState::kReading],
         "the count of frames is wrong");
  expect(frames_leaving == contents_.leaving(), "the count of leaving frames is wrong");

  uint64_t slots_in_use = slots.worn_out();
  uint64_t extra_references = 0;
  for (const auto& [slot, count] : references) {
    expect(slots.references(slot) == count, "slot {} has a wrong count", index_of(slot));
    extra_references += count - 1;
    slots_in_use += is_file_slot(slot) ? 0 : 1;
  }
  expect(slots_in_use == slots.in_use() && extra_references == slots.extra_references(),
         "a slot has leaked");

  expect(accounts == accounts_, "a space's account is wrong");
  expect(pages_.in_use() + in_state[PageState::kFree] == pages_.page_limit() &&
             pinned_ == in_state[PageState::kPinned] && aliases_ == in_state[PageState::kAlias] &&
             unprotected_ == unprotected && aliases_with_slots_ == aliases_with_slots &&
             zero_copies_ == zero_copies,
         "the budget's sums are wrong");
  expect(promised_ == 0 || !claims_.is_empty(), "pages are promised to no fault");
  return broken;
}

}  // namespace mpager
