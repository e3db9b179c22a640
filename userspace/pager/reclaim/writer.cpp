#include "userspace/pager/reclaim/writer.hpp"

#include <algorithm>

#include "common/base/clock.hpp"
#include "userspace/store/file_channel.hpp"

namespace mpager {
namespace {

// Puts that end at once are reported this often, since faults may be waiting for their frames.
constexpr size_t kPagesBetweenReports = 16;
constexpr uint64_t kRetryPauseNs = 20 * kMillisecondNs;

}  // namespace

Writer::Writer(PageTable& table, Store& store, const Checksummer& checksum, bool maps_files)
    : table_(table),
      store_(store),
      checksum_(checksum),
      to_store_(store.open_channel(Channel::Use::kPuts)),
      to_files_(maps_files ? std::make_unique<FileChannel>(Channel::Use::kPuts) : nullptr) {}

void Writer::run() {
  for (uint32_t ticket = work_bell_.ticket(); !is_stopping_; ticket = work_bell_.ticket()) {
    round_.assign(refused_.begin(), refused_.end());
    puts_under_way_ -= std::exchange(refused_, {}).size();
    table_.take_writes(round_, Channel::kMostPages - puts_under_way_);
    if (round_.empty() && to_store_->is_idle() && !store_.usage().needs_upkeep) {
      progress_bell_.ring();  // writes that nobody wanted may have been dropped
      work_bell_.wait(ticket);
    } else {
      write_to_store();
      write_to_files();
    }
  }
}

void Writer::write_to_store() {
  for (const PageIo& page : round_) {
    if (!is_file_slot(page.slot)) {
      ++puts_under_way_;
      to_store_->put(page, done_);
    }
    if (done_.entries.size() >= kPagesBetweenReports) {
      finish();
    }
  }
  to_store_->advance(round_.empty() ? Channel::Wait::kForOne : Channel::Wait::kNo, done_);
  finish();
}

// Waiting for them keeps two writes to one place in order.
void Writer::write_to_files() {
  std::erase_if(round_, [](const PageIo& page) { return !is_file_slot(page.slot); });
  if (round_.empty()) {
    return;
  }
  for (auto first = round_.begin(), page = first; page != round_.end(); ++page) {
    if (std::ranges::find(first, page, page->place, &PageIo::place) != page) {
      to_files_->drain(done_);
      first = page;
    }
    to_files_->put(*page, done_);
  }
  to_files_->drain(done_);
  finish();
  file_writes_ended_ += round_.size();
  progress_bell_.ring();
}

void Writer::finish() {
  checksums_.clear();
  std::erase_if(done_.entries, [this](const Completions::Entry& entry) {
    return entry.may_put_again && (refused_.push_back(entry.page), true);
  });
  for (const auto& [page, error, holds_ram, may_put_again] : done_.entries) {
    const PagedFile* const file = page.place.file;
    puts_under_way_ -= file == nullptr ? 1 : 0;
    checksums_.push_back(checksum_(page.contents));
    if (error == 0) {
      continue;
    }
    const std::string reason = file != nullptr ? file->explain(Direction::kWrite, error)
                                               : store_.explain(Direction::kWrite, error);
    const std::lock_guard lock(failure_mutex_);
    last_failure_ = {error, reason};
    failed_at_ns_ = monotonic_ns();
  }
  table_.finish_writes(done_, checksums_);
  done_.clear();
  progress_bell_.ring();
}

void Writer::stop() {
  is_stopping_ = true;
  wake();
}

void Writer::await_file_writes() {
  const uint64_t queued = table_.pressure().file_writes_queued;
  wait_while([&] { return file_writes_ended_ < queued; });
}

Writer::Failure Writer::last_failure() const {
  const std::lock_guard lock(failure_mutex_);
  return last_failure_;
}

bool Writer::has_just_failed() const { return monotonic_ns() < failed_at_ns_ + kRetryPauseNs; }

void Writer::retry_after_pause() {
  if (failed_at_ns_ != 0 && !has_just_failed()) {
    table_.retry_failed_writes();
  }
}

}  // namespace mpager
