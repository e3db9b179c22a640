#include "userspace/pager/change_order.hpp"

#include <algorithm>

#include "common/base/error.hpp"

namespace mpager {
namespace {

constexpr size_t kMostChanges = 256;

[[noreturn]] void give_up() {
  throw Error(
      "threads of the program moved or unmapped memory at the same time, with system calls that "
      "bypass the C library, and mpager cannot tell in which order");
}

}  // namespace

void ChangeOrder::note_move(Range from, uint64_t to, const Evidence& evidence) {
  const Range target{to, to + (from.end - from.start)};
  if (evidence.has_pages(target)) {
    give_up();
  }
  check_departure(Kind::kMovedOut, from, evidence);
  std::erase_if(recent_, [&](const Change& change) {
    return change.kind != Kind::kMovedIn && !change.awaits_unmap && change.range.overlaps(target);
  });
  add({Kind::kMovedOut, from, evidence.is_raw, true}, evidence.process);
  add({Kind::kMovedIn, target, evidence.is_raw}, evidence.process);
}

bool ChangeOrder::note_unmap(Range range, const Evidence& evidence) {
  for (Change& change : recent_) {
    if (change.awaits_unmap && change.range == range) {
      change.awaits_unmap = false;
      return std::none_of(&change, recent_.data() + recent_.size(), [&](const Change& later) {
        return later.kind == Kind::kMovedIn && later.range.overlaps(range);
      });
    }
  }
  check_departure(Kind::kUnmapped, range, evidence);
  // MREMAP_DONTUNMAP has no second report.
  for (Change& change : recent_) {
    change.awaits_unmap = change.awaits_unmap && !change.range.overlaps(range);
  }
  add({Kind::kUnmapped, range, evidence.is_raw}, evidence.process);
  return true;
}

void ChangeOrder::check_departure(Kind kind, Range range, const Evidence& evidence) {
  if (evidence.process == nullptr) {
    return;
  }
  for (const Change& change : recent_) {
    if (!(change.is_raw || evidence.is_raw) || !change.range.overlaps(range)) {
      continue;
    }
    const Range both{std::max(range.start, change.range.start),
                     std::min(range.end, change.range.end)};
    // Either what has just arrived is still there, or two changes claim the same pages.
    const bool is_in_doubt =
        change.kind == Kind::kMovedIn
            ? evidence.has_pages(both) && evidence.process->has_memory_in(both.start, both.end)
            : change.kind == Kind::kMovedOut || kind == Kind::kMovedOut;
    if (is_in_doubt && evidence.process->has_several_threads()) {
      give_up();
    }
  }
}

std::shared_ptr<const AddressRanges> ChangeOrder::note_fork(bool is_raw, const Parker* process) {
  drop_confirmed_forks();
  const Fork& fork = forks_.emplace_back(Fork{is_raw, std::make_shared<AddressRanges>()});
  for (const Change& change : recent_) {
    fork.compare_with(change, process);
  }
  return fork.doubts;
}

bool ChangeOrder::awaits_changes_for(const AddressRanges& doubts) const {
  return std::ranges::any_of(forks_,
                             [&](const Fork& fork) { return fork.doubts.get() == &doubts; });
}

void ChangeOrder::drop_confirmed_forks() {
  std::erase_if(forks_, [](const Fork& fork) { return fork.doubts.use_count() == 1; });
}

void ChangeOrder::Fork::compare_with(const Change& change, const Parker* process) const {
  const auto [start, end] = change.range;
  if ((is_raw || change.is_raw) && !doubts->is_all(start, end, true) && process != nullptr &&
      process->has_several_threads()) {
    doubts->set(start, end, true);
  }
}

void ChangeOrder::add(const Change& change, const Parker* process) {
  drop_confirmed_forks();
  for (const Fork& fork : forks_) {
    fork.compare_with(change, process);
  }
  if (recent_.size() == kMostChanges) {
    recent_.erase(recent_.begin(), recent_.begin() + kMostChanges / 2);
  }
  recent_.push_back(change);
}

}  // namespace mpager
