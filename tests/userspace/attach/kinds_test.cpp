// `mpager attach` on every kind of program.
#include <sstream>

#include "tests/userspace/attach/attachment.hpp"
#include "tests/userspace/kinds/specimens.hpp"

namespace mpager::testing {
namespace {

// The shim's own are the only ones that are shared, or that hold code but no file.
size_t count_mappings_of_shim(pid_t pid) {
  std::istringstream maps(read_file("/proc/" + std::to_string(pid) + "/maps"));
  size_t count = 0;
  for (std::string line; std::getline(maps, line);) {
    count += contains(line, "mpager-") || contains(line, "r-xp 00000000 00:00 0") ? 1 : 0;
  }
  return count;
}

TEST_CASE("attach: each kind is paged twice, and the second time maps nothing more") {
  NEEDS_ATTACHING();
  for_each_specimen([](const std::string& program) {
    Process service({program, "wait"});
    service.await_output("ready");
    std::vector<size_t> mappings;
    while (mappings.size() < 2) {
      Attachment attachment(service.pid(), {"--store", "file", "--no-direct"});
      squeeze("4M", 8 * kMiB);
      attachment.detach();
      mappings.push_back(count_mappings_of_shim(service.pid()));
    }
    CHECK(mappings[0] == mappings[1]);
    ::kill(service.pid(), SIGUSR1);
    check_verified(service.finish(kCaseLimit));
  });
}

TEST_CASE("attach: static programs that start meanwhile come to no harm, and get no shim later") {
  NEEDS_ATTACHING();
  const std::string program = specimen("static-glibc");
  SKIP_UNLESS(std::filesystem::exists(program), "there is no static C library");
  const char* const loop =
      R"(echo $$ ready; until test -e "$1"; do "$0" euid >/dev/null || exit; done
                              env | grep -e MPAGER_PAGER -e LD_PRELOAD || echo verified)";
  const ScratchDir folder;
  Process service(under_pager({"--quiet", "--name", unique_name()},
                              {"sh", "-c", loop, program, folder / "end"}));
  service.await_output("ready");
  const pid_t shell = std::stoi(service.output());
  require_done(ctl({"detach"}));
  for (int round = 0; round < 20; ++round) {
    Attachment(shell).detach();
  }
  write_file(folder / "end", "");
  check_verified(service.finish(kCaseLimit));
}

TEST_CASE("attach: a process that locks all its memory goes on") {
  NEEDS_ATTACHING();
  const ScratchDir folder;
  const char* const script = R"(import ctypes, mmap, os, sys
assert ctypes.CDLL(None).mlockall(3) == 0
print("ready", flush=True)
while not os.path.exists(sys.argv[1]): mmap.mmap(-1, 1 << 16, mmap.MAP_PRIVATE, mmap.PROT_READ)
print("verified"))";
  Process service({"/usr/bin/python3", "-c", script, folder / "end"});
  service.await_output("ready");
  Attachment(service.pid()).detach();
  Attachment again(service.pid());
  write_file(folder / "end", "");
  check_verified(service.finish(kCaseLimit));
}

TEST_CASE("attach: another installation takes the place of the one that has run the process") {
  NEEDS_ATTACHING();
  const ScratchDir folder;
  const char* const script =
      R"(echo $$ ready; until test -e "$0"; do :; done; printenv LD_PRELOAD)";
  std::optional<PublicCopy> old(std::in_place);
  Process service({*old / "mpager", "run", "--quiet", "--name", unique_name(), "--", "sh", "-c",
                   script, folder / "end"});
  service.await_output("ready");
  require_done(ctl({"detach"}));
  old.reset();
  Attachment attachment(std::stoi(service.output()));
  write_file(folder / "end", "");
  const Outcome outcome = service.finish(kCaseLimit);
  CHECK(outcome.out.ends_with("ready\n" + build_path("libmpager-shim.so").string() + "\n"));
  CHECK(outcome.err == "");
}

TEST_CASE("attach: a process whose agent cannot start is left as it was") {
  NEEDS_ATTACHING();
  LiveWorkload service(LiveWorkload::steady("0"));
  const std::string pid = std::to_string(service.pid());
  const std::string maps = read_file("/proc/" + pid + "/maps");
  require_done(run({"prlimit", "--pid", pid, "--nofile=3"}));
  check_own_failure(run(Attachment::command(service.pid())), {"agent cannot start"});
  CHECK(read_file("/proc/" + pid + "/maps") == maps);
  service.verify();
}

}  // namespace
}  // namespace mpager::testing
