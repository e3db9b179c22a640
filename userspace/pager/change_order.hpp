#pragma once

#include <cstdint>
#include <functional>
#include <vector>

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
  void settle() {
    if (!recent_.empty()) {
      recent_.clear();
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

  void check_departure(Kind kind, Range range, const Evidence& evidence);
  void add(const Change& change);

  std::vector<Change> recent_;
};

}  // namespace mpager
