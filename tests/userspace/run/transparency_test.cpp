// Neither a program nor a debugger can tell that memory is paged.
#include <csignal>
#include <cstring>
#include <list>
#include <set>
#include <sstream>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/case_checks.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

void check_cases(const std::string& program, std::initializer_list<const char*> names,
                 const CommandLine& start = {}) {
  for (const char* name : names) {
    check_within_budget(start + CommandLine{workload(program), name});
  }
}

TEST_CASE("run discards: raw guards") { check_cases("discards", {"raw"}); }
TEST_CASE("run discards: process_madvise") { check_cases("discards", {"vectored"}); }
TEST_CASE("run discards: io_uring") { check_cases("discards", {"io-uring"}); }
TEST_CASE("run discards: a raw SHM_REMAP") { check_cases("discards", {"raw-shm-remap"}); }

TEST_CASE("run protection: read-only and closed pages leave RAM") {
  check_cases("protection", {"read-only", "no-access"});
}
TEST_CASE("run protection: changes of protection, and writes, beside eviction") {
  check_cases("protection", {"toggle"});
}

TEST_CASE("run hidden memory: a second C library") { check_cases("isolation", {"second-libc"}); }
TEST_CASE("run hidden memory: static arrays keep the budget from the start") {
  check_cases("static_arrays", {"global", "local"});
}

TEST_CASE("run own userfaultfd: a range keeps its contents") {
  check_cases("own_faults", {"contents"});
}
TEST_CASE("run own userfaultfd: only pages that were never touched fault") {
  check_cases("own_faults", {"untouched", "untouched-and-shared"});
}

// With restartable sequences the kernel touches a thread's record at every switch.
const CommandLine kWithoutRseq{"env", "GLIBC_TUNABLES=glibc.pthread.rseq=0"};

TEST_CASE("run futexes: thousands of robust mutexes") {
  check_cases("futexes", {"robust", "robust-beyond-budget"});
}
TEST_CASE("run futexes: a signal to the waiter of a priority-inheritance mutex") {
  check_cases("futexes", {"pi-signal"});
}
TEST_CASE("run futexes: FUTEX_WAKE_OP and FUTEX_LOCK_PI on absent pages") {
  check_cases("futexes", {"wake-op", "lock-pi", "after-guards", "between-guards", "bad-words"});
}
TEST_CASE("run futexes: joining 400 threads on stacks of the program's own") {
  check_cases("futexes", {"own-stacks"}, kWithoutRseq);
}
TEST_CASE("run futexes: joining a main thread with much thread-local data") {
  check_cases("large_tls", {"pthread-exit", "raw-exit"}, kWithoutRseq);
}

TEST_CASE("run early threads: the program is paged") { check_cases("early_start", {"heap"}); }
TEST_CASE("run early threads: 300 starts out of 300") {
  NEEDS_PAGING();
  PagedProcess paged({"--strict", "--memory", "256M"}, {workload("early_start"), "often"});
  check_verified(paged->finish(kCaseLimit));
  CHECK(paged.stats()["processes_managed"] > 300);
}

TEST_CASE("run solitude: one thread, and no child") { check_cases("solitude", {"alone"}); }
TEST_CASE("run solitude: the loader's error and the limits stay the program's") {
  check_cases("solitude", {"loader-error", "vfork-limit"});
}
TEST_CASE("run solitude: a signal stack, and a child's own thread storage") {
  check_cases("solitude", {"exec-in-handler", "own-storage"});
}
TEST_CASE("run solitude: a subreaper has only its own children") {
  check_cases("solitude", {"subreaper"});
}
TEST_CASE("run solitude: so has the init of a PID namespace") {
  NEEDS_NAMESPACES();
  check_cases("solitude", {"fork-init"});
  check_cases("solitude", {"init"}, {"unshare", "-pf"});
}
TEST_CASE("run solitude: a program's file can be written as soon as it has ended") {
  check_cases("solitude", {"overwrite-program"});
}

TEST_CASE("run solitude: no agent outlives its program") {
  NEEDS_PAGING();
  const std::pair<std::string, int> endings[] = {{"exit-on-signal", SIGUSR1},
                                                 {"exec-on-signal", SIGUSR1},
                                                 {"raw-exec-on-signal", SIGUSR1},
                                                 {"exit-on-signal", SIGKILL}};
  for (const auto& ending : endings) {
    INFO(ending.first, " after signal ", ending.second);
    // The run goes on, so that its own end is not what ends the agent.
    PagedProcess paged(kSmallBudget,
                       {"sh", "-c", R"("$0" "$1"; sleep 600)", workload("solitude"), ending.first});
    paged->await_output("ready");
    const pid_t program = find_descendant(paged->pid(), "solitude");
    const pid_t agent = find_agent(paged->pid(), program);
    REQUIRE(::kill(program, ending.second) == 0);
    CHECK(eventually([&] { return !is_alive(agent); }));
    CHECK_FALSE(paged->exits_within(0ms));
  }
}

// Several at once, since the stop must find a process in the middle of its start.
TEST_CASE("run solitude: a suspended shell loop is no escape") {
  NEEDS_PAGING();
  const ScratchDir folder;
  const char* const loop = R"(echo ready; until test -e "$0"; do /bin/true; done; echo verified)";
  std::list<Process> jobs;
  while (jobs.size() < 8) {
    const Process& job = jobs.emplace_back(CommandLine{"env", "--default-signal=TSTP"} +
                                           under_pager({"--quiet", "--strict", "--memory", "16M"},
                                                       {"sh", "-c", loop, folder / "end"}));
    job.await_output("ready");
    REQUIRE(::kill(-job.pid(), SIGTSTP) == 0);
  }
  write_file(folder / "end", "");
  CHECK_FALSE(jobs.back().exits_within(3500ms));
  for (Process& job : jobs) {
    ::kill(-job.pid(), SIGCONT);
    check_verified(job.finish(kCaseLimit));
  }
}

TEST_CASE("run inspection: pagemap shows evicted pages") {
  check_cases("inspection", {"pagemap", "pagemap-scan"});
}
TEST_CASE("run inspection: /proc/self/mem on pages never touched") {
  check_cases("inspection", {"proc-mem-untouched"});
}
TEST_CASE("run inspection: /proc/self/mem on evicted pages") {
  check_cases("inspection", {"proc-mem-evicted"});
}

// What tests/workloads/inspection.cpp leaves for a dump to hold.
constexpr uint64_t kSoughtTag = 0x50f6e7;
constexpr size_t kSoughtPages = 4096;

size_t sought_pages_in(const std::filesystem::path& file) {
  const std::string dump = read_file(file);
  std::set<uint64_t> found;
  for (size_t offset = 0; offset + kPageBytes <= dump.size(); offset += kPageBytes) {
    uint64_t words[kPageBytes / sizeof(uint64_t)];
    std::memcpy(words, &dump[offset], sizeof words);
    bool is_whole = words[0] >> 32 == kSoughtTag;
    for (size_t word = 0; is_whole && word < std::size(words); ++word) {
      is_whole = words[word] == words[0] + word;
    }
    if (is_whole) {
      found.insert(words[0]);
    }
  }
  return found.size();
}

void check_core(const CommandLine& start, const char* name, int signal) {
  INFO(std::string(start.empty() ? "native " : "paged "), std::string(name));
  const ScratchDir folder;
  const CommandLine crash{"sh",
                          "-c",
                          R"(cd "$0" && ulimit -c unlimited && exec "$@")",
                          folder.path(),
                          workload("inspection"),
                          name};
  const Outcome outcome = Process(start + crash).finish(kCaseLimit);
  CHECK_MESSAGE(outcome.status == 128 + signal, outcome.err);
  size_t pages = 0;
  for (const auto& core : std::filesystem::directory_iterator(folder.path())) {
    pages += sought_pages_in(core.path());
  }
  CHECK(pages == kSoughtPages);
}

TEST_CASE("run inspection: a core dump holds evicted pages") {
  NEEDS_PAGING();
  const std::string pattern = read_file("/proc/sys/kernel/core_pattern");
  SKIP_UNLESS(pattern.size() > 1 && pattern.find_first_of("|@/") == std::string::npos &&
                  run({"sh", "-c", "ulimit -c unlimited"}).status == 0,
              "core dumps do not go to a file in the working folder");
  const CommandLine pager = under_pager(kSmallBudget + CommandLine{"--quiet"}, {});
  check_core({}, "abort", SIGABRT);
  check_core(pager, "abort", SIGABRT);
  check_core(pager, "crash", SIGSEGV);
}

void check_debugger(const CommandLine& start) {
  INFO(std::string(start.empty() ? "native" : "paged"));
  const ScratchDir folder;
  HeldInput input;
  Process program(start + input.feeding({workload("inspection"), "await-debugger"}));
  program.await_output("ready");
  std::string pid;
  std::string range;
  std::istringstream output(program.output());
  std::getline(output >> pid, range);
  CommandLine gdb{"gdb", "-batch", "-nx", "-readnever", "-iex", "set debuginfod enabled off"};
  // A read can fail until the pages are back.
  for (int tries = 0; tries < 20; ++tries) {
    gdb = gdb + CommandLine{"-ex", "dump binary memory " + folder / "dump" + range, "-ex",
                            "shell test -s " + folder / "dump" + " || sleep 1"};
  }
  const Outcome debugger = Process(gdb + CommandLine{"-p", pid}).finish(kCaseLimit);
  CHECK_MESSAGE(sought_pages_in(folder / "dump") == kSoughtPages, debugger.err);
  input.end();
  check_verified(program.finish(kCaseLimit));
}

TEST_CASE("run inspection: gdb sees evicted pages") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("gdb"), "gdb is not installed");
  check_debugger({});
  check_debugger(under_pager(kSmallBudget + CommandLine{"--quiet"}, {}));
}

}  // namespace
}  // namespace mpager::testing
