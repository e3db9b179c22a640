// Nothing reaches the store's file in plain text, under `run` or in regions.
#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstring>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {
namespace {

namespace fs = std::filesystem;

// The store has no name but the pager's descriptor.
std::string read_store(pid_t pager, const ScratchDir& folder) {
  for (const auto& entry : fs::directory_iterator("/proc/" + std::to_string(pager) + "/fd")) {
    std::error_code closed;
    if (fs::read_symlink(entry, closed).parent_path() == fs::canonical(folder.path())) {
      return read_file(entry);
    }
  }
  throw std::runtime_error("the pager holds no file in the store folder");
}

// In the workloads' pages, each word is one more than the one before.
void check_unreadable(const std::string& store) {
  size_t written = 0;
  size_t plain = 0;
  for (size_t at = 0; at + kPageBytes <= store.size(); at += kPageBytes) {
    std::array<uint64_t, 2> words;
    std::memcpy(words.data(), &store[at], sizeof words);
    written += words[0] != 0 ? 1 : 0;
    plain += words[1] == words[0] + 1 ? 1 : 0;
  }
  CHECK(written > 16 * kMiB / kPageBytes);
  CHECK(plain == 0);
}

TEST_CASE("encryption: the store of a run shows none of the program's pages") {
  NEEDS_PAGING();
  CommandLine options;
  SUBCASE("file") { options = {"--store", "file"}; }
  SUBCASE("through the page cache") { options = {"--store", "file", "--no-direct"}; }
  SUBCASE("tiered") { options = {"--store", "tiered"}; }
  const SteadyWorkload steady;
  const ScratchDir folder;
  Process front(
      under_pager(options + CommandLine{"--quiet", "--memory", "4M", "--store-dir", folder.path()},
                  steady.command(32, 0)));
  front.await_output("ready");
  check_unreadable(read_store(find_descendant(front.pid(), "mpager-pager"), folder));
  steady.release();
  check_verified(front.finish());
}

// The portable mode needs no privilege, and reads in a signal handler.
void check_in_region(const std::string& name) {
  for (const std::string& store : CommandLine{"file", "tiered"}) {
    CAPTURE(store);
    const ScratchDir folder;
    check_verified(run({workload("regions/sealed"), name, "portable", store, folder.path()}));
  }
}

TEST_CASE("encryption: equal pages never look alike in a store") { check_in_region("unreadable"); }
TEST_CASE("encryption: a changed slot is refused") { check_in_region("tampered"); }
TEST_CASE("encryption: another slot's page is refused") { check_in_region("swapped"); }
TEST_CASE("encryption: a slot's older page is refused") { check_in_region("replayed"); }
TEST_CASE("encryption: regions outlive OpenSSL's cleanup") { check_in_region("after-cleanup"); }

// The kernel gives root the files in /proc of a process that it will not dump.
TEST_CASE("encryption: the pager of a run cannot dump core, and the program still can") {
  NEEDS_PAGING();
  SKIP_UNLESS(::geteuid() == 0 && ::getpwnam("nobody") != nullptr,
              "this needs root, and the user 'nobody'");
  const PublicCopy copy;
  const Process front({copy / "mpager", "run", "--user", "nobody", "--memory", "4M", "--", "sh",
                       "-c", "echo ready; sleep 600"});
  front.await_output("ready");
  const auto can_dump = [&](const char* name) {
    struct stat info {};
    const std::string pid = std::to_string(find_descendant(front.pid(), name));
    REQUIRE(::stat(("/proc/" + pid + "/status").c_str(), &info) == 0);
    return info.st_uid != 0;
  };
  CHECK_FALSE(can_dump("mpager-pager"));
  CHECK(can_dump("sh"));
}

}  // namespace
}  // namespace mpager::testing
