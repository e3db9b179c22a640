// A hard fault, from top to bottom: `serve` finds the page stored and asks for a read,
// `advance_reads` gets it from the store into a frame, and `serve`, called again, maps it.
#include "userspace/pager/fault/fault_service.hpp"

#include <sys/eventfd.h>

#include <cstring>

#include "common/base/clock.hpp"
#include "userspace/store/file_channel.hpp"

namespace mpager {

using Step = FaultPlan::Step;

FaultService::FaultService(const PagerParts& parts, Channel::Use use, const KeptFd* deferral_event)
    : parts_(parts),
      deferral_event_(deferral_event),
      from_store_(parts.store.open_channel(use)),
      from_files_(parts.maps_files ? std::make_unique<FileChannel>(use) : nullptr),
      reads_{.deferral = deferral_event == nullptr            ? Reads::Deferral::kNever
                         : use == Channel::Use::kBlockingGets ? Reads::Deferral::kAlways
                                                              : Reads::Deferral::kWhenMany,
             .prefetches = parts.prefetches} {
  // In a signal handler these must not grow.
  reads_.asked.reserve(Channel::kMostPages);
  done_.entries.reserve(Channel::kMostPages);
  checksums_.reserve(Channel::kMostPages);
  arrivals_.reserve(Channel::kMostPages);
}

class FaultService::PointerTargets final : public PointerFollower::Memory {
 public:
  PointerTargets(FaultService& service, Space& space)
      : service_(service), table_(service.parts_.table), space_(space) {}

  uint32_t id() const override { return space_.id(); }
  bool peek(uint64_t address, std::span<uint64_t> words) override {
    const PageTable::Peek result = table_.peek(key_of(id(), address), address % kPageBytes, words);
    return result == PageTable::Peek::kDone ||
           (result == PageTable::Peek::kInProgram && space_.peek(address, words));
  }
  uint32_t lead(Prefetcher::Kind kind, uint32_t run) override {
    return table_.prefetch_lead(kind, run);
  }
  Fetch fetch(uint64_t address, Prefetcher::Guess guess) override {
    return table_.fetch(key_of(id(), address), guess, service_.reads_);
  }
  bool map(uint64_t address) override {
    return service_.carry_out(space_, {.key = key_of(id(), address), .is_guess = true}).result ==
           Result::kServed;
  }

 private:
  FaultService& service_;
  PageTable& table_;
  Space& space_;
};

FaultService::Answer FaultService::serve(Space& space, const Fault& fault) {
  plan_.need = FaultPlan::Need::kNone;
  const Answer answer = carry_out(space, fault);
  if (plan_.need == FaultPlan::Need::kNone || answer.result == Result::kTryAgain ||
      !reads_.prefetches) {
    return answer;
  }
  if (const std::unique_lock lock(parts_.pointers.mutex, std::try_to_lock); lock) {
    PointerTargets memory(*this, space);
    const uint64_t address = address_of(fault.key) + fault.offset;
    plan_.need == FaultPlan::Need::kMiss ? parts_.pointers.follower.on_miss(memory, address)
                                         : parts_.pointers.follower.on_use(memory, address);
  }
  return answer;
}

FaultService::Answer FaultService::carry_out(Space& space, const Fault& fault) {
  if (space.is_stalled() || !space.settle()) [[unlikely]] {
    return {.range = fault.page()};
  }
  const FaultRules rules{.sweeps = space.sweeps_,
                         .shares_pages = space.is_foreign(),
                         .protects_clean = space.can_protect_clean(),
                         .may_fill_ahead = !space.is_kept(address_of(fault.key)),
                         .may_overdraw = parts_.reclaimer.may_overdraw() || space.is_starting(),
                         .only_brings_back = space.mutex.is_lent()};
  parts_.table.begin_fault(fault, rules, plan_, reads_);
  if (plan_.step == Step::kAwaitRead) {
    return {.result = Result::kReading};
  }
  if (plan_.step == Step::kTryAgain || plan_.step == Step::kNoRoom) {
    const bool is_blocked = plan_.step == Step::kNoRoom && parts_.reclaimer.is_blocked_by_store();
    return {.result = is_blocked ? Result::kNoRoom : Result::kTryAgain,
            .cost = FaultCost::kDelay,
            .range = fault.page()};
  }
  Answer answer;
  KeyRange done;
  try {
    answer = plan_.step == Step::kMap        ? map(space, fault, done)
             : plan_.step == Step::kZeroFill ? fill_with_zeros(space, done)
             : plan_.step == Step::kRecheck  ? recheck(space, done)
                                             : allow_writes(space, done);
  } catch (...) {
    parts_.table.finish_fault(plan_, {},
                              reads_);  // a pin reports the error, and the program goes on
    throw;
  }
  parts_.table.finish_fault(plan_, done, reads_);
  return answer;
}

std::span<const Arrival> FaultService::advance_reads() {
  if (std::exchange(reads_.has_deferred, false)) {
    deferral_event_->use([](int fd) { return ::eventfd_write(fd, 1); });
  }
  for (const PageIo& page : reads_.asked) {
    (is_file_slot(page.slot) ? from_files_ : from_store_)->get(page, done_);
  }
  reads_.asked.clear();
  from_store_->advance(Channel::Wait::kNo, done_);
  // Whatever the store is, what it gives back must be what it was given.
  checksums_.clear();
  for (const Completions::Entry& entry : done_.entries) {
    checksums_.push_back(parts_.checksum(entry.page.contents));
  }
  if (from_files_) {
    from_files_->advance(Channel::Wait::kNo, done_);
  }
  arrivals_.clear();
  if (!done_.entries.empty()) {
    parts_.table.finish_reads(done_, checksums_, reads_, arrivals_);
    done_.clear();
  }
  return arrivals_;
}

FaultService::Answer FaultService::map(Space& space, const Fault& fault, KeyRange& done) {
  const Answer refusal{.cost = FaultCost::kDelay, .range = fault.page()};
  if (!space.confirm_evicted(plan_.run)) {
    return refusal;
  }
  if (reads_.prefetches && parts_.pointers.mutex.try_lock()) {
    const std::lock_guard lock(parts_.pointers.mutex, std::adopt_lock);
    for (uint64_t step = 0; step < plan_.run.length; ++step) {
      parts_.pointers.follower.see(space.id(), address_of(plan_.run.at(step)), plan_.sources[step]);
    }
  }
  const uint64_t woken_ns = fault.may_wake ? monotonic_ns() : 0;
  const KeyRange whole = plan_.run.range();
  for (done = {whole.first, whole.first}; done.end < whole.end;) {
    const Run piece{.start = done.end, .length = std::min(kPagesGathered, whole.end - done.end)};
    const uint64_t installed =
        install(space, piece, gather(piece.range()), {plan_.protects, fault.may_wake}).pages();
    done.end += installed;
    if (installed < piece.length) {
      break;
    }
  }
  if (done.pages() == 0) {
    return refusal;
  }
  // A falling run that was cut short has reached only its far end.
  const bool is_served = done.contains(fault.key);
  return {is_served ? Result::kServed : Result::kTryAgain, plan_.cost, whole,
          is_served ? woken_ns : 0};
}

const std::byte* FaultService::gather(KeyRange piece) {
  const auto source = [this](PageKey key) {
    return plan_.sources[plan_.run.is_falling ? plan_.run.start - key : key - plan_.run.start];
  };
  if (piece.pages() == 1) {
    return source(piece.first);
  }
  for (PageKey key = piece.first; key < piece.end; ++key) {
    std::memcpy(gathered_.data() + (key - piece.first) * kPageBytes, source(key), kPageBytes);
  }
  return gathered_.data();
}

// Returns the part of the run that was installed, or a default range if the memory is gone or has a
// page. `contents` covers the whole run, in rising order.
KeyRange FaultService::install(Space& space, Run run, const std::byte* contents,
                               CopyMode mode) const {
  // It may run past the end of the mapping.
  for (const PageKey first = run.range().first; run.length > 0; run.length /= 2) {
    const KeyRange range = run.range();
    const size_t offset = (range.first - first) * kPageBytes;
    const Userfault::Copied copied =
        contents == parts_.zeros
            ? space.install_zeros(range.address(), contents, range.bytes())
            : space.install(range.address(), contents + offset, range.bytes(), mode);
    if (copied.error != ENOENT && copied.error != EEXIST && copied.error != ESRCH &&
        copied.error != EINVAL) {
      return {range.first, range.first + copied.bytes / kPageBytes};
    }
    // In a foreign space it is a guard page, which has just taken the marker's place.
    if (run.length == 1 && copied.error == EEXIST && contents != parts_.zeros &&
        !space.is_foreign()) {
      throw Error("an evicted page was replaced without the pager's knowledge");
    }
  }
  space.note_no_place(run.start);
  return {};
}

FaultService::Answer FaultService::fill_with_zeros(Space& space, KeyRange& done) {
  const PageKey key = plan_.run.start;
  done = install(space, plan_.run, parts_.zeros, {});
  if (done.pages() == 0) {
    return {.result = done.first == 0 ? Result::kServed : Result::kTryAgain,
            .range = KeyRange::page(key)};
  }
  space.note_zero_fill(plan_.run, done);
  return {done.contains(key) ? Result::kServed : Result::kTryAgain, plan_.cost, plan_.run.range()};
}

FaultService::Answer FaultService::allow_writes(Space& space, KeyRange& done) const {
  KeyRange range = plan_.run.range();
  int error = space.unprotect(range);
  if (error == ENOENT && range.pages() > 1) {
    error = space.unprotect(range = KeyRange::page(range.first));
  }
  done = error == 0 ? range : KeyRange{};
  return {error == EAGAIN ? Result::kTryAgain : Result::kServed, FaultCost::kDelay, range};
}

FaultService::Answer FaultService::recheck(Space& space, KeyRange& done) const {
  const KeyRange page = plan_.run.range();
  const int error =
      space.refill_if_discarded(page.address(), plan_.has_file ? nullptr : parts_.zeros);
  done = error == 0 ? page : KeyRange{};
  return {.result = error == EAGAIN ? Result::kTryAgain : Result::kServed, .range = page};
}

bool FaultService::has_reads() const {
  return !reads_.asked.empty() || reads_.has_deferred || !from_store_->is_idle() ||
         (from_files_ && !from_files_->is_idle());
}

std::array<int, 2> FaultService::completion_fds() const {
  return {from_store_->completion_fd(), from_files_ ? from_files_->completion_fd() : -1};
}

}  // namespace mpager
