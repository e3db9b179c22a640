// Follows the changes of a process's memory map.
//
// The kernel reports a change only after it has let other threads make theirs, so events can come
// out of order. The shim keeps its own calls apart, but not raw ones. No page can be installed or
// taken while any event is due, so the records need only be right once none is: they then "settle".
// Until then, three rules keep every record that may be needed, and the markers decide afterwards.
//
//   - An unmapping spares pages that have just moved in. They are looked for when things settle.
//   - A child of fork also gets what has just left, at both ends of each move.
//   - Two raw moves can claim one address. So those are read in rounds, one event from each thread
//     that has one. No call in a round can have seen another's result, so all take their pages
//     before any puts them down.
#pragma once

#include <linux/userfaultfd.h>

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "userspace/pager/table/page_table.hpp"
#include "userspace/process/address_ranges.hpp"

namespace mpager {

class Process;

// Every call needs the process's lock.
class MapChanges {
 public:
  explicit MapChanges(Process& process) : process_(process) {}

  // Reads messages, and applies the events among them. Returns those that the caller is to serve.
  std::span<uffd_msg> read(std::span<uffd_msg> buffer);
  // For events that were read elsewhere, and that are not the shim's.
  void apply_raw(std::span<const uffd_msg> messages);
  // Comes before a page is installed or taken. False while an event must be read first.
  bool settle() { return is_settled_ || try_settling(); }
  // An event was due when a page was taken, so it has no marker yet.
  void note_unmarked() { is_settled_ = false; }
  bool has_seen_raw_calls() const { return has_seen_raw_calls_; }

  // Gives a new child, whose lock is held too, the pages of this space.
  void pass_on_to(Process& child);
  // Lets go of what is kept until things settle.
  void release_history();

 private:
  struct Move {
    uint64_t from;
    uint64_t to;
    uint64_t bytes;
  };
  enum class Landing : uint8_t { kUndecided, kAtNextEvent, kBeforeRound, kAfterRound, kNextRound };
  // Pages that have left one address, and are yet to be put down at the other.
  struct Transit {
    Move move;
    std::vector<PageView> pages;
    Landing landing;
  };
  // What a parent reports after a fork, and may have done before it. Under the parent's lock.
  struct LateMoves {
    std::vector<Move> moves;
    int rounds_left = 2;  // a move may first report the unmapping of its target
  };
  struct Birth {
    std::weak_ptr<Process> parent;
    std::shared_ptr<LateMoves> late;
    uint64_t time_ns;
  };

  size_t read_round();
  void apply_round(std::span<const uffd_msg> events);
  void apply(const uffd_msg& event, bool is_raw, bool is_in_round);
  void apply_move(Move move, bool is_raw, bool is_in_round);
  void note_shrinking(const uffd_msg& event);
  void apply_removal(uint64_t start, uint64_t end, bool is_unmapping);
  std::vector<PageView> detach(uint64_t start, uint64_t end);
  PageTable& table() const;
  KeyRange keys_of(uint64_t start, uint64_t bytes) const;
  void discard(std::vector<PageView> pages);
  bool has_evicted() const;
  template <typename Test>
  void land_if(Test test);
  void also_keep_at_target(Move move);
  bool catch_up_with_parent();
  void ask_for_pause();
  bool try_settling();
  bool mark_pages();
  bool look_up_advice_if_needed();
  void forget_unmarked_pages_left_out(Process& child);

  Process& process_;
  bool is_settled_ = true;
  bool has_seen_raw_calls_ = false;
  bool has_seen_raw_moves_ = false;
  std::optional<AddressRanges> left_out_of_fork_;  // for the events that are being read

  // Since things last settled:
  uint32_t raw_events_ = 0;
  std::vector<Transit> transits_;
  std::vector<Move> moves_;
  std::vector<PageView> departed_;  // evicted pages that were discarded or unmapped, oldest first
  AddressRanges arrived_;
  AddressRanges doubtful_;
  std::vector<uint64_t> unmapped_last_round_;
  std::vector<std::shared_ptr<LateMoves>> children_;
  std::optional<Birth> birth_;
};

}  // namespace mpager
