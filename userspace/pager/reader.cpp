#include "userspace/pager/reader.hpp"

#include <sys/eventfd.h>

#include <algorithm>

namespace mpager {
namespace {

constexpr uint32_t kQueueDepth = 256;
constexpr uint32_t kBlockingQueueDepth = 2;

}  // namespace

Reader::Reader(PageTable& table, const Checksummer& checksum, IoQueue::Style style,
               const KeptFd* deferral_event)
    : table_(table),
      cache_(table.cache()),
      checksum_(checksum),
      cipher_(cache_.make_cipher()),
      blocks_(style == IoQueue::Style::kBlocking),
      deferral_event_(deferral_event),
      io_(blocks_ ? kBlockingQueueDepth : kQueueDepth, style) {
  // A blocking reader runs in signal handlers, where these must not grow.
  needs_.reserve(kQueueDepth + 1);
  packed_.reserve(kQueueDepth + 1);
}

void Reader::fetch(PageId id, const Fault& fault) {
  const FrameId frame = table_.begin_read(id, PrefetchSource::kNone);
  cache_.frames()[frame].wanted_since_ns = fault.since_ns;
  cache_.frames()[frame].is_wanted_for_write = fault.is_write;
  cache_.frames()[frame].is_fetched = true;
  ++fetches_;
  add_need(frame, true);
  last_fetch_ns_ = fault.since_ns;
}

bool Reader::prefetch(const Prefetcher::Wish& wish, By by) {
  if (table_.is_tight() || needs_.size() + packed_.size() >= kQueueDepth) {
    return false;
  }
  const PageId id = table_.find_or_add_stored(wish.number);
  if (id != kNoPage && table_[id].state == PageState::kStored &&
      cache_.contents(table_[id]) == nullptr && !table_.claims().contains(wish.number)) {
    add_need(table_.begin_read(id, wish.source), false, blocks_ ? By::kNeighbour : by);
    table_.prefetcher().on_read(wish);
  }
  return true;
}

void Reader::add_need(FrameId id, bool is_urgent, By by) {
  const Frame& frame = cache_.frames()[id];
  if (cache_.packed().contains(frame.transfer_slot)) {
    packed_.push_back(id);
  } else if (by == By::kNeighbour && deferral_event_ != nullptr && frame.place.file->is_direct()) {
    has_deferred_ |= cache_.deferred_reads().is_empty();
    cache_.deferred_reads().push(id);
  } else {
    needs_.push_back({frame.place, id, is_urgent});
  }
}

void Reader::take_deferred_reads() {
  while (!cache_.deferred_reads().is_empty()) {
    add_need(cache_.deferred_reads().pop(), false);
  }
}

std::string Reader::explain(const Arrival& failed) const {
  const PagedFile* file = cache_.files().file_of(failed.fault.key);
  file = file != nullptr ? file : cache_.store();
  return file != nullptr ? file->explain(Direction::kRead, failed.error)
                         : "a compressed page was damaged in RAM";
}

void Reader::advance(std::vector<Arrival>& arrivals) {
  if (std::exchange(has_deferred_, false)) {
    deferral_event_->use([](int fd) { return ::eventfd_write(fd, 1); });
  }
  for (const FrameId frame : packed_) {
    unpack(frame, arrivals);
  }
  packed_.clear();
  std::ranges::sort(needs_, {}, &Need::place);
  do {
    if (!needs_.empty()) {
      start_reads(true);
      start_reads(false);
      io_.submit();
    }
    while (Transfer* transfer = io_.next_finished(IoQueue::Wait::kNo)) {
      finish(*transfer, arrivals);
    }
  } while (!needs_.empty() && io_.room() > 0);
}

void Reader::unpack(FrameId id, std::vector<Arrival>& arrivals) {
  auto lock = table_.lock();
  const Frame& frame = cache_.frames()[id];
  const Slot slot = frame.transfer_slot;
  if (!cache_.packed().contains(slot)) {
    needs_.push_back({frame.place, id, frame.wanted_since_ns != 0});  // it has just been spilled
    return;
  }
  cache_.packed().copy_out(slot, packed_page_);
  lock.unlock();
  std::byte* const contents = cache_.frames().data(id);
  const bool is_sound =
      packed_page_.unpack(contents) && checksum_(contents) == cache_.slots().checksum(slot);
  lock.lock();
  ++table_.counters().pages_unpacked;
  end_read(id, is_sound ? 0 : EBADMSG, arrivals);
}

// Neighbours share a transfer, which is urgent if a fault waits for any of them.
void Reader::start_reads(bool urgent) {
  size_t kept = 0;
  for (size_t first = 0, end = 1; first < needs_.size(); first = end++) {
    const Place start = needs_[first].place;
    while (end < needs_.size() && end - first < Transfer::kMaxPages &&
           needs_[end].place == Place{start.file, start.page + (end - first)}) {
      ++end;
    }
    const std::span run(&needs_[first], end - first);
    if (io_.room() == 0 || (urgent && std::ranges::none_of(run, &Need::is_urgent))) {
      for (const Need& need : run) {
        needs_[kept++] = need;
      }
      continue;
    }
    Transfer& transfer = io_.prepare(Direction::kRead, start);
    for (const Need& need : run) {
      transfer.add(cache_.frames().data(need.frame), static_cast<uint32_t>(need.frame));
    }
    io_.start(transfer);
  }
  needs_.resize(kept);
}

void Reader::finish(Transfer& transfer, std::vector<Arrival>& arrivals) {
  std::array<int, Transfer::kMaxPages> errors;
  for (uint32_t page = 0; page < transfer.count; ++page) {
    errors[page] = transfer.error_of(page);
    if (errors[page] == 0 && !unseal(FrameId{transfer.tags[page]})) {
      errors[page] = EBADMSG;
    }
  }
  const auto lock = table_.lock();
  for (uint32_t page = 0; page < transfer.count; ++page) {
    end_read(FrameId{transfer.tags[page]}, errors[page], arrivals);
  }
  ++table_.counters().reads;
  io_.recycle(transfer);
}

// A mapped file's page is plain, and there is nothing to check it against.
bool Reader::unseal(FrameId id) {
  const Slot slot = cache_.frames()[id].transfer_slot;
  const SlotTable& slots = cache_.slots();
  return is_home(slot) ||
         cipher_->open(slots.last_nonce(slot), slots.seal(slot).tag, cache_.frames().data(id));
}

void Reader::end_read(FrameId id, int error, std::vector<Arrival>& arrivals) {
  const Frame frame = cache_.frames()[id];
  if (error == 0 && is_home(frame.transfer_slot)) {
    cache_.slots().mark_written(frame.transfer_slot, {});  // see FaultService::note_checksum
  }
  const PageId page = error == 0 ? table_.end_read(id) : table_.fail_read(id);
  fetches_ -= frame.is_fetched;
  if (page != kNoPage && frame.wanted_since_ns != 0) {
    arrivals.push_back(
        {{table_[page].key, frame.wanted_since_ns, frame.is_wanted_for_write != 0}, error});
  }
}

}  // namespace mpager
