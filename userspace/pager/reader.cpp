#include "userspace/pager/reader.hpp"

#include <algorithm>

#include "common/base/error.hpp"

namespace mpager {
namespace {

constexpr uint32_t kQueueDepth = 256;

}  // namespace

Reader::Reader(PageTable& table, const StoreFile& store, const Checksummer& checksum)
    : table_(table), store_(store), checksum_(checksum), io_(store, kQueueDepth) {}

void Reader::fetch(PageId id, uint64_t wanted_since_ns) {
  const FrameId frame = table_.begin_read(id, PrefetchSource::kNone);
  table_.cache().frames()[frame].wanted_since_ns = wanted_since_ns;
  needs_.push_back({table_[id].slot, frame, true});
  last_fetch_ns_ = wanted_since_ns;
}

void Reader::prefetch(std::span<const Prefetcher::Wish> wishes, SpaceId space) {
  for (const Prefetcher::Wish& wish : wishes) {
    if (table_.is_tight() || needs_.size() >= kQueueDepth) {
      return;
    }
    const PageId id = space_of(wish.number) == space ? table_.find(wish.number) : kNoPage;
    if (id != kNoPage && table_[id].state == PageState::kStored &&
        table_.cache().contents(table_[id]) == nullptr) {
      needs_.push_back({table_[id].slot, table_.begin_read(id, wish.source), false});
      table_.prefetcher().on_read(wish);
    }
  }
}

void Reader::advance(std::vector<Arrival>& arrivals) {
  do {
    if (!needs_.empty()) {
      std::ranges::sort(needs_, {}, &Need::slot);
      start_reads(true);
      start_reads(false);
      io_.submit();
    }
    while (Transfer* transfer = io_.next_finished(IoQueue::Wait::kNo)) {
      finish(*transfer, arrivals);
    }
  } while (!needs_.empty() && io_.room() > 0);
}

// Adjacent slots share a transfer, which is urgent if a fault waits for any of them.
void Reader::start_reads(bool urgent) {
  size_t kept = 0;
  for (size_t first = 0, end = 1; first < needs_.size(); first = end++) {
    while (end < needs_.size() && end - first < Transfer::kMaxPages &&
           needs_[end].slot == needs_[end - 1].slot + 1) {
      ++end;
    }
    const std::span run(&needs_[first], end - first);
    if (io_.room() == 0 || (urgent && std::ranges::none_of(run, &Need::is_urgent))) {
      for (const Need& need : run) {
        needs_[kept++] = need;
      }
      continue;
    }
    Transfer& transfer = io_.prepare(Transfer::Direction::kRead, run.front().slot);
    for (const Need& need : run) {
      transfer.add(table_.cache().frames().data(need.frame), static_cast<uint32_t>(need.frame));
    }
    io_.start(transfer);
  }
  needs_.resize(kept);
}

void Reader::finish(Transfer& transfer, std::vector<Arrival>& arrivals) {
  for (uint32_t page = 0; page < transfer.count; ++page) {
    if (checksum_(transfer.page(page)) != table_.cache().slots().checksum(transfer.first + page)) {
      throw Error("the store in " + store_.directory() +
                  " returned a damaged page; check that disk, or choose another with --store-dir");
    }
  }
  const auto lock = table_.lock();
  for (uint32_t page = 0; page < transfer.count; ++page) {
    const FrameId frame{transfer.tags[page]};
    const uint64_t wanted_since_ns = table_.cache().frames()[frame].wanted_since_ns;
    const PageId id = table_.end_read(frame);
    last_fetch_ns_ = wanted_since_ns == last_fetch_ns_ ? 0 : last_fetch_ns_;
    if (id != kNoPage && wanted_since_ns != 0) {
      arrivals.push_back({table_[id].key, wanted_since_ns});
    }
  }
  ++table_.counters().reads;
  io_.recycle(transfer);
}

}  // namespace mpager
