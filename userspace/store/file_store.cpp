// The store that encrypts each page and writes it to a file, at the offset of its slot.
#include <algorithm>
#include <atomic>
#include <numeric>
#include <optional>
#include <span>

#include "common/base/cache_hint.hpp"
#include "userspace/store/file_channel.hpp"
#include "userspace/store/page_cipher.hpp"
#include "userspace/store/store_file.hpp"

namespace mpager {
namespace {

class FileStore final : public Store {
 public:
  explicit FileStore(StoreOptions options) : options_(std::move(options)) {}

  void open() override {
    if (!file_) {
      file_.emplace(options_);
    }
  }
  std::unique_ptr<Channel> open_channel(Channel::Use use) override;
  bool release(Slot slot) override { return !seals_.is_worn_out(index_of(slot)); }
  bool is_slow(Slot /*slot*/) const override { return options_.direct; }
  void set_allowance(Allowance allowance) override {
    most_buffers_ = std::clamp<size_t>(allowance.budget / 128, kLeastBuffers, Channel::kMostPages);
  }
  std::string explain(Direction direction, int error) const override {
    return file_->explain(direction, error);
  }

 private:
  class SealedChannel;
  static constexpr size_t kLeastBuffers = 32;

  StoreOptions options_;
  std::optional<StoreFile> file_;
  std::optional<StoreKey> key_;  // lives as long as the seals, which keep its nonces apart
  Seals seals_;
  std::atomic<size_t> most_buffers_ = Channel::kMostPages;  // their RAM is in the budget
};

class FileStore::SealedChannel final : public Channel {
 public:
  SealedChannel(FileStore& store, Use use)
      : store_(store), cipher_(*store.key_), is_for_puts_(use == Use::kPuts), file_(use) {
    if (is_for_puts_) {
      buffers_ = Mapping::anonymous(kMostPages * kPageBytes);
      puts_.resize(kMostPages);
      free_buffers_.resize(kMostPages);
      std::iota(free_buffers_.rbegin(), free_buffers_.rend(), 0);
    }
  }

  // Never in place, since faults read the contents until the write has ended.
  void put(const PageIo& page, Completions& done) override {
    while (kMostPages - free_buffers_.size() >= store_.most_buffers_) {
      advance(Wait::kForOne, done);
    }
    const uint32_t number = free_buffers_.back();
    free_buffers_.pop_back();
    puts_[number] = page;
    const uint32_t slot = index_of(page.slot);
    std::byte* const buffer = buffers_.data() + number * kPageBytes;
    const Nonce nonce = store_.seals_.take_nonce(slot);
    store_.seals_[slot].tag = cipher_.seal(nonce, {page.contents, kPageBytes}, buffer);
    store_.file_->preallocate((slot + uint64_t{1}) * kPageBytes);
    file_.put({.tag = number, .contents = buffer, .place = {&*store_.file_, slot}}, done);
  }

  void get(const PageIo& page, Completions& done) override {
    warm_cache(&store_.seals_[index_of(page.slot)]);
    PageIo placed = page;
    placed.place = {&*store_.file_, index_of(page.slot)};
    file_.get(placed, done);
  }

  void advance(Wait wait, Completions& done) override {
    const size_t before = done.entries.size();
    file_.advance(wait, done);
    for (Completions::Entry& entry : std::span(done.entries).subspan(before)) {
      if (is_for_puts_) {
        free_buffers_.push_back(entry.page.tag);
        entry.page = puts_[entry.page.tag];
      } else if (entry.error == 0 && !unseal(entry.page)) {
        entry.error = EBADMSG;
      }
    }
  }

  bool is_idle() const override { return file_.is_idle(); }
  int completion_fd() const override { return file_.completion_fd(); }

 private:
  bool unseal(const PageIo& page) {
    const auto slot = static_cast<uint32_t>(page.place.page);
    return cipher_.open(store_.seals_.last_nonce(slot), store_.seals_[slot].tag,
                        {page.contents, kPageBytes}, page.contents);
  }

  FileStore& store_;
  PageCipher cipher_;
  bool is_for_puts_;
  Mapping buffers_;  // outlives the channel below, which waits for the kernel to be done with it
  std::vector<PageIo> puts_;
  std::vector<uint32_t> free_buffers_;  // the last one freed goes first, so few ever take RAM
  FileChannel file_;
};

std::unique_ptr<Channel> FileStore::open_channel(Channel::Use use) {
  // Only now, so that the processes that a run forks after making its store never hold the key.
  if (!key_) {
    key_.emplace();
  }
  return std::make_unique<SealedChannel>(*this, use);
}

}  // namespace

std::unique_ptr<Store> make_file_store(const StoreOptions& options) {
  return std::make_unique<FileStore>(options);
}

}  // namespace mpager
