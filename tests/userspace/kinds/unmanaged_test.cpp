// What cannot be managed runs as it does natively, and is named.
#include <pwd.h>
#include <unistd.h>

#include "tests/userspace/kinds/specimens.hpp"

namespace mpager::testing {
namespace {

namespace fs = std::filesystem;

// Nothing else is on standard error, such as a loader's complaint about the shim.
void check_only_named(const Outcome& outcome, const std::string& program) {
  INFO(outcome.err);
  CHECK(outcome.status == 0);
  CHECK(outcome.err.starts_with("mpager: " + program + " (pid "));
  CHECK(std::ranges::count(outcome.err, '\n') == 1);
}

TEST_CASE("run kinds: a setuid program gets its user, and is named") {
  NEEDS_PAGING();
  constexpr uid_t kOwner = 65533;
  const PublicCopy copy;
  SKIP_UNLESS(!contains(run({"findmnt", "-no", "OPTIONS", "-T", copy / ""}).out, "nosuid") &&
                  contains(read_file("/proc/self/status"), "NoNewPrivs:\t0"),
              "setuid has no effect here");
  SKIP_UNLESS(fs::exists(specimen("static-glibc")), "there is no static C library");
  for_each_specimen([&](const std::string& program) {
    fs::copy(program, copy / "parent");
    fs::permissions(copy / "parent", fs::perms{0755});
    for (const auto& [action, kind] :
         {std::pair{"exec", "static-glibc"}, std::pair{"spawn", "dynamic-glibc"}}) {
      const std::string setuid = copy / kind;
      fs::copy(specimen(kind), setuid);
      REQUIRE(::chown(setuid.c_str(), kOwner, ::getpwnam("nobody")->pw_gid) == 0);
      fs::permissions(setuid, fs::perms{04750});
      const Outcome outcome =
          Process(CommandLine{copy / "mpager", "run", "--quiet", "--user", "nobody"} +
                  kQuarterHeap + CommandLine{"--", copy / "parent", action, setuid, "euid"})
              .finish(kCaseLimit);
      check_only_named(outcome, setuid);
      CHECK(contains(outcome.err, "setuid"));
      CHECK_MESSAGE(
          outcome.out.starts_with("paged\nresident\n" + std::to_string(kOwner) + "\nverified\n"),
          outcome.out);
    }
  });
}

void check_32_bit(const std::string& program) {
  NEEDS_PAGING();
  SKIP_UNLESS(run({program}).out == "ran\n", "this machine cannot run " + program);
  const auto check_started_by = [&](const CommandLine& parent, const std::string& output) {
    const Outcome outcome =
        PagedProcess(kQuarterHeap, parent + CommandLine{program})->finish(kCaseLimit);
    check_only_named(outcome, program);
    CHECK(outcome.out == output);
  };
  SUBCASE("mpager") { check_started_by({}, "ran\n"); }
  for_each_specimen([&](const std::string& parent) {
    check_started_by({parent, "exec"}, "paged\nran\n");
  });
}

TEST_CASE("run kinds: a static 32-bit program runs natively, and is named") {
  check_32_bit(specimen("static-i386"));
}

TEST_CASE("run kinds: a dynamic 32-bit program runs natively, and is named") {
  check_32_bit(specimen("dynamic-i386"));
}

}  // namespace
}  // namespace mpager::testing
