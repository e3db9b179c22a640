#include "userspace/store/file_channel.hpp"

#include <algorithm>
#include <span>

namespace mpager {
namespace {

constexpr uint32_t kWriteDepth = 64;
constexpr uint32_t kReadDepth = 256;
constexpr uint32_t kBlockingDepth = 2;

}  // namespace

FileChannel::FileChannel(Use use)
    : direction_(use == Use::kPuts ? Direction::kWrite : Direction::kRead),
      io_(use == Use::kPuts   ? kWriteDepth
          : use == Use::kGets ? kReadDepth
                              : kBlockingDepth,
          use == Use::kBlockingGets ? IoQueue::Style::kBlocking : IoQueue::Style::kBackground) {
  waiting_.reserve(kMostPages);
}

void FileChannel::advance(Wait wait, Completions& done) {
  std::ranges::sort(waiting_, {}, &PageIo::place);
  auto waits = wait == Wait::kForOne ? IoQueue::Wait::kYes : IoQueue::Wait::kNo;
  do {
    if (!waiting_.empty()) {
      start_runs(true);
      start_runs(false);
      io_.submit();
    }
    while (Transfer* transfer = io_.next_finished(std::exchange(waits, IoQueue::Wait::kNo))) {
      finish(*transfer, done);
    }
  } while (!waiting_.empty() && io_.room() > 0);
}

// A run is urgent if any of its pages is.
void FileChannel::start_runs(bool only_urgent) {
  size_t kept = 0;
  for (size_t first = 0, end = 1; first < waiting_.size(); first = end++) {
    const Place start = waiting_[first].place;
    while (end < waiting_.size() && end - first < Transfer::kMaxPages &&
           waiting_[end].place == Place{start.file, start.page + (end - first)}) {
      ++end;
    }
    const std::span run(&waiting_[first], end - first);
    if (io_.room() == 0 || (only_urgent && std::ranges::none_of(run, &PageIo::is_urgent))) {
      for (const PageIo& page : run) {
        waiting_[kept++] = page;
      }
      continue;
    }
    Transfer& transfer = io_.prepare(direction_, start);
    for (const PageIo& page : run) {
      transfer.add(page.contents, page.tag);
    }
    io_.start(transfer);
  }
  waiting_.resize(kept);
}

void FileChannel::finish(Transfer& transfer, Completions& done) {
  const bool is_write = direction_ == Direction::kWrite;
  for (uint32_t index = 0; index < transfer.count; ++index) {
    const PageIo page{.tag = transfer.tags[index],
                      .contents = transfer.page(index),
                      .place = {transfer.first.file, transfer.first.page + index}};
    done.entries.push_back({page, transfer.error_of(index)});
    done.traffic.pages_written += is_write && transfer.error_of(index) == 0 ? 1 : 0;
  }
  ++(is_write ? done.traffic.writes : done.traffic.reads);
  io_.recycle(transfer);
}

}  // namespace mpager
