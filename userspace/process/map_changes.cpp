#include "userspace/process/map_changes.hpp"

#include <poll.h>

#include <algorithm>

#include "common/base/clock.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/os/proc/waiting_threads.hpp"
#include "userspace/process/processes.hpp"
#include "userspace/process/reconciling.hpp"

namespace mpager {
namespace {

constexpr size_t kMostMovesKept = 256;
constexpr uint32_t kRawEventsBeforePause = 16;
// A parent that makes raw calls without pause always has an event due.
constexpr uint64_t kLongestWaitForParentNs = 200 * kMillisecondNs;

bool is_event(const uffd_msg& message) { return message.event != UFFD_EVENT_PAGEFAULT; }

bool is_readable(int fd) {
  pollfd state{fd, POLLIN};
  return ::poll(&state, 1, 0) > 0;
}

// A move ends by reporting that its old place, or first the part that it shrank by, is unmapped.
bool ends_move(const uffd_msg& event, uint64_t from, uint64_t bytes) {
  return event.event == UFFD_EVENT_UNMAP &&
         (event.arg.remove.start == from || event.arg.remove.start == from + bytes);
}

// The length that a move has kept, if this unmapping may be one of its two halves.
uint64_t length_left_by(const uffd_msg& event, uint64_t from, uint64_t bytes) {
  const auto [start, end] = event.arg.remove;
  const uint64_t cut = start == from ? end : end == from + bytes ? start : from;
  return event.event == UFFD_EVENT_UNMAP && cut > from ? std::min(bytes, cut - from) : bytes;
}

// Adding it to a key follows the move, in either direction.
uint64_t shift_between(uint64_t from, uint64_t to) { return to / kPageBytes - from / kPageBytes; }

}  // namespace

std::span<uffd_msg> MapChanges::read(std::span<uffd_msg> buffer) {
  const Userfault& faults = process_.userfault();
  const AgentLink* const link = process_.link();
  if (link != nullptr && (has_seen_raw_moves_ || !transits_.empty())) [[unlikely]] {
    if (!is_readable(faults.fd()) || (faults.has_event_due() && read_round() > 0)) {
      return {};
    }
    buffer = buffer.first(1);  // a fault, which comes before any event
  }
  const uint32_t before = link != nullptr ? link->shim_changes() : 0;
  const uint64_t moved_before = link != nullptr ? link->last_moved_by_shim() : 0;
  const bool has_advice =
      !is_settled_ && before % 2 == 0 && faults.has_event_due() && look_up_advice_if_needed();
  std::span<uffd_msg> messages = faults.read(has_advice ? buffer.first(1) : buffer);
  // Faults come first, and would come again during each look.
  std::vector<uffd_msg> held_faults;
  while (has_advice && !messages.empty() && !is_event(messages[0])) {
    held_faults.push_back(messages[0]);
    messages = faults.read(messages);
  }
  for (const uffd_msg& event : messages) {
    if (!is_event(event)) {
      continue;
    }
    const bool is_by_shim =
        link != nullptr && (before % 2 == 1 || link->shim_changes() != before) &&
        (event.event != UFFD_EVENT_REMAP || event.arg.remap.from == moved_before ||
         event.arg.remap.from == link->last_moved_by_shim());
    apply(event, !is_by_shim, false);
  }
  apply_raw(held_faults);
  return messages;
}

void MapChanges::apply_raw(std::span<const uffd_msg> messages) {
  for (const uffd_msg& message : messages) {
    if (is_event(message)) {
      apply(message, true, false);
    } else {
      process_.wake(KeyRange::page(
          key_of(process_.id(), message.arg.pagefault.address)));  // it will fault again
    }
  }
  left_out_of_fork_.reset();
}

size_t MapChanges::read_round() {
  // If nothing is evicted, a wrong order loses nothing.
  if (transits_.empty() && !has_evicted()) {
    return 0;
  }
  std::vector<uffd_msg> events;
  std::vector<uffd_msg> faults;
  uffd_msg message{};
  const size_t queued = await_queued_events(process_.link()->pid()).size();
  look_up_advice_if_needed();
  while (events.size() < queued && !process_.userfault().read(std::span(&message, 1)).empty()) {
    (is_event(message) ? events : faults).push_back(message);
  }
  if (!events.empty()) {
    apply_round(events);
  }
  apply_raw(faults);
  return events.size() + faults.size();
}

void MapChanges::apply_round(std::span<const uffd_msg> events) {
  const std::vector<uint64_t> unmapped = std::exchange(unmapped_last_round_, {});
  const auto began_last_round = [&](const uffd_msg& event) {
    return event.event == UFFD_EVENT_REMAP && std::ranges::count(unmapped, event.arg.remap.to) > 0;
  };
  const auto is_ended_by = [](const Transit& transit, const uffd_msg& event) {
    return ends_move(event, transit.move.from, transit.move.bytes);
  };
  for (const uffd_msg& event : events) {
    note_shrinking(event);
    if (event.event == UFFD_EVENT_UNMAP &&
        std::ranges::none_of(transits_, [&](auto& other) { return is_ended_by(other, event); })) {
      unmapped_last_round_.push_back(event.arg.remove.start);
    }
  }
  // A move that was read outside a round waits for this one, unless its caller is free already.
  for (Transit& transit : transits_) {
    const bool waits =
        transit.landing == Landing::kUndecided &&
        std::ranges::any_of(events, [&](auto& event) { return is_ended_by(transit, event); });
    transit.landing = waits ? Landing::kAfterRound : Landing::kBeforeRound;
  }
  const auto apply_those = [&](bool are_older) {
    for (const uffd_msg& event : events) {
      if (began_last_round(event) == are_older) {
        apply(event, true, true);
      }
    }
  };
  apply_those(true);
  land_if([](const Transit& transit) { return transit.landing == Landing::kBeforeRound; });
  apply_those(false);
  land_if([](const Transit& transit) { return transit.landing == Landing::kAfterRound; });
  std::erase_if(children_, [](const auto& late) { return late->rounds_left-- == 0; });
}

void MapChanges::apply(const uffd_msg& event, bool is_raw, bool is_in_round) {
  is_settled_ = false;
  raw_events_ += is_raw ? 1 : 0;
  if (birth_) {
    catch_up_with_parent();
    birth_.reset();  // its own changes would be mixed up with its parent's
  }
  note_shrinking(event);
  land_if([](const Transit& transit) { return transit.landing == Landing::kAtNextEvent; });
  if (event.event == UFFD_EVENT_FORK) {
    process_.processes().add_child(process_, UniqueFd(static_cast<int>(event.arg.fork.ufd)));
    return;
  }
  if (event.event == UFFD_EVENT_REMAP) {
    apply_move({event.arg.remap.from, event.arg.remap.to, event.arg.remap.len}, is_raw,
               is_in_round);
    return;
  }
  const bool is_unmapping = event.event == UFFD_EVENT_UNMAP;
  has_seen_raw_calls_ |= is_raw && is_unmapping && process_.link() != nullptr;
  apply_removal(event.arg.remove.start, event.arg.remove.end, is_unmapping);
  if (!is_in_round) {
    land_if([&](const Transit& transit) {
      return ends_move(event, transit.move.from, transit.move.bytes);
    });
  }
}

void MapChanges::apply_move(Move move, bool is_raw, bool is_in_round) {
  if ((move.to + move.bytes) / kPageBytes > kPagesInSpace) {
    throw Error("the program moved memory above 2^48, which mpager cannot manage");
  }
  const bool is_first_raw_move = is_raw && !is_in_round && process_.link() != nullptr;
  has_seen_raw_calls_ |= is_first_raw_move;
  has_seen_raw_moves_ |= is_first_raw_move;
  process_.mapped_ahead.copy(move.from, move.from + move.bytes, move.to);
  doubtful_.copy(move.from, move.from + move.bytes, move.to);
  for (const std::shared_ptr<LateMoves>& late : children_) {
    late->moves.push_back(move);
  }
  if (moves_.size() == kMostMovesKept) {
    moves_.erase(moves_.begin());
    children_.clear();
  }
  moves_.push_back(move);

  // After MREMAP_DONTUNMAP no event says that a move has ended, but the next may start from it.
  if (!is_in_round) {
    land_if([&](const Transit& transit) {
      return transit.move.to < move.from + move.bytes &&
             move.from < transit.move.to + transit.move.bytes &&
             table().pages_in(keys_of(transit.move.to, transit.move.bytes)).empty();
    });
  }
  std::vector<PageView> pages = detach(move.from, move.from + move.bytes);
  // This move may be the older of the two, and the pages still where they have just arrived.
  if (is_first_raw_move && !arrived_.is_all(move.from, move.from + move.bytes, false)) {
    table().copy_evicted(pages, 0);
    doubtful_.set(move.from, move.from + move.bytes, true);
  }
  const bool is_onto_pages = !table().pages_in(keys_of(move.to, move.bytes)).empty();
  const bool may_have_rival =
      process_.link() != nullptr && has_evicted() && (is_raw || is_onto_pages);
  const Landing landing = is_in_round      ? Landing::kNextRound
                          : may_have_rival ? Landing::kUndecided
                                           : Landing::kAtNextEvent;
  transits_.push_back({move, std::move(pages), landing});
  if (landing == Landing::kAtNextEvent && !is_onto_pages) {
    land_if([this](const Transit& transit) { return &transit == &transits_.back(); });
  }
}

// Before Linux 6.15, a move that shrinks reports its old length, which reaches into the target's
// neighbour. But after MREMAP_DONTUNMAP a munmap looks the same, so the rest is only put in doubt.
void MapChanges::note_shrinking(const uffd_msg& event) {
  for (const Move& move : moves_) {
    doubtful_.set(move.to + length_left_by(event, move.from, move.bytes), move.to + move.bytes,
                  true);
  }
  for (Transit& transit : transits_) {
    transit.move.bytes = length_left_by(event, transit.move.from, transit.move.bytes);
  }
}

void MapChanges::apply_removal(uint64_t start, uint64_t end, bool is_unmapping) {
  process_.mapped_ahead.set(start, end, false);
  AddressRanges gone;
  gone.set(start, end, true);
  if (is_unmapping) {
    arrived_.for_each([&](uint64_t first, uint64_t last) {
      gone.set(first, last, false);
      doubtful_.set(std::max(first, start), std::min(last, end), true);
    });
  }
  // No marker would tell of their fate, but the shim's calls come in order.
  if (!arrived_.is_empty() && !has_seen_raw_calls_ && process_.link() != nullptr) {
    for (const PageView& page : table().unmarked_in(process_.id())) {
      const uint64_t address = address_of(page.key);
      gone.set(address, address + kPageBytes, address >= start && address < end);
    }
  }
  gone.for_each([this](uint64_t first, uint64_t last) { discard(detach(first, last)); });
}

PageTable& MapChanges::table() const { return process_.table(); }

bool MapChanges::has_evicted() const { return table().account(process_.id()).has_evicted(); }

KeyRange MapChanges::keys_of(uint64_t start, uint64_t bytes) const {
  return process_.keys(start, start + bytes);
}

std::vector<PageView> MapChanges::detach(uint64_t start, uint64_t end) {
  std::vector<PageView> pages = table().detach(process_.keys(start, end));
  // A thread may be waiting for a read that will no longer be installed there.
  if (std::ranges::count(pages, PageState::kReading, &PageView::state) > 0) {
    process_.wake(process_.keys(start, end));
  }
  return pages;
}

void MapChanges::discard(std::vector<PageView> pages) {
  const auto is_evicted = [](const PageView& page) { return !is_in_program(page.state); };
  std::ranges::copy_if(pages, std::back_inserter(departed_), is_evicted);
  std::erase_if(pages, is_evicted);
  table().drop(pages);
}

template <typename Test>
void MapChanges::land_if(Test test) {
  std::vector<Transit> staying;
  for (Transit& transit : transits_) {
    if (!test(transit)) {
      staying.push_back(std::move(transit));
      continue;
    }
    const Move move = transit.move;
    discard(detach(move.to, move.to + move.bytes));
    arrived_.set(move.to, move.to + move.bytes, true);
    // Only beyond the length that is sure can a page be in the way.
    table().attach(transit.pages, shift_between(move.from, move.to));
  }
  transits_ = std::move(staying);
}

void MapChanges::also_keep_at_target(Move move) {
  table().copy_evicted(table().pages_in(keys_of(move.from, move.bytes)),
                       shift_between(move.from, move.to));
}

void MapChanges::pass_on_to(Process& child) {
  const uint64_t to_child = key_of(child.id(), 0) - key_of(process_.id(), 0);
  table().share(process_.id(), child.id());
  for (const Transit& transit : transits_) {
    table().copy_evicted(transit.pages,
                         to_child + shift_between(transit.move.from, transit.move.to));
  }
  std::for_each(moves_.rbegin(), moves_.rend(), [&](const Move& move) {
    child.changes.also_keep_at_target({move.to, move.from, move.bytes});
  });
  table().copy_evicted(std::vector(departed_.rbegin(), departed_.rend()), to_child);
  forget_unmarked_pages_left_out(child);
  children_.push_back(std::make_shared<LateMoves>());
  child.changes.birth_ = Birth{process_.weak_from_this(), children_.back(), monotonic_ns()};
  child.changes.is_settled_ = false;
}

// Where no marker tells a child what it inherits, the advice about fork must. Reading the event
// lets the parent change that, so this comes first. No page is taken during a fork of the shim's.
bool MapChanges::look_up_advice_if_needed() {
  if (is_settled_ || process_.link() == nullptr || table().unmarked_in(process_.id()).empty()) {
    return false;
  }
  left_out_of_fork_.emplace();
  for (const MemoryArea& area : read_areas(process_.link()->pid())) {
    left_out_of_fork_->set(area.start, area.end,
                           area.is_wiped_on_fork() || area.is_left_out_of_fork());
  }
  return true;
}

void MapChanges::forget_unmarked_pages_left_out(Process& child) {
  if (!left_out_of_fork_) {
    look_up_advice_if_needed();
  }
  for (const PageView& page : table().unmarked_in(child.id())) {
    if (left_out_of_fork_ && left_out_of_fork_->contains(address_of(page.key))) {
      table().forget(KeyRange::page(page.key));
    }
  }
}

// Returns whether all that may have come before the fork has been reported.
bool MapChanges::catch_up_with_parent() {
  const std::shared_ptr<Process> parent = birth_->parent.lock();
  std::unique_lock<SpaceMutex> parents_lock;
  bool is_complete = true;
  if (parent) {
    parents_lock = std::unique_lock(parent->mutex);
    is_complete = std::ranges::count(parent->changes.children_, birth_->late) == 0 ||
                  !parent->userfault().has_event_due();
    if (!is_complete) {
      parent->pause_changes(true);
    }
  }
  for (const Move& move : std::exchange(birth_->late->moves, {})) {
    also_keep_at_target(move);
  }
  return is_complete;
}

// A thread that makes changes in a loop would starve all faults. The shim gives way when asked.
void MapChanges::ask_for_pause() {
  if (process_.link() == nullptr) {
    return;
  }
  process_.pause_changes(true);
  if (raw_events_ >= kRawEventsBeforePause) {
    raw_events_ = 0;
    pause_after_call(await_queued_events(process_.link()->pid()));
  }
}

bool MapChanges::try_settling() {
  if (birth_ && !catch_up_with_parent() &&
      monotonic_ns() < birth_->time_ns + kLongestWaitForParentNs) {
    return false;
  }
  birth_.reset();
  if (process_.userfault().has_event_due()) {
    ask_for_pause();
    return false;
  }
  raw_events_ = 0;
  release_history();
  is_settled_ = mark_pages();
  AddressRanges(doubtful_).for_each([this](uint64_t start, uint64_t end) {
    is_settled_ = is_settled_ && reconcile(process_, keys_of(start, end - start));
    doubtful_.set(start, end, !is_settled_);
  });
  return is_settled_;
}

void MapChanges::release_history() {
  land_if([](const Transit&) { return true; });
  table().drop(std::exchange(departed_, {}));
  moves_.clear();
  arrived_ = {};
  unmapped_last_round_.clear();
  children_.clear();
}

bool MapChanges::mark_pages() {
  return std::ranges::all_of(table().unmarked_in(process_.id()), [this](const PageView& page) {
    const Userfault& faults = process_.userfault();
    const int error = faults.protect(address_of(page.key), kPageBytes);
    if (error == EAGAIN || (error != 0 && faults.has_event_due())) {
      return false;
    }
    table().note_marked(page.id);
    return true;
  });
}

}  // namespace mpager
