#pragma once

#include "common/system/mapping.hpp"
#include "userspace/pager/fault/crowd.hpp"
#include "userspace/pager/fault/unseen_time.hpp"
#include "userspace/pager/reclaim/reclaimer.hpp"

namespace mpager {

// A thread that finds it busy does without.
struct SharedFollower {
  AdaptiveMutex mutex;
  PointerFollower follower;
};

// What the threads of one pager share.
struct PagerParts {
  PageTable& table;
  Store& store;
  SpaceRegistry& spaces;
  Evictor& evictor;
  Reclaimer& reclaimer;
  Writer& writer;
  const Checksummer& checksum;
  SharedFollower& pointers;
  Crowd& crowd;
  UnseenTime& unseen;
  Doorbell& arrivals;                       // rings when a read that a fault waits for has ended
  const std::byte* zeros;                   // kLongestZeroRun pages of them
  std::span<const KeptFd> deferral_events;  // each calls one handler
  bool prefetches;
  bool maps_files;
};

// What one thread does about faults, and the reads that it starts for them.
class FaultService {
 public:
  enum class Result : uint8_t {
    kServed,
    kTryAgain,  // a thread that is woken without its page simply faults again
    kReading,   // serve it again when it has arrived
    kNoRoom,    // because the store is failing
  };

  struct Answer {
    Result result = Result::kTryAgain;
    FaultCost cost = FaultCost::kNone;
    KeyRange range;
    uint64_t woken_ns = 0;  // if the thread needs no waking
  };

  // Read-ahead may be left to the handler that `deferral_event` calls; null if there is none. With
  // blocking gets, all read-ahead from a device is.
  FaultService(const PagerParts& parts, Channel::Use use, const KeptFd* deferral_event);

  // Needs the space's lock, which may be shared. It never waits.
  Answer serve(Space& space, const Fault& fault);
  // Needs no lock to be held. Starts the reads that were asked for, and returns the faults whose
  // pages have been read since the last call.
  std::span<const Arrival> advance_reads();

  // See PageTable for these two.
  PageKey read_ahead(KeyRange range) { return parts_.table.read_ahead(range, reads_); }
  void take_deferred_reads() { parts_.table.take_deferred_reads(reads_); }

  bool has_reads() const;
  const Reads& reads() const { return reads_; }
  // Each is -1, or readable when a read has ended.
  std::array<int, 2> completion_fds() const;

 private:
  class PointerTargets;
  // For one call on the space. They stay in the processor's cache until then.
  static constexpr uint64_t kPagesGathered = 16;

  Answer carry_out(Space& space, const Fault& fault);
  // Each does one step of the plan, and sets `done` to the part of its run for which that worked.
  Answer map(Space& space, const Fault& fault, KeyRange& done);
  Answer fill_with_zeros(Space& space, KeyRange& done);
  Answer allow_writes(Space& space, KeyRange& done) const;
  Answer recheck(Space& space, KeyRange& done) const;
  const std::byte* gather(KeyRange piece);
  KeyRange install(Space& space, Run run, const std::byte* contents, CopyMode mode) const;

  PagerParts parts_;
  const KeptFd* deferral_event_;
  std::unique_ptr<Channel> from_store_;
  std::unique_ptr<Channel> from_files_;
  Mapping gathered_ = Mapping::anonymous(kPagesGathered * kPageBytes);
  FaultPlan plan_;
  Reads reads_;
  Completions done_;
  std::vector<Checksum> checksums_;
  std::vector<Arrival> arrivals_;
};

}  // namespace mpager
