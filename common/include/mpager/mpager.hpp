// libmpager for C++17 and later: owners for the handles of <mpager/mpager.h>, which says what each
// call promises, and a std::pmr resource. Failures throw std::system_error. The objects may be
// destroyed in any order, and all but the resource can be moved.
#ifndef MPAGER_MPAGER_HPP
#define MPAGER_MPAGER_HPP

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <memory>
#include <memory_resource>
#include <mutex>
#include <set>
#include <string>
#include <system_error>
#include <utility>

#include "mpager.h"

namespace mpager {
inline namespace v1 {
namespace detail {

// The library's sentence already names the cause, which std::system_error would append again.
class Failure : public std::system_error {
 public:
  explicit Failure(int error)
      : std::system_error(error, std::generic_category()), sentence_(mpager_error()) {}
  const char* what() const noexcept override { return sentence_.what(); }

 private:
  std::runtime_error sentence_;  // a string that is copied without throwing
};

inline void check(int result) {
  if (result != 0) {
    throw Failure(-result);
  }
}

struct RegionOwner {
  explicit RegionOwner(std::shared_ptr<mpager_pager> its_pager) : pager(std::move(its_pager)) {}
  RegionOwner(const RegionOwner&) = delete;
  RegionOwner& operator=(const RegionOwner&) = delete;
  ~RegionOwner() {
    // The process may be killed before its pager closes, so the user is told now.
    if (const int result = mpager_unmap(region); result != 0 && result != -ECHILD) {
      std::fprintf(stderr, "mpager: %s; the changes wait in RAM until the pager closes\n",
                   mpager_error());
    }
  }

  std::shared_ptr<mpager_pager> pager;
  mpager_region* region = nullptr;
};

}  // namespace detail

// Keeps a range in RAM while it exists.
class [[nodiscard]] Pin {
 public:
  Pin() = default;
  Pin(Pin&&) noexcept = default;
  Pin& operator=(Pin&& other) noexcept {
    if (this != &other) {
      release();
      owner_ = std::move(other.owner_);
      offset_ = other.offset_;
      bytes_ = other.bytes_;
    }
    return *this;
  }
  ~Pin() { release(); }

  void release() noexcept {
    if (const auto owner = std::exchange(owner_, {}).lock(); owner && owner->region != nullptr) {
      mpager_unpin(owner->region, offset_, bytes_);
    }
  }

 private:
  friend class Region;
  Pin(std::weak_ptr<detail::RegionOwner> owner, size_t offset, size_t bytes)
      : owner_(std::move(owner)), offset_(offset), bytes_(bytes) {}

  std::weak_ptr<detail::RegionOwner> owner_;
  size_t offset_ = 0;
  size_t bytes_ = 0;
};

// The destructor syncs and unmaps. It prints a failure, and closing the pager tries again; if that
// fails too, the process does not exit with status 0. Call `unmap` to handle the failure instead.
class Region {
 public:
  Region() = default;
  Region(Region&&) noexcept = default;
  Region& operator=(Region&&) noexcept = default;

  mpager_region* get() const noexcept { return owner_ ? owner_->region : nullptr; }
  template <typename T = std::byte>
  T* data() const noexcept {
    return static_cast<T*>(mpager_region_data(get()));
  }
  size_t size() const noexcept { return mpager_region_size(get()); }

  void sync() const { detail::check(mpager_sync(get())); }
  Pin pin(size_t offset, size_t bytes) const {
    detail::check(mpager_pin(get(), offset, bytes));
    return {owner_, offset, bytes};
  }
  void prefetch(size_t offset, size_t bytes) const {
    detail::check(mpager_prefetch(get(), offset, bytes));
  }
  void discard(size_t offset, size_t bytes) const {
    detail::check(mpager_discard(get(), offset, bytes));
  }
  // If it throws, the region is still mapped.
  void unmap() {
    detail::check(mpager_unmap(get()));
    if (const auto owner = std::move(owner_)) {
      owner->region = nullptr;
    }
  }

 private:
  friend class Pager;
  explicit Region(std::shared_ptr<mpager_pager> pager)
      : owner_(std::make_shared<detail::RegionOwner>(std::move(pager))) {}

  std::shared_ptr<detail::RegionOwner> owner_;
};

// Copies share one pager, which closes once they and its regions are gone.
class Pager {
 public:
  // It sets `options.size`.
  explicit Pager(mpager_options options) {
    options.size = sizeof options;
    mpager_pager* pager = nullptr;
    detail::check(mpager_open(&options, &pager));
    pager_.reset(pager, mpager_close);
  }
  explicit Pager(uint64_t budget_bytes, uint32_t fault_modes = MPAGER_FAULTS_THREAD)
      : Pager(options_with(budget_bytes, fault_modes)) {}

  mpager_pager* get() const noexcept { return pager_.get(); }

  Region map(size_t bytes) const {
    Region mapped(pager_);
    detail::check(mpager_map(get(), bytes, &mapped.owner_->region));
    return mapped;
  }
  Region map_file(const std::string& path, uint32_t flags = 0, size_t bytes = 0,
                  uint64_t offset = 0) const {
    Region mapped(pager_);
    detail::check(
        mpager_map_file(get(), path.c_str(), offset, bytes, flags, &mapped.owner_->region));
    return mapped;
  }

  void set_policy(const std::string& spec) const {
    detail::check(mpager_set_policy(get(), spec.c_str()));
  }
  void set_budget(uint64_t bytes) const { detail::check(mpager_set_budget(get(), bytes)); }
  mpager_stats stats() const {
    mpager_stats filled{};
    filled.size = sizeof filled;
    detail::check(mpager_get_stats(get(), &filled));
    return filled;
  }
  std::string stats_json() const {
    char* json = nullptr;
    detail::check(mpager_get_stats_json(get(), &json));
    return std::unique_ptr<char, void (*)(void*)>(json, std::free).get();
  }

 private:
  static mpager_options options_with(uint64_t budget_bytes, uint32_t fault_modes) {
    mpager_options options{};
    options.budget_bytes = budget_bytes;
    options.fault_modes = fault_modes;
    return options;
  }

  std::shared_ptr<mpager_pager> pager_;
};

namespace detail {

// Whole pages, by best fit, from regions that it maps as needed. Its records are on the ordinary
// heap, so that it never touches a page itself.
class PageResource final : public std::pmr::memory_resource {
 public:
  explicit PageResource(Pager pager) : pager_(std::move(pager)) {}

  Pin pin(const void* block, size_t bytes) {
    const auto address = reinterpret_cast<uintptr_t>(block);
    const Region& arena = arena_of(address);
    return arena.pin(address - start_of(arena), bytes);
  }

 private:
  static constexpr size_t kPage = 4096;
  static constexpr size_t kArenaBytes = size_t{1} << 30;  // of addresses, which cost nothing
  static constexpr size_t kLargestBlock = size_t{1} << 47;

  using Gaps = std::map<uintptr_t, size_t>;

  static size_t round_up(size_t number, size_t unit) { return (number + unit - 1) / unit * unit; }
  static size_t whole_pages(size_t bytes) { return round_up(std::max<size_t>(bytes, 1), kPage); }
  static uintptr_t start_of(const Region& arena) {
    return reinterpret_cast<uintptr_t>(arena.data());
  }

  void* do_allocate(size_t bytes, size_t alignment) override {
    if (bytes > kLargestBlock || alignment > kLargestBlock) {
      throw std::bad_alloc();
    }
    bytes = whole_pages(bytes);
    const size_t padded = bytes + std::max(alignment, kPage) - kPage;
    const std::lock_guard lock(mutex_);
    auto best = gaps_by_size_.lower_bound({padded, 0});
    if (best == gaps_by_size_.end()) {
      add_arena(std::max(padded, kArenaBytes));
      best = gaps_by_size_.lower_bound({padded, 0});
    }
    const auto [gap_bytes, gap] = *best;
    const uintptr_t block = round_up(gap, alignment);
    remove_gap(gaps_.find(gap));
    add_gap(gap, block - gap);
    add_gap(block + bytes, gap + gap_bytes - block - bytes);
    return reinterpret_cast<void*>(block);
  }

  void do_deallocate(void* pointer, size_t bytes, size_t /*alignment*/) override {
    auto start = reinterpret_cast<uintptr_t>(pointer);
    uintptr_t end = start + whole_pages(bytes);
    const Region& arena = arena_of(start);
    // A block that is still pinned keeps its pages, and is reused all the same.
    mpager_discard(arena.get(), start - start_of(arena), end - start);
    const std::lock_guard lock(mutex_);
    auto next = gaps_.lower_bound(start);
    if (next != gaps_.end() && next->first == end && arenas_.count(end) == 0) {
      end += next->second;
      remove_gap(next++);
    }
    if (next != gaps_.begin() && start != start_of(arena)) {
      if (const auto before = std::prev(next); before->first + before->second == start) {
        start = before->first;
        remove_gap(before);
      }
    }
    add_gap(start, end - start);
  }

  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }

  const Region& arena_of(uintptr_t address) {
    const std::lock_guard lock(mutex_);
    const auto next = arenas_.upper_bound(address);
    if (next == arenas_.begin()) {
      throw std::system_error(std::make_error_code(std::errc::invalid_argument),
                              "the block is not from this resource");
    }
    return std::prev(next)->second;
  }

  void add_arena(size_t bytes) {
    try {
      Region arena = pager_.map(bytes);
      const uintptr_t start = start_of(arena);
      arenas_.emplace(start, std::move(arena));
      add_gap(start, bytes);
    } catch (const std::system_error& error) {
      if (error.code() == std::errc::not_enough_memory) {
        throw std::bad_alloc();
      }
      throw;
    }
  }

  // Without memory for the records the addresses stay unused, which is better than throwing here.
  void add_gap(uintptr_t start, size_t bytes) noexcept {
    try {
      if (bytes > 0) {
        gaps_.emplace(start, bytes);
        gaps_by_size_.emplace(bytes, start);
      }
    } catch (const std::bad_alloc&) {
      gaps_.erase(start);
    }
  }

  void remove_gap(Gaps::iterator gap) {
    gaps_by_size_.erase({gap->second, gap->first});
    gaps_.erase(gap);
  }

  Pager pager_;
  std::mutex mutex_;  // guards the rest
  std::map<uintptr_t, Region> arenas_;
  Gaps gaps_;
  std::set<std::pair<size_t, uintptr_t>> gaps_by_size_;
};

}  // namespace detail

// Paged memory for std::pmr containers. It is thread-safe. Small blocks are pooled for reuse, and a
// large one gives its RAM and its part of the store back when it is freed. It throws std::bad_alloc
// when addresses run out. Destroying it frees every block.
class MemoryResource final : public std::pmr::memory_resource {
 public:
  static constexpr size_t kLargestPooledBytes = size_t{16} << 10;

  explicit MemoryResource(Pager pager)
      : pages_(std::move(pager)), pools_({0, kLargestPooledBytes}, &pages_) {}

  // For all or part of one block.
  Pin pin(const void* start, size_t bytes) { return pages_.pin(start, bytes); }

 private:
  static bool is_pooled(size_t bytes, size_t alignment) {
    return std::max(bytes, alignment) <= kLargestPooledBytes;
  }
  // Some standard libraries misalign a pooled block whose size is no multiple of its alignment.
  static size_t padded(size_t bytes, size_t alignment) {
    return (std::max<size_t>(bytes, 1) + alignment - 1) / alignment * alignment;
  }

  void* do_allocate(size_t bytes, size_t alignment) override {
    return is_pooled(bytes, alignment) ? pools_.allocate(padded(bytes, alignment), alignment)
                                       : pages_.allocate(bytes, alignment);
  }
  void do_deallocate(void* block, size_t bytes, size_t alignment) override {
    is_pooled(bytes, alignment) ? pools_.deallocate(block, padded(bytes, alignment), alignment)
                                : pages_.deallocate(block, bytes, alignment);
  }
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }

  detail::PageResource pages_;
  std::pmr::synchronized_pool_resource pools_;
};

}  // namespace v1
}  // namespace mpager

#endif
