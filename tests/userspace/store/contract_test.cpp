// What userspace/store/store.hpp promises, of every store that is registered, and of servers.
#include <poll.h>

#include <cstring>
#include <map>
#include <random>
#include <set>

#include "common/system/mapping.hpp"
#include "tests/support/testing.hpp"
#include "userspace/bench/servers/local_servers.hpp"
#include "userspace/store/store.hpp"

namespace mpager::testing {
namespace {

constexpr uint32_t kSlots = 600;
constexpr uint32_t kBatch = 100;

// A version of a page. Every third is noise, and the rest compress more or less well.
void fill(std::byte* page, uint64_t version) {
  std::mt19937_64 random(version);
  std::memset(page, 0, kPageBytes);
  for (size_t at = 0; at < (version % 3 == 0 ? kPageBytes : 8 + version % 1500); at += 8) {
    const uint64_t word = random();
    std::memcpy(page + at, &word, sizeof word);
  }
}

struct Subject {
  std::string kind;
  decltype(&make_store) make = make_store;
};

// Servers are tried without the compressed tier too, which would keep most pages from them.
std::vector<Subject> subjects(const bench::LocalServer& server) {
  std::vector<Subject> all{{server.url()}, {server.url(), make_remote_store}};
  for (const std::string& kind : store_kinds()) {
    all.push_back({kind});
  }
  return all;
}

class StoreUser {
 public:
  StoreUser(const Subject& subject, Channel::Use gets, uint64_t budget)
      : store(subject.make({.directory = folder_.path(), .kind = subject.kind})) {
    store->set_allowance({budget, budget});
    puts_ = store->open_channel(Channel::Use::kPuts);
    gets_ = store->open_channel(gets);
    store->open();
    store->open();
  }

  // Returns the slots that the store has refused.
  std::set<Slot> put(const std::map<Slot, uint64_t>& versions) {
    Completions done;
    for (const auto& [slot, version] : versions) {
      fill(page(0), version);  // one buffer serves, since a put is done with it at once
      puts_->put({.slot = slot, .tag = index_of(slot) + 7, .contents = page(0)}, done);
    }
    puts_->drain(done);
    std::map<Slot, uint64_t> unanswered = versions;
    std::set<Slot> refused;
    for (const Completions::Entry& entry : done.entries) {
      const Slot slot{entry.page.tag - 7};
      REQUIRE(unanswered.erase(slot) == 1);
      entry.error == 0 ? void(held[slot] = versions.at(slot)) : void(refused.insert(slot));
      REQUIRE((entry.error == 0 || !store->explain(Direction::kWrite, entry.error).empty()));
    }
    REQUIRE(unanswered.empty());
    return refused;
  }

  void check(const std::vector<Slot>& slots, bool is_shared) {
    Completions done;
    for (uint32_t index = 0; index < slots.size(); ++index) {
      gets_->get({slots[index], index, page(1 + index), index % 2 == 0, false, is_shared}, done);
    }
    // As a handler does it: nothing may wait but poll.
    for (gets_->advance(Channel::Wait::kNo, done); !gets_->is_idle();
         gets_->advance(Channel::Wait::kNo, done)) {
      pollfd ready{gets_->completion_fd(), POLLIN};
      REQUIRE(ready.fd >= 0);
      REQUIRE(::poll(&ready, 1, 30'000) != 0);
    }
    std::set<uint32_t> tags;
    for (const Completions::Entry& entry : done.entries) {
      REQUIRE(entry.error == 0);
      REQUIRE(tags.insert(entry.page.tag).second);
      REQUIRE(entry.page.contents == page(1 + entry.page.tag));
      fill(page(0), held.at(slots.at(entry.page.tag)));
      REQUIRE(std::memcmp(entry.page.contents, page(0), kPageBytes) == 0);
    }
    REQUIRE(tags.size() == slots.size());
  }

  void check_all() {
    for (const auto& [slot, version] : held) {
      check({slot}, false);
    }
  }

  void release(Slot slot) {
    held.erase(slot);
    REQUIRE(store->release(slot));
  }

  void do_upkeep() {
    Completions done;
    for (int tries = 0; store->usage().needs_upkeep; ++tries) {
      REQUIRE(tries < 10'000);
      puts_->advance(Channel::Wait::kForOne, done);
    }
    REQUIRE(done.entries.empty());
  }

 private:
  std::byte* page(uint32_t number) const { return pages_.data() + number * kPageBytes; }

  ScratchDir folder_;

 public:
  std::unique_ptr<Store> store;
  std::map<Slot, uint64_t> held;

 private:
  Mapping pages_ = Mapping::anonymous((1 + kBatch) * kPageBytes);
  std::unique_ptr<Channel> puts_;
  std::unique_ptr<Channel> gets_;
};

void take_random_steps(StoreUser& client) {
  std::mt19937_64 random(1);
  for (int step = 0; step < 60; ++step) {
    std::map<Slot, uint64_t> versions;
    std::vector<Slot> wanted;
    const auto first = static_cast<uint32_t>(random() % kSlots);
    for (uint32_t distance = 0; distance < kBatch; distance += 1 + random() % 3 / 2) {
      const Slot slot{(first + distance) % kSlots};
      if (!client.held.contains(slot)) {
        versions[slot] = random();
      } else if (random() % 3 == 0) {
        client.release(slot);
      } else if (client.store->wants_again(slot)) {
        versions[slot] = client.held[slot];
      } else {
        wanted.push_back(slot);
      }
    }
    client.put(versions);
    client.check(wanted, step % 2 == 0);
  }
}

TEST_CASE("store contract: every page comes back as it was put, whatever came between") {
  const bench::LocalServer server;
  for (const Subject& subject : subjects(server)) {
    for (const Channel::Use gets : {Channel::Use::kGets, Channel::Use::kBlockingGets}) {
      for (const uint64_t budget : {160, 4000}) {
        INFO(subject.kind, " in ", budget, " pages");
        StoreUser client(subject, gets, budget);
        take_random_steps(client);
        CHECK(client.held.size() > 50);
        client.check_all();
      }
    }
  }
  CHECK(server.ask({"DBSIZE"})[0] == "0");
}

TEST_CASE("store contract: a store keeps to its allowance, or says that it cannot") {
  const bench::LocalServer server;
  for (const Subject& subject : subjects(server)) {
    CAPTURE(subject.kind);
    StoreUser client(subject, Channel::Use::kGets, 2000);
    std::set<Slot> refused;
    for (uint32_t first = 0; first < 12'000; first += kBatch) {
      std::map<Slot, uint64_t> versions;
      for (uint32_t slot = first; slot < first + kBatch; ++slot) {
        versions[Slot{slot}] = slot * 3 + 1;
      }
      refused.merge(client.put(versions));
      client.do_upkeep();
      const Store::Usage usage = client.store->usage();
      REQUIRE(usage.ram_limit < 2000);
      REQUIRE(usage.ram <= usage.ram_limit * 5 / 4 + 2);
    }
    CHECK(client.held.size() + refused.size() == 12'000);
    client.store->set_allowance({.budget = 300, .movable = 300, .is_on_trial = true});
    client.do_upkeep();
    CHECK(client.put({{Slot{12'000}, 1}}).empty());
    CHECK((client.store->fit() == Store::Fit::kYes) == refused.empty());
    CHECK((client.store->usage().ram < 300) == refused.empty());
    while (!client.held.empty()) {
      const Slot slot = client.held.begin()->first;
      if (index_of(slot) % 16 == 0) {
        client.check({slot}, false);
      }
      client.release(slot);
    }
    client.store->trim();
    const Store::Usage usage = client.store->usage();
    CHECK(usage.ram + usage.pages_in_ram == 0);
    CHECK(usage.spare_ram <= 512);
  }
}

}  // namespace
}  // namespace mpager::testing
