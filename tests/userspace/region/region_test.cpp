// libmpager from outside. The scenarios are in tests/workloads/regions, and each must print nothing
// but "verified".
#include <unistd.h>

#include <set>
#include <sstream>

#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

const CommandLine kAllModes{"thread", "inline", "portable"};

CommandLine scenario(const std::string& program, const std::string& name, const std::string& mode,
                     const ScratchDir& folder, const std::string& store = "file") {
  return {workload("regions/" + program), name, mode, store, folder.path()};
}

// The mode that a pager gets, or why it gets none.
std::string mode_given(const std::string& accepted, const CommandLine& wrapper = {},
                       const std::string& name = "mode") {
  const ScratchDir folder;
  const Outcome outcome = run(wrapper + scenario("process", name, accepted, folder));
  check_verified(outcome);
  return outcome.out.substr(0, outcome.out.find('\n'));
}

const std::string& obstacle_to(const std::string& mode) {
  static std::map<std::string, std::string> obstacles;
  if (!obstacles.contains(mode)) {
    const std::string given = mode_given(mode);
    obstacles[mode] = given == mode ? "" : given;
  }
  return obstacles[mode];
}

// The modes run side by side, which also shakes up the timing.
void check_case(const std::string& program, const std::string& name,
                const std::string& store = "file", const CommandLine& modes = kAllModes) {
  std::map<std::string, ScratchDir> folders;
  std::map<std::string, Process> processes;
  for (const std::string& mode : modes) {
    if (obstacle_to(mode).empty()) {
      processes.try_emplace(mode, scenario(program, name, mode, folders[mode], store));
    } else {
      skip(obstacle_to(mode));
    }
  }
  for (auto& [mode, process] : processes) {
    const std::string where = mode;  // a macro cannot capture a structured binding
    INFO(where, " mode, ", store, " store");
    const Outcome outcome = process.finish(60s);
    CHECK(outcome.status == 0);
    CHECK(outcome.out + outcome.err == "verified\n");
  }
}

TEST_CASE("region memory: threads at the least budget agree with a model") {
  for (const char* store : {"file", "compressed", "tiered"}) {
    check_case("memory", "model", store);
  }
  check_case("memory", "model-direct");
}
TEST_CASE("region memory: threads count on shared pages") { check_case("memory", "counters"); }
TEST_CASE("region memory: sort and copy at the least budget") { check_case("memory", "sort"); }
TEST_CASE("region memory: 5,000 regions take no threads or descriptors") {
  check_case("memory", "many-regions");
}
TEST_CASE("region memory: unmap during eviction") { check_case("memory", "unmap"); }
TEST_CASE("region memory: discard while another thread faults") { check_case("memory", "discard"); }
TEST_CASE("region memory: the kernel's count follows the budget") {
  check_case("memory", "budget", "tiered");
}
TEST_CASE("region memory: pin and prefetch") { check_case("memory", "hints"); }
TEST_CASE("region memory: the portable mode stays within vm.max_map_count") {
  for (const char* name : {"scatter", "few-mappings", "very-few-mappings", "scattered-pins"}) {
    check_case("memory", name, "file", {"portable"});
  }
}
TEST_CASE("region memory: the std::pmr resource") {
  check_case("memory", "resource");
  check_case("memory", "resource-reuse");
}

TEST_CASE("region files: offsets, and sizes that are not whole pages") {
  check_case("files", "sizes");
}
TEST_CASE("region files: read-only") { check_case("files", "read-only"); }
TEST_CASE("region files: a TiB in a MiB") { check_case("files", "vast"); }
TEST_CASE("region files: changes outlive SIGKILL after a sync, exit and close") {
  check_case("files", "survive");
  check_case("files", "exiting");
}
TEST_CASE("region files: write errors are reported, and nothing is lost") {
  for (const char* name : {"failed-sync", "handled", "failing-file"}) {
    check_case("files", name);
  }
}
TEST_CASE("region files: a last write that fails is printed, and the status is not 0") {
  for (const char* name : {"losses", "no-stderr", "recording"}) {
    check_case("files", name);
  }
}
TEST_CASE("region files: they are opened as the calling thread would, and its locks stay") {
  check_case("files", "as-caller");
}
TEST_CASE("region files: a truncated file raises SIGBUS") { check_case("files", "truncated"); }

TEST_CASE("region store: a full one raises SIGBUS until there is room") {
  check_case("files", "full-store");
  check_case("files", "full-store", "tiered");
  check_case("files", "full-ram", "compressed");
}
TEST_CASE("region store: a budget that cannot be kept is reported") {
  check_case("files", "failed-shrink");
}
TEST_CASE("region store: a page that could not be mapped can be tried again") {
  check_case("files", "failed-install", "file", {"portable"});
}
TEST_CASE("region store: a damaged page raises SIGBUS") { check_case("files", "damaged-store"); }

TEST_CASE("region process: a child faults, and can open its own pager") {
  check_case("process", "fork");
}
TEST_CASE("region process: fork handlers may touch a region") { check_case("process", "atfork"); }
TEST_CASE("region process: system calls") { check_case("process", "system-calls"); }
TEST_CASE("region process: the program's own signal handlers") {
  for (const char* name : {"signals", "later-handler", "signal-stack", "timer"}) {
    check_case("process", name);
  }
}
TEST_CASE("region process: mistakes get a plain error") { check_case("process", "mistakes"); }
TEST_CASE("region process: a budget may be far larger than RAM") {
  check_case("process", "any-budget");
}
TEST_CASE("region process: closing leaves no descriptors") { check_case("process", "leaks"); }
TEST_CASE("region process: the program may close and reuse any descriptor") {
  for (const char* name : {"closed", "one-closed", "own-closed", "plugin-socket"}) {
    check_case("process", name);
  }
  check_case("process", "stalled", "file", {"portable"});
}
TEST_CASE("region process: it exits when the program's last thread ends") {
  check_case("process", "last-thread");
}
TEST_CASE("region process: another library's constructor and destructor may use it") {
  check_case("process", "in-loader");
}
TEST_CASE("region process: inside mpager run, as root and as an ordinary user") {
  NEEDS_PAGING();
  SKIP_UNLESS(::geteuid() == 0, "changing user needs root");
  const PublicCopy copy;
  for (const std::filesystem::path file : {"libmpager.so.1", "tests/workloads/regions/process"}) {
    std::filesystem::copy(build_path(file), copy / file.filename());
    std::filesystem::permissions(copy / file.filename(), std::filesystem::perms{0755});
  }
  for (const std::string& user : CommandLine{"root", "nobody"}) {
    std::map<std::string, ScratchDir> folders;
    std::map<std::string, Process> processes;
    for (const std::string& mode : kAllModes) {
      const ScratchDir& folder = folders[mode];
      std::filesystem::permissions(folder.path(), std::filesystem::perms{01777});
      processes.try_emplace(
          mode, CommandLine{copy / "mpager", "run", "--quiet", "--strict", "--memory", "4M",
                            "--user", user, "--stats", folder / "stats", "--", "env",
                            "LD_LIBRARY_PATH=" + copy / "", copy / "process", "under-run", mode,
                            "file", folder.path()});
    }
    for (const std::string& mode : kAllModes) {
      INFO(user, ", ", mode, " mode");
      check_verified(processes.at(mode).finish(60s));
      check_really_paged(Stats(read_file(folders[mode] / "stats")));
    }
  }
}
TEST_CASE("region process: one registration fails") {
  check_case("process", "registration", "file", {"thread", "inline"});
}

TEST_CASE("region modes: without userfaultfd, only portable is left") {
  for (const auto& [restriction, cause] :
       {std::pair{"no-userfaultfd", "cannot use userfaultfd"}, {"old-kernel", "Linux 6.8"}}) {
    const CommandLine wrapper{workload("restricted"), restriction};
    CHECK(mode_given("any", wrapper) == "portable");
    SKIP_UNLESS(obstacle_to("inline").empty(), obstacle_to("inline"));
    CHECK(contains(mode_given("inline", wrapper), cause));
    const std::string doctor = run(wrapper + CommandLine{build_path("mpager"), "doctor"}).out;
    CHECK_MESSAGE(contains(doctor, "note  regions, inline mode"), doctor);
    CHECK_MESSAGE(contains(doctor, "ok    regions, portable mode"), doctor);
  }
  CHECK(mode_given("any", {workload("restricted"), "no-io-uring"}) == "inline");
}

TEST_CASE("region modes: without privilege, inline is left") {
  SKIP_UNLESS(::geteuid() == 0, "changing user needs root");
  SKIP_UNLESS(obstacle_to("inline").empty(), obstacle_to("inline"));
  CHECK(mode_given("any", {}, "mode-as-nobody") == "inline");
  const std::string thread = mode_given("thread", {}, "mode-as-nobody");
  // Some systems give everyone userfaultfd.
  CHECK_MESSAGE((thread == "thread" || contains(thread, "CAP_SYS_PTRACE")), thread);
}

TEST_CASE("region control: ctl and top reach a named pager, and sim replays its recording") {
  const ScratchDir folder;
  Process process(scenario("process", "control", "any", folder));
  process.await_output("ready");
  const std::string pid = std::to_string(process.pid());
  const std::string name = "region-test-" + pid;
  const Stats status(run_mpager({"ctl", pid, "status", "--json"}).out);
  CHECK(status["managed_bytes"] == 3 * kMiB);
  CHECK(run_mpager({"ctl", name, "policy", "sieve"}).status == 0);
  CHECK(contains(run_mpager({"top", name}).out, "sieve"));
  CHECK(run_mpager({"ctl", name, "memory", "1M"}).status == 0);
  check_verified(process.finish(60s));
  CHECK(run_mpager({"ctl", name, "status"}).status != 0);
  const Outcome replay =
      run_mpager({"sim", folder / "recording", "--policy", "lru", "--capacity", "50%"});
  CHECK_MESSAGE(replay.status == 0, replay.err);
}

TEST_CASE("region library: it exports what the header declares, and nothing else") {
  std::set<std::string> declared;
  std::istringstream header(read_file(source_path("common/include/mpager/mpager.h")));
  for (std::string line; std::getline(header, line);) {
    if (line.starts_with("MPAGER_API ")) {
      line.resize(line.find('('));
      declared.insert(line.substr(line.rfind(' ') + 1) + "@@MPAGER_1");
    }
  }
  std::set<std::string> exported;
  std::istringstream symbols(run({"nm", "-D", "--defined-only", build_path("libmpager.so")}).out);
  for (std::string address, kind, name; symbols >> address >> kind >> name;) {
    if (kind != "A") {
      exported.insert(name);
    }
  }
  CHECK(declared.size() > 10);
  CHECK((exported == declared));
}

TEST_CASE("region library: the manual's examples compile and run") {
  const std::string manual = read_file(source_path("docs/library.md"));
  const auto output_of = [&](const std::string& language, const CommandLine& compiler) {
    const ScratchDir folder;
    const size_t start = manual.find('\n', manual.find("```" + language + "\n"));
    const std::string source = folder / ("example." + language);
    write_file(source, manual.substr(start, manual.find("```", start) - start));
    const std::string build = build_path("");
    const Outcome built =
        run(compiler + CommandLine{"-Wall", "-Wextra", "-Wpedantic", "-Werror", "-I",
                                   source_path("common/include"), source, "-L" + build, "-lmpager",
                                   "-Wl,-rpath," + build, "-o", folder / "example"});
    REQUIRE_MESSAGE(built.status == 0, built.err);
    const CommandLine command{"env", "-C", folder.path(), "./example"};
    const Outcome first = run(command);
    return first.out + first.err + run(command).out;
  };
  CHECK(output_of("c", {"cc", "-std=c99"}) == "visit 1\nvisit 2\n");
  CHECK(output_of("cpp", {"c++", "-std=c++17"}) == "sum 8000000, paged\nsum 8000000, paged\n");
}

TEST_CASE("region library: where run cannot work, the demo says why and pages a region") {
  // As root, so that it asks nobody for a password.
  SKIP_UNLESS(::geteuid() == 0, "the demo would try sudo");
  const Outcome demo =
      run({workload("restricted"), "no-userfaultfd", source_path("docs/examples/demo.sh"),
           build_path("mpager"), build_path("examples/sort_records"), "16"});
  REQUIRE_MESSAGE(demo.status == 0, demo.err);
  for (const char* part : {"FAIL  userfaultfd", "in order and intact", "portable mode."}) {
    CHECK_MESSAGE(contains(demo.out, part), demo.out);
  }
}

}  // namespace
}  // namespace mpager::testing
