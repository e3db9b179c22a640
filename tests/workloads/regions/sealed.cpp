// What the store's file holds, and what happens when it is changed behind the pager's back.
#include <dlfcn.h>

#include <algorithm>
#include <set>

#include "tests/workloads/regions/regions.hpp"

namespace workload {
namespace {

constexpr size_t kPages = 16 * kPagesInMiB;

// The store has no name but the pager's descriptor.
std::filesystem::path store_path() {
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
    std::error_code closed;
    if (std::filesystem::read_symlink(entry, closed).parent_path() == folder) {
      return entry;
    }
  }
  require(false, "the pager holds a store");
  return {};
}

std::vector<std::string> read_slots() {
  std::ifstream store(store_path());
  std::vector<std::string> slots;
  for (std::string slot(kPageBytes, '\0'); store.read(slot.data(), kPageBytes);) {
    slots.push_back(slot);
  }
  require(slots.size() > kPages / 2, "most pages are in the store");
  return slots;
}

void write_slots(const std::vector<std::string>& slots) {
  std::fstream store(store_path());
  for (const std::string& slot : slots) {
    store << slot;
  }
  require(store.flush().good(), "overwrite the store");
}

// All pages are alike, so under one nonce their slots would be too. Each round reuses the slots.
void unreadable() {
  const std::string marker = "a secret marker.";
  // The noise lets the tiered store pack the pages, but not keep them all.
  std::string page(kPageBytes / 3, '\0');
  std::ranges::generate(page, std::mt19937(1));
  while (page.size() < kPageBytes) {
    page += marker;
  }
  const Pager pager = open_pager();
  std::set<std::pair<size_t, std::string>> versions;
  std::set<std::string> ciphertexts;
  size_t extent = 0;
  for (int round = 0; round < 4; ++round) {
    const Region region = pager.map(kPages * kPageBytes);
    for (size_t at = 0; at < region.size(); at += kPageBytes) {
      page.copy(pages_of(region).data() + at, kPageBytes);
    }
    const std::vector<std::string> slots = read_slots();
    extent = slots.size();
    for (size_t index = 0; index < slots.size(); ++index) {
      require(slots[index].find(marker) == std::string::npos, "no slot shows the marker");
      // A write may be under way, so only the start of a slot is sure to be whole.
      if (const std::string start = slots[index].substr(0, 16); start != std::string(16, '\0')) {
        versions.emplace(index, start);
        ciphertexts.insert(start);
      }
    }
  }
  require(ciphertexts.size() == versions.size(), "no two slots look alike");
  require(versions.size() > extent + kPages, "a reused slot looks new");
}

// Each page either raises SIGBUS or is right.
void expect_mostly_refused(const Pages& pages, Tag tag) {
  size_t refused = 0;
  for (size_t page = 0; page < pages.count(); ++page) {
    refused += signal_from([&] { pages.page(page).expect(tag); }) == SIGBUS ? 1 : 0;
  }
  require(refused > pages.count() / 4, "the pages in the store are refused");
}

template <typename Change>
void refuse_after(Change change) {
  catch_faults();
  const Pager pager = open_pager();
  const Region region = pager.map(kPages * kPageBytes);
  pages_of(region).fill(1);
  std::vector<std::string> slots = read_slots();
  change(slots);
  write_slots(slots);
  expect_mostly_refused(pages_of(region), 1);
}

void tampered() {
  refuse_after([](std::vector<std::string>& slots) {
    for (size_t index = 0; index < slots.size(); ++index) {
      slots[index][index * 61 % kPageBytes] ^= 1;
    }
  });
}

void swapped() {
  refuse_after([](std::vector<std::string>& slots) {
    for (size_t index = 1; index < slots.size(); index += 2) {
      std::swap(slots[index - 1], slots[index]);
    }
  });
}

void replayed() {
  catch_faults();
  const Pager pager = open_pager();
  const Region region = pager.map(kPages * kPageBytes);
  pages_of(region).fill(1);
  const std::vector<std::string> older = read_slots();
  region.discard(0, region.size());
  pages_of(region).fill(2);
  write_slots(older);
  expect_mostly_refused(pages_of(region), 2);
}

// `exit` does this before the destructors of older objects run, and while other threads fault.
void after_cleanup() {
  const Pager pager = open_pager();
  const Region region = pager.map(kPages * kPageBytes);
  pages_of(region).fill(1);
  void* const cleanup = ::dlsym(RTLD_DEFAULT, "OPENSSL_cleanup");
  require(cleanup != nullptr, "the program sees the pager's OpenSSL");
  reinterpret_cast<void (*)()>(cleanup)();
  pages_of(region).expect(1);
  const Pager later = open_pager();
  const Region other = later.map(kPages * kPageBytes);
  pages_of(other).fill(2);
  pages_of(other).expect(2);
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_region_case(argc, argv,
                         {{"unreadable", unreadable},
                          {"tampered", tampered},
                          {"swapped", swapped},
                          {"replayed", replayed},
                          {"after-cleanup", after_cleanup}});
}
