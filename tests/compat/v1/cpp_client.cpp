// Usage: cpp_client FOLDER POLICY
// Uses each class of the C++ header, as C++17.
#include <cstdio>
#include <mpager/mpager.hpp>
#include <numeric>
#include <vector>

namespace {

constexpr size_t kMebibyte = 1 << 20;

void expect(bool holds, const char* otherwise) {
  if (!holds) {
    throw std::runtime_error(otherwise);
  }
}

void use_container(const mpager::Pager& pager) {
  mpager::MemoryResource memory(pager);
  std::pmr::vector<uint64_t> numbers(kMebibyte, &memory);
  const mpager::Pin pin = memory.pin(numbers.data(), 4096);
  std::iota(numbers.begin(), numbers.end(), 1);
  expect(std::accumulate(numbers.begin(), numbers.end(), uint64_t{0}) ==
             kMebibyte * (kMebibyte + 1) / 2,
         "the sum is wrong");
  expect(pager.stats().pinned_bytes >= 4096, "nothing is pinned");
}

void use_file(const mpager::Pager& pager, const std::string& path) {
  mpager::Region written = pager.map_file(path, MPAGER_FILE_CREATE, 8192);
  written.data<int>()[2000] = 7;
  written.sync();
  written.unmap();
  const mpager::Region read = pager.map_file(path, MPAGER_FILE_READ_ONLY);
  expect(read.size() == 8192 && read.data<int>()[2000] == 7, "the file is wrong");
}

bool refuses_policy(const mpager::Pager& pager, const char* spec) try {
  pager.set_policy(spec);
  return false;
} catch (const std::system_error& error) {
  return error.code() == std::errc::invalid_argument;
}

}  // namespace

int main(int argc, char** argv) try {
  expect(argc == 3, "usage: cpp_client FOLDER POLICY");
  const mpager::Pager pager(kMebibyte, MPAGER_FAULTS_ANY);
  pager.set_budget(2 * kMebibyte);
  pager.set_policy(argv[2]);
  expect(refuses_policy(pager, "no-such"), "an unknown policy was taken");
  use_container(pager);
  use_file(pager, std::string(argv[1]) + "/numbers");
  expect(pager.stats().pages_read > 0 && pager.stats().policy_fallbacks == 0, "it did not page");
  expect(pager.stats_json().find(argv[2]) != std::string::npos, "another policy is in charge");
  std::puts("verified");
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
