#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "userspace/pager/address_ranges.hpp"
#include "userspace/pager/parker.hpp"

namespace mpager {

// The kernel reports a change of the memory map only after it has let other threads make theirs. So
// a late report that memory has left can follow the report of what took its place. The shim keeps
// its own calls apart, but not raw ones, and for those this finds out when the order is in doubt.
//
// No page can be installed while a report is due, so doubt ends with each install, and arises
// before the program can see a wrong page.
class ChangeOrder {
 public:
  struct Range {
    bool overlaps(Range other) const { return start < other.end && other.start < end; }
    bool operator==(const Range&) const = default;

    uint64_t start;
    uint64_t end;
  };
  struct Evidence {
    const Parker* process;  // null while it has no agent
    std::function<bool(Range)> has_pages;
    bool is_raw;
  };

  // These two throw if the pages can no longer be told apart.
  void note_move(Range from, uint64_t to, const Evidence& evidence);
  // False if it only completes a move, so that the pages now there belong to other memory.
  bool note_unmap(Range range, const Evidence& evidence);
  // Returns the addresses whose changes may have come on either side of the fork. Later reports add
  // to them.
  std::shared_ptr<const AddressRanges> note_fork(bool is_raw, const Parker* process);
  bool awaits_changes_for(const AddressRanges& doubts) const;
  // No report is due.
  void settle() {
    if (!recent_.empty() || !forks_.empty()) {
      recent_.clear();
      forks_.clear();
    }
  }

 private:
  enum class Kind { kUnmapped, kMovedOut, kMovedIn };
  struct Change {
    Kind kind;
    Range range;
    bool is_raw;
    bool awaits_unmap = false;  // the kernel reports the old place of a move a second time
  };
  struct Fork {
    void compare_with(const Change& change, const Parker* process) const;

    bool is_raw;
    std::shared_ptr<AddressRanges> doubts;
  };

  void check_departure(Kind kind, Range range, const Evidence& evidence);
  void drop_confirmed_forks();
  void add(const Change& change, const Parker* process);

  std::vector<Change> recent_;
  std::vector<Fork> forks_;
};

}  // namespace mpager
