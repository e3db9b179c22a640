// Workloads of the `run` tests, linked statically, where the shim can hide no library function.
#include "tests/userspace/kinds/specimens.hpp"

namespace mpager::testing {
namespace {

void check_static_cases(const std::string& program, std::initializer_list<const char*> names) {
  const std::string path = specimen("glibc/" + program);
  SKIP_UNLESS(std::filesystem::exists(path), "there is no static C library");
  for (const char* name : names) {
    check_within_budget({"env", "GLIBC_TUNABLES=glibc.pthread.rseq=0", path, name});
  }
}

TEST_CASE("run kinds: words that the kernel writes, in a static program") {
  check_static_cases("futexes", {"robust", "pi-signal", "own-stacks"});
  check_static_cases("large_tls", {"pthread-exit", "raw-exit"});
}
TEST_CASE("run kinds: a static program's thread-local array") {
  check_static_cases("static_arrays", {"local"});
}
TEST_CASE("run kinds: a static subreaper has only its own children") {
  check_static_cases("solitude", {"subreaper", "exec-in-handler"});
}

}  // namespace
}  // namespace mpager::testing
