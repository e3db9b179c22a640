// Takes pages out of the program, leaves markers in their place, and copies them to the mailbox.
#include <cstring>

#include "userspace/agent/agent.hpp"
#include "userspace/os/uffd/move_pages.hpp"
#include "userspace/os/uffd/referenced_pages.hpp"

namespace mpager::agent {
namespace {

using protocol::Gate;
using protocol::ParkWay;

constexpr int kReadWrite = PROT_READ | PROT_WRITE;

bool is_zero_page(uint64_t address) {
  const auto* words = reinterpret_cast<const uint64_t*>(address);
  uint64_t bits = 0;
  for (uint64_t word = 0; word < kPage / sizeof *words; ++word) {
    bits |= words[word];
  }
  return bits == 0;
}

void ring_pager(protocol::Mailbox& mailbox) {
  ++mailbox.pagers_bell;
  wake_all(&mailbox.pagers_bell);
}

class Park {
 public:
  explicit Park(const Agent& agent)
      : agent_(agent), box_(*agent.mailbox), staging_(staging_of(agent)) {}

  void take_pages() {
    for (uint32_t page = 0; page < count_; ++page) {
      box_.outcomes[page] =
          box_.ways[page] == ParkWay::kLeave ? ParkOutcome::kRefused : ParkOutcome::kChanging;
    }
    // mlockall locks and fills the staging area.
    sys(SYS_munlock, staging_, kStagingBytes);
    sys(SYS_madvise, staging_, kStagingBytes, MADV_DONTNEED);
    // MOVE needs its target registered, but discarding registered memory waits for the pager.
    if (watch(staging_, kStagingBytes, UFFDIO_REGISTER_MODE_MISSING) != 0) {
      return;
    }
    for_each_run([this](uint32_t page) { return box_.ways[page] == ParkWay::kMoveOrCopy; },
                 [this](Run run) { protect_for_copying(run); });
    move_pages([this](uint32_t page) { return box_.ways[page] != ParkWay::kLeave; });
    move_executable_pages();
    const uffdio_range range{staging_, kStagingBytes};
    sys(SYS_ioctl, agent_.userfault, UFFDIO_UNREGISTER, &range);
    find_unreported_moves();
    if (box_.tests_references) {
      return_referenced_pages();
    }
    copy_taken_pages();
    sys(SYS_madvise, staging_, kStagingBytes, MADV_DONTNEED);

    for_each_run(
        [this](uint32_t page) {
          return box_.ways[page] == ParkWay::kMoveOrCopy && has(page, ParkOutcome::kRefused);
        },
        [this](Run run) { copy_and_discard(run); });
    for_each_run([this](uint32_t page) { return has(page, ParkOutcome::kShared); },
                 [this](Run run) {
                   if (set_protection(run, false) == 0) {
                     shared_[shared_count_++] = {address_of(run), run.bytes()};
                   }
                 });
  }

  // A write gives the process a page of its own, which can be moved. This can fault, so it waits
  // until the pager is free to serve faults again.
  void unshare_pages() const {
    for (uint32_t index = 0; index < shared_count_; ++index) {
      sys(SYS_madvise, shared_[index].start, shared_[index].len, MADV_POPULATE_WRITE);
    }
  }

 private:
  // Requests for adjacent pages.
  struct Run {
    uint64_t bytes() const { return count * kPage; }

    uint32_t first;
    uint32_t count;
  };

  bool has(uint32_t page, ParkOutcome outcome) const { return box_.outcomes[page] == outcome; }
  bool is_taken(uint32_t page) const {
    return has(page, ParkOutcome::kTaken) || has(page, ParkOutcome::kTakenUnmarked);
  }
  uint64_t address_of(Run run) const { return box_.addresses[run.first]; }

  template <typename Test, typename Visit>
  void for_each_run(Test test, Visit visit) {
    for (Run run{0, 0}; run.first < count_;
         run = {run.first + (run.count > 0 ? run.count : 1), 0}) {
      while (run.first + run.count < count_ && test(run.first + run.count) &&
             box_.addresses[run.first + run.count] == address_of(run) + run.bytes()) {
        ++run.count;
      }
      if (run.count > 0) {
        visit(run);
      }
    }
  }

  void set_outcome(Run run, ParkOutcome outcome) {
    for (uint32_t page = run.first; page < run.first + run.count; ++page) {
      box_.outcomes[page] = outcome;
    }
  }

  template <typename... Arguments>
  long call_through_gate(Arguments... arguments) const {
    constexpr int kMostPauses = 4000;
    for (int pauses = 0; pauses < kMostPauses && box_.gate != Gate::kHalted; ++pauses) {
      if (box_.gate == Gate::kOpen) {
        box_.is_agent_in_call = 1;
        const bool may_call = box_.gate == Gate::kOpen;
        const long result = may_call ? sys(arguments...) : 0;
        box_.is_agent_in_call = 0;
        if (may_call) {
          return result;
        }
      }
      __builtin_ia32_pause();
    }
    return -EAGAIN;
  }

  long watch(uint64_t address, uint64_t bytes, uint64_t modes) const {
    uffdio_register request{.range = {address, bytes}, .mode = modes};
    return sys(SYS_ioctl, agent_.userfault, UFFDIO_REGISTER, &request);
  }

  long set_protection(Run run, bool is_protected) const {
    uffdio_writeprotect request{
        .range = {address_of(run), run.bytes()},
        .mode = is_protected ? UFFDIO_WRITEPROTECT_MODE_WP : UFFDIO_WRITEPROTECT_MODE_DONTWAKE};
    return call_through_gate(SYS_ioctl, agent_.userfault, UFFDIO_WRITEPROTECT, &request);
  }

  void mark(Run run) {
    long result = set_protection(run, true);
    // Other memory took this address in a way that is not reported, and now has pages to fault in.
    if (result == -ENOENT && watch(address_of(run), run.bytes(), kernel::kProcessModes) == 0) {
      result = set_protection(run, true);
    }
    set_outcome(run, result == 0 ? ParkOutcome::kTaken : ParkOutcome::kTakenUnmarked);
  }

  template <typename Test>
  void move_pages(Test test) {
    for_each_run(test, [this](Run run) {
      const PageMoves moves{agent_.userfault, staging_ + run.first * kPage,
                            box_.addresses + run.first, box_.outcomes + run.first, run.count};
      is_fully_reported_ &=
          moves.perform([this](auto... arguments) { return this->call_through_gate(arguments...); },
                        [&](uint32_t first, uint32_t count) {
                          mark({run.first + first, count});
                        });
    });
  }

  // MOVE wants the same access on both sides, so writable code needs a staging area that can run.
  void move_executable_pages() {
    const auto is_refused = [this](uint32_t page) {
      return box_.ways[page] != ParkWay::kLeave && has(page, ParkOutcome::kRefused);
    };
    bool is_needed = false;
    for_each_run(is_refused, [&](Run) { is_needed = true; });
    if (is_needed && sys(SYS_mprotect, staging_, kStagingBytes, kReadWrite | PROT_EXEC) == 0) {
      move_pages(is_refused);
      sys(SYS_mprotect, staging_, kStagingBytes, kReadWrite);
    }
  }

  // If a move went unreported and the page holds zeros, the program reads just that anyway.
  void find_unreported_moves() {
    for (uint32_t page = 0; page < count_ && !is_fully_reported_; ++page) {
      if (!is_taken(page) && !is_zero_page(staging_ + page * kPage)) {
        mark({page, 1});
      }
    }
  }

  void copy_taken_pages() {
    for (uint32_t first = 0, end = 0; first < count_; first = ++end) {
      while (end < count_ && is_taken(end)) {
        ++end;
      }
      std::memcpy(box_.pages + first, reinterpret_cast<void*>(staging_ + first * kPage),
                  (end - first) * kPage);
    }
  }

  // A raw call can keep a page from going back. Then all that can be done is to await the read.
  void return_referenced_pages() {
    constexpr int kMostWaits = 300;
    const ReferenceTest test([](auto... arguments) { return sys(arguments...); }, staging_);
    bool is_referenced[kMaxParkPages];
    bool must_wait = true;
    for (int waits = 0; must_wait && waits < kMostWaits; ++waits) {
      if (waits > 0) {
        const timespec pause{0, 1'000'000};
        wait_while(&waits, waits, &pause);
      }
      test.run(
          count_, [this](uint32_t page) { return is_taken(page); }, is_referenced);
      must_wait = false;
      for (uint32_t page = 0; page < count_; ++page) {
        must_wait |= is_taken(page) && is_referenced[page] && !put_back({page, 1});
      }
    }
  }

  bool put_back(Run run) {
    if (set_protection(run, false) != 0) {
      return false;
    }
    const auto move = [&] {
      kernel::Move request{address_of(run), staging_ + run.first * kPage, kPage,
                           kernel::kMoveWithoutWaking, 0};
      return sys(SYS_ioctl, agent_.userfault, kernel::kMoveIoctl, &request);
    };
    long result = move();
    if (result == -EINVAL &&
        sys(SYS_mprotect, staging_, kStagingBytes, kReadWrite | PROT_EXEC) == 0) {
      result = move();
      sys(SYS_mprotect, staging_, kStagingBytes, kReadWrite);
    }
    result == 0 ? set_outcome(run, ParkOutcome::kShared) : mark(run);
    return result == 0;
  }

  // If the page is then still refused, it is read-only, and no write can start before it is gone.
  // MADV_COLD fails on locked memory, which is to stay.
  void protect_for_copying(Run run) {
    if (sys(SYS_madvise, address_of(run), run.bytes(), MADV_COLD) == 0 &&
        set_protection(run, true) == 0) {
      return;
    }
    if (run.count > 1) {
      protect_for_copying({run.first, run.count / 2});
      protect_for_copying({run.first + run.count / 2, run.count - run.count / 2});
    } else {
      box_.ways[run.first] = ParkWay::kLeave;
      set_outcome(run, ParkOutcome::kRefused);
    }
  }

  // This file reads even what the program may not. Protecting again proves that no event is due.
  void copy_and_discard(Run run) {
    if (sys(SYS_pread64, agent_.memory_file, box_.pages[run.first], run.bytes(), address_of(run)) ==
            static_cast<long>(run.bytes()) &&
        set_protection(run, true) == 0) {
      discard(run);
    } else {
      set_protection(run, false);
    }
  }

  // A call that fails, as on sealed memory, may have discarded a part.
  void discard(Run run) {
    box_.discard_start = address_of(run);
    box_.discard_end = address_of(run) + run.bytes();
    ring_pager(box_);
    const long result = sys(SYS_madvise, address_of(run), run.bytes(), MADV_DONTNEED);
    box_.discard_end = 0;
    if (result == 0) {
      mark(run);
    } else if (run.count == 1) {
      set_protection(run, false);
    } else {
      discard({run.first, run.count / 2});
      discard({run.first + run.count / 2, run.count - run.count / 2});
    }
  }

  const Agent& agent_;
  protocol::Mailbox& box_;
  uint64_t staging_;
  uint32_t count_ = box_.count;
  bool is_fully_reported_ = true;
  uffdio_range shared_[kMaxParkPages];
  uint32_t shared_count_ = 0;
};

}  // namespace

void park_pages(const Agent& agent) {
  Park park(agent);
  park.take_pages();
  agent.mailbox.load()->park_state = protocol::ParkState::kDone;
  ring_pager(*agent.mailbox);
  park.unshare_pages();
}

}  // namespace mpager::agent
