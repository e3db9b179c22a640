// Where evicted pages go. A store keeps pages under slots, which the pager numbers and shares.
//
// To add one, implement the two classes below in one file and name it in store.cpp. The contract
// test in tests/userspace/store/contract_test.cpp runs on every store named there.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/base/error.hpp"
#include "userspace/os/io/paged_file.hpp"

namespace mpager {

// Small numbers come first, and neighbouring pages tend to get neighbouring slots.
enum class Slot : uint32_t { kNone = UINT32_MAX };

inline uint32_t index_of(Slot slot) { return static_cast<uint32_t>(slot); }
inline Slot operator+(Slot slot, uint32_t distance) { return Slot{index_of(slot) + distance}; }

// One page to put or to get.
struct PageIo {
  static constexpr uint32_t kNoTag = UINT32_MAX;

  Slot slot = Slot::kNone;
  uint32_t tag = kNoTag;          // the caller's name for it
  std::byte* contents = nullptr;  // aligned to a page
  bool is_urgent = false;         // a thread is waiting for it
  bool is_in_crowd = false;       // and other threads will use its core meanwhile
  bool is_shared = false;         // others may get it too
  uint32_t pages_short = 0;  // for a get: how much more RAM would have made it needless, if known
  Place place{};             // only for a page of a mapped file
};

struct Traffic {
  uint64_t reads = 0;  // requests to a device, each of one page or more
  uint64_t writes = 0;
  uint64_t pages_written = 0;
  uint64_t pages_compressed = 0;
  uint64_t pages_decompressed = 0;
  uint64_t writes_refused = 0;  // pages that stay in RAM instead
};

// What a channel has finished. It adds to this, and its caller empties it.
struct Completions {
  struct Entry {
    PageIo page;             // with its tag and contents
    int error = 0;           // an errno; EBADMSG for a page that came back damaged
    bool holds_ram = false;  // after a get: the only copy takes RAM, so the slot is best released
    bool may_put_again = false;  // after a put that failed: the store has another place for it
  };

  void clear() {
    entries.clear();
    traffic = {};
  }

  std::vector<Entry> entries;
  Traffic traffic;
};

// One thread's way into a store, either for gets or for puts. Each ends once, in any order.
class Channel {
 public:
  enum class Use : uint8_t {
    kPuts,  // a store has one such channel
    kGets,
    kBlockingGets,  // `advance` ends them all, and nothing allocates: for signal handlers
  };
  enum class Wait : uint8_t { kNo, kForOne };
  // The most puts, or blocking gets, that the caller has under way.
  static constexpr size_t kMostPages = 256;

  virtual ~Channel() = default;

  // The store has read the contents when this returns. It holds the slot once the put has ended
  // without an error. A slot that it holds is put again only with the same contents.
  virtual void put(const PageIo& page, Completions& done) = 0;
  // For a slot that the store holds.
  virtual void get(const PageIo& page, Completions& done) = 0;
  // Starts what was asked for, does any upkeep, and collects what has ended.
  virtual void advance(Wait wait, Completions& done) = 0;
  virtual bool is_idle() const = 0;
  // Readable when `advance` has something to collect; -1 if nothing ends in the background.
  virtual int completion_fd() const = 0;

  void drain(Completions& done) {
    while (!is_idle()) {
      advance(Wait::kForOne, done);
    }
  }
};

// Every call is thread-safe. Those that take a slot never wait for a device.
class Store {
 public:
  // The pager's budget in pages, and the part that is neither pinned nor unevictable.
  struct Allowance {
    uint64_t budget = 0;
    uint64_t movable = 0;
    bool is_on_trial = false;  // it is new and may be taken back, so no put fails for its sake
    bool is_sparing = false;   // RAM that it does without goes back to the machine
  };
  // Counts of pages.
  struct Usage {
    uint64_t ram = 0;  // it counts in the budget
    uint64_t ram_limit = 0;
    uint64_t spare_ram = 0;  // free, until `trim` returns it
    uint64_t pages_in_ram = 0;
    uint64_t unshrunk_pages = 0;  // of those
    bool has_only_ram = false;
    bool needs_trim = false;
    bool needs_upkeep = false;  // the channel for puts should be advanced
  };

  virtual ~Store() = default;

  // Creates what lies outside RAM, or throws an Error with the cause and the fix. It comes before
  // the first put, and does nothing the second time. Calls of it must not overlap.
  virtual void open() = 0;
  // Its end removes that again, unless this has said that a forked copy of it goes on.
  virtual void disown() {}
  // Channels are opened one at a time, and end before the store.
  virtual std::unique_ptr<Channel> open_channel(Channel::Use use) = 0;

  // These three are for a slot that the store holds.
  // Drops the page, which has no put or get under way. False if the slot must not be used again.
  virtual bool release(Slot slot) = 0;
  // Whether a get would wait for a device.
  virtual bool is_slow(Slot slot) const = 0;
  // Whether a second put would give the page a faster place.
  virtual bool wants_again(Slot /*slot*/) const { return false; }

  virtual Usage usage() const { return {}; }
  virtual void set_allowance(Allowance /*allowance*/) {}
  // Whether it can shrink to its allowance.
  enum class Fit : uint8_t { kYes, kPerhapsAfterUpkeep, kNo };
  virtual Fit fit() const { return Fit::kYes; }
  virtual void trim() {}

  // A sentence with the cause and, where known, the fix.
  virtual std::string explain(Direction direction, int error) const = 0;
};

// What messages call the settings, which differs between the command and the library.
struct StoreSettingNames {
  const char* directory = "--store-dir";
  const char* no_direct = "--no-direct";
};

struct StoreOptions {
  std::string directory;
  bool direct = true;
  StoreSettingNames names;
  std::string kind = "file";  // one of `store_kinds`, or a URL
  // If this is set and returns, a store that can do without its disk does so.
  using OnUnusable = std::function<void(const Error&)>;
  OnUnusable on_unusable_disk;

  // The rest is for a URL.
  std::string password;
  // Of long waits and failed writes. It is called on the pager's threads.
  std::function<void(const std::string&)> tell_user;
  bool tells_of_failed_reads = false;  // too, where nobody else would
};

// $MPAGER_STORE_DIR, else /var/tmp.
std::string default_store_directory();
// Whether a run goes on without a folder that cannot hold a store. One that the user has named and
// that is not there is more likely a slip than a machine without a disk.
bool may_do_without(const std::string& directory);
inline constexpr const char* kPasswordVariable = "MPAGER_STORE_PASSWORD";
// Wipes it from this process's environment, so that no child gets it.
std::string take_store_password();
std::vector<std::string> store_kinds();
// It is not open yet. Throws InputError.
std::unique_ptr<Store> make_store(const StoreOptions& options);

// The stores that others are built on.
std::unique_ptr<Store> make_file_store(const StoreOptions& options);
std::unique_ptr<Store> make_remote_store(const StoreOptions& options);
// What does not fit in RAM goes to `next`, if there is one.
std::unique_ptr<Store> make_compressed_store(std::unique_ptr<Store> next,
                                             StoreOptions::OnUnusable on_unusable = nullptr);

}  // namespace mpager
