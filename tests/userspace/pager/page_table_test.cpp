// Drives the page table at random, with no kernel: spaces, the store and files are plain maps. Each
// page holds one number, which must be the last one written whenever it is mapped.
#include "userspace/pager/table/page_table.hpp"

#include <cstring>
#include <map>
#include <random>

#include "tests/support/testing.hpp"

namespace mpager::testing {
namespace {

using Step = FaultPlan::Step;
using Contents = std::array<std::byte, kPageBytes>;

constexpr SpaceId kRegions = 0;  // the others behave as processes
constexpr SpaceId kSpaces = 4;
constexpr uint64_t kPagesEach = 160;
constexpr uint64_t kFilePages = 60;  // at the start of the regions

PageKey key_at(SpaceId space, uint64_t page) { return key_of(space, (1000 + page) * kPageBytes); }

Contents page_with(uint64_t number) {
  Contents page{};
  std::memcpy(page.data(), &number, sizeof number);
  return page;
}

uint64_t number_in(const std::byte* page) {
  uint64_t number = 0;
  std::memcpy(&number, page, sizeof number);
  return number;
}

struct MapStore final : Store {
  void open() override {}
  std::unique_ptr<Channel> open_channel(Channel::Use /*use*/) override { return nullptr; }
  bool release(Slot slot) override {
    REQUIRE(held.erase(slot) == 1);
    return true;
  }
  bool is_slow(Slot /*slot*/) const override { return true; }
  bool wants_again(Slot slot) const override { return index_of(slot) % 5 == 0; }
  std::string explain(Direction /*direction*/, int /*error*/) const override { return ""; }

  std::map<Slot, uint64_t> held;
};

class Model {
 public:
  Model(uint64_t seed, const std::string& policy)
      : random_(seed),
        engine_({.policy = policy, .capacity = budget_.capacity(), .batch = budget_.batch},
                table_.ledger()) {
    table_.add_file({key_at(kRegions, 0), key_at(kRegions, kFilePages)}, file_);
  }

  void step() {
    const SpaceId space = pick(kSpaces);
    const uint64_t first = pick(kPagesEach - 20);
    const KeyRange range{key_at(space, first), key_at(space, first + 1 + pick(20))};
    const uint64_t choice = pick(100);
    if (choice < 70) {
      for (PageKey key = range.first; key < range.end; ++key) {
        touch(choice % 2 == 0 ? key : range.first + range.end - 1 - key, choice % 3 == 0);
      }
    } else if (choice < 84) {
      let_others_work();
    } else if (choice < 88) {
      pin_or_unpin(range.first);
    } else if (choice < 90) {
      std::vector<ParkRequest> requests;
      table_.evict(range, requests);
      park(requests);
    } else if (space == kRegions) {
      sync(key_at(kRegions, first % kFilePages));
    } else if (choice < 94) {
      forget(range);
    } else if (choice < 97) {
      move(range, key_at(space, pick(kPagesEach - 20)));
    } else if (choice < 98) {
      fork(space, 1 + space % (kSpaces - 1));
    } else {
      protect_shared(space);
    }
    check();
  }

  void finish() {
    for (const auto& [key, number] : std::map(expected_)) {
      touch(key, false);
    }
    const PagerStatus status = table_.status();
    CHECK(status.engine.fallbacks == 0);
    CHECK(status.counters.evictions > 10 * status.counters.fallback_victims);
    for (const uint64_t count : {status.counters.soft_faults, status.counters.prefetch_used,
                                 status.counters.write_faults, status.counters.store_errors}) {
      CHECK(count > 0);
    }
    CHECK(states_seen_.size() == static_cast<size_t>(PageState::kZero));
    for (SpaceId space = 0; space < kSpaces; ++space) {
      forget(KeyRange::whole(space));
    }
    while (!reads_.asked.empty() || table_.pressure().unfinished_writes > 0 ||
           table_.pressure().has_failed_writes) {
      finish_reads();
      finish_writes();
    }
    check();
    CHECK(table_.progress().resident_pages == 0);
    CHECK(table_.progress().managed_pages == 0);
    CHECK(store_.held.empty());
  }

 private:
  struct Mapped {
    uint64_t number = 0;
    bool is_protected = false;
  };

  uint64_t pick(uint64_t bound) { return random_() % bound; }

  void check() {
    REQUIRE(table_.find_broken_invariant() == "");
    size_t in_program = 0;
    for (SpaceId space = 0; space < kSpaces; ++space) {
      for (const PageView& page : table_.pages_in(KeyRange::whole(space))) {
        states_seen_.insert(page.state);
        in_program += is_in_program(page.state) && mapped_.contains(page.key) ? 1 : 0;
      }
    }
    REQUIRE(in_program == mapped_.size());
  }

  void touch(PageKey key, bool is_write) {
    for (int tries = 0; !mapped_.contains(key) || (is_write && mapped_[key].is_protected);) {
      REQUIRE(++tries < 1000);
      serve({key, 1, is_write, mapped_.contains(key)});
    }
    REQUIRE(mapped_[key].number == expected_[key]);
    if (is_write) {
      mapped_[key].number = expected_[key] = pick(8) == 0 ? 0 : random_();
    }
  }

  void serve(const Fault& fault) {
    const SpaceId space = space_of(fault.key);
    const uint64_t room = table_.pressure().room;
    table_.begin_fault(fault, {sweeps_[space], space != kRegions, space == kRegions}, plan_,
                       reads_);
    REQUIRE(plan_.promised <= room);
    if (plan_.step < Step::kZeroFill) {
      plan_.step == Step::kAwaitRead ? finish_reads() : let_others_work();
      return;
    }
    REQUIRE(plan_.step != Step::kRecheck);
    // Only a process keeps the evictor out meanwhile.
    if (pick(10) == 0) {
      space == kRegions ? let_others_work() : finish_writes();
    }
    KeyRange done = plan_.run.range();
    done.end -= pick(10) == 0 ? pick(done.pages() + 1) : 0;
    for (uint64_t step = 0; step < plan_.run.length; ++step) {
      if (const PageKey key = plan_.run.at(step); !done.contains(key)) {
        continue;
      } else if (plan_.step == Step::kMap) {
        REQUIRE(
            mapped_.emplace(key, Mapped{number_in(plan_.sources[step]), plan_.protects}).second);
      } else if (plan_.step == Step::kZeroFill) {
        REQUIRE(mapped_.emplace(key, Mapped{}).second);
      } else if (mapped_.contains(key)) {
        mapped_[key].is_protected = false;
      }
    }
    if (plan_.step == Step::kUnprotect) {
      mapped_[fault.key].is_protected = false;
    }
    table_.finish_fault(plan_, done, reads_);
  }

  void let_others_work() {
    finish_reads();
    finish_writes();
    std::vector<ParkRequest> requests;
    if (table_.pressure().shortfall > 0) {
      engine_.status();  // which waits for the policy's choice
      table_.choose_victims(requests, true);
    }
    pick(4) == 0 && requests.empty() ? table_.choose_unevictable(requests)
                                     : table_.choose_to_park(requests);
    park(requests);
    table_.return_spare_ram();
  }

  void park(std::vector<ParkRequest>& all) {
    std::ranges::stable_sort(all, {}, &ParkRequest::key);
    all.erase(std::ranges::unique(all, {}, &ParkRequest::key).begin(), all.end());
    for (SpaceId space = 0; space < kSpaces; ++space) {
      const auto [first, end] = std::ranges::equal_range(
          all, space, {}, [](const ParkRequest& request) { return space_of(request.key); });
      std::span requests(first, end);
      table_.begin_park(requests);
      if (pick(100) == 0) {
        table_.fail_park(requests);
        continue;
      }
      unmap(requests, ParkTry::kFirst, space);
      unmap(requests, ParkTry::kLast, space);
    }
  }

  void unmap(std::span<ParkRequest>& requests, ParkTry attempt, SpaceId space) {
    constexpr std::array kRefusals{ParkOutcome::kChanging, ParkOutcome::kShared,
                                   ParkOutcome::kRefused};
    std::vector<ParkResult> results(requests.size());
    for (size_t index = 0; index < requests.size(); ++index) {
      const ParkRequest& request = requests[index];
      ParkResult& result = results[index];
      result.outcome = pick(12) == 0 ? kRefusals[pick(3)] : ParkOutcome::kTaken;
      if (const uint64_t number = mapped_.at(request.key).number; !request.is_protected) {
        result.is_zero = number == 0 && !request.has_file;
        result.checksum = request.needs_checksum ? checksum_(page_with(number).data()) : Checksum{};
      }
    }
    finish_writes();
    table_.lend_frames(requests, results);
    for (size_t index = 0; index < requests.size(); ++index) {
      if (results[index].outcome == ParkOutcome::kTaken) {
        const Contents page = page_with(mapped_.extract(requests[index].key).mapped().number);
        if (results[index].frame_data != nullptr) {
          std::ranges::copy(page, results[index].frame_data);
        }
      }
    }
    table_.finish_park(requests, results, attempt, space != kRegions);
  }

  uint64_t& stored(const PageIo& page) {
    return page.place.file != nullptr ? file_pages_[page.place.page] : store_.held[page.slot];
  }

  // Some end, in any order, and a few fail or come back damaged.
  void finish_reads() {
    Completions done;
    std::vector<Checksum> checksums;
    std::ranges::shuffle(reads_.asked, random_);
    for (size_t count = 1 + pick(8); count > 0 && !reads_.asked.empty(); --count) {
      const PageIo page = reads_.asked.back();
      reads_.asked.pop_back();
      const bool is_from_store = page.place.file == nullptr;
      REQUIRE((!is_from_store || store_.held.contains(page.slot)));
      const uint64_t damage = is_from_store && pick(40) == 0 ? 1 : 0;
      std::ranges::copy(page_with(stored(page) + damage), page.contents);
      done.entries.push_back({page, pick(40) == 0 ? EIO : 0, is_from_store && pick(4) == 0});
      checksums.push_back(checksum_(page.contents));
    }
    std::vector<Arrival> arrivals;
    table_.finish_reads(done, checksums, reads_, arrivals);
  }

  // Writes to the file keep their order.
  void finish_writes() {
    table_.retry_failed_writes();
    table_.take_writes(writes_, 16);
    Completions done;
    std::vector<Checksum> checksums;
    for (size_t count = pick(12); count > 0 && !writes_.empty(); --count) {
      const PageIo page = writes_.front();
      writes_.erase(writes_.begin());
      done.entries.push_back({page, pick(40) == 0 ? ENOSPC : 0});
      checksums.push_back(checksum_(page.contents));
      if (done.entries.back().error == 0) {
        stored(page) = number_in(page.contents);
      }
    }
    table_.finish_writes(done, checksums);
  }

  void pin_or_unpin(PageKey key) {
    if (pinned_.size() > 4) {
      table_.unpin(pinned_.extract(pinned_.begin()).value());
    } else if (space_of(key) == kRegions && !pinned_.contains(key)) {
      touch(key, true);
      REQUIRE(table_.pin(key, true));
      pinned_.insert(key);
    }
  }

  void sync(PageKey key) {
    const auto need = table_.write_back(key, nullptr, false);
    if (need == PageTable::WriteBack::kNeedsCopy) {
      table_.write_back(key, page_with(mapped_.at(key).number).data(), false);
    }
    while (table_.pressure().unfinished_writes > 0 || table_.pressure().has_failed_writes) {
      finish_writes();
    }
    REQUIRE((need == PageTable::WriteBack::kNoRoom ||
             file_pages_[key - key_at(kRegions, 0)] == expected_[key]));
  }

  template <typename Map>
  static Map take(Map& pages, KeyRange range) {
    Map taken(pages.lower_bound(range.first), pages.lower_bound(range.end));
    pages.erase(pages.lower_bound(range.first), pages.lower_bound(range.end));
    return taken;
  }

  template <typename Map>
  static void put(Map& pages, const Map& taken, uint64_t shift) {
    for (const auto& [key, page] : taken) {
      pages[key + shift] = page;
    }
  }

  void forget(KeyRange range) {
    table_.forget(range);
    take(mapped_, range);
    take(expected_, range);
  }

  void move(KeyRange range, PageKey target) {
    const std::vector<PageView> pages = table_.detach(range);
    const auto mapped = take(mapped_, range);
    const auto expected = take(expected_, range);
    forget({target, target + range.pages()});
    finish_reads();
    table_.attach(pages, target - range.first);
    put(mapped_, mapped, target - range.first);
    put(expected_, expected, target - range.first);
  }

  void fork(SpaceId parent, SpaceId child) {
    forget(KeyRange::whole(child));
    table_.share(parent, child);
    const auto mapped = take(mapped_, KeyRange::whole(parent));
    const auto expected = take(expected_, KeyRange::whole(parent));
    for (const uint64_t shift : {uint64_t{0}, key_at(child, 0) - key_at(parent, 0)}) {
      put(mapped_, mapped, shift);
      put(expected_, expected, shift);
    }
  }

  void protect_shared(SpaceId space) {
    for (const PageView& page : table_.pages_in(KeyRange::whole(space), is_shared)) {
      if (pick(4) == 0) {
        table_.unshare(page.key);
      } else {
        mapped_.at(page.key).is_protected = true;
        table_.note_protected(page.key);
      }
    }
  }

  std::mt19937_64 random_;
  ScratchDir folder_;
  const MappedFile file_{
      {.path = folder_ / "file", .bytes = kFilePages * kPageBytes, .creates = true}};
  const Budget budget_{kLeastBudgetBytes};
  MapStore store_;
  Checksummer checksum_;
  PageTable table_{budget_, store_, checksum_, engine_};
  Engine engine_;
  std::array<Sweeps, kSpaces> sweeps_;
  FaultPlan plan_;
  Reads reads_;
  std::vector<PageIo> writes_;

  std::map<PageKey, uint64_t> expected_;
  std::map<PageKey, Mapped> mapped_;
  std::map<uint64_t, uint64_t> file_pages_;
  std::set<PageKey> pinned_;
  std::set<PageState> states_seen_;
};

TEST_CASE("page table: random steps keep every page's contents, and every invariant") {
  for (uint64_t seed = 1; seed <= 4; ++seed) {
    CAPTURE(seed);
    Model model(seed, seed % 2 == 0 ? "lru" : "s3-fifo");
    for (int step = 0; step < 1500; ++step) {
      model.step();
    }
    model.finish();
  }
}

}  // namespace
}  // namespace mpager::testing
