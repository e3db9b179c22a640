// `mpager ctl RUN detach`, on runs of every kind.
#include "common/base/error.hpp"
#include "tests/userspace/attach/attachment.hpp"
#include "userspace/control/free_ram.hpp"

namespace mpager::testing {
namespace {

CommandLine named_run(const CommandLine& command, const CommandLine& options = {}) {
  return under_pager(CommandLine{"--quiet", "--memory", "1G", "--name", unique_name()} + options,
                     command);
}

// What `check_ram_suffices` objects to, on a machine that has these files.
std::string shortage_with(const std::map<std::string, std::string>& files,
                          const std::vector<RamChange>& changes) {
  const ScratchDir root;
  for (const auto& [path, text] : files) {
    std::filesystem::create_directories((root.path() / path).parent_path());
    write_file(root / path, text);
  }
  try {
    check_ram_suffices(changes, root.path());
    return "";
  } catch (const Error& error) {
    return error.what();
  }
}

TEST_CASE("detach: a run's program goes on alone, and can be attached again at once") {
  NEEDS_ATTACHING();
  const ScratchDir folder;
  LiveWorkload service(named_run(LiveWorkload::steady(), {"--stats", folder / "stats"}));
  const pid_t program = find_descendant(service.pid(), "steady");
  squeeze();
  require_done(ctl({"detach"}));
  CHECK(!has_userfault_areas(program));
  CHECK_THROWS(find_descendant(service.pid(), "mpager-pager"));
  Attachment attachment(program);
  squeeze("10M");
  attachment.detach();
  service.verify();
  const Stats last(read_file(folder / "stats"));
  CHECK(last["evictions"] > 0);
  CHECK(last["budget_bytes"] == 12 * kMiB);
}

TEST_CASE("detach: a steered run that forks and execs, and that is recorded") {
  NEEDS_PAGING();
  const ScratchDir folder;
  LiveWorkload service(named_run(LiveWorkload::long_lived("churn"),
                                 {"--slowdown", "20%", "--record", folder / "recording"}));
  squeeze("24M");
  require_done(ctl({"detach"}));
  CHECK(!has_userfault_areas(find_descendant(service.pid(), "long_lived")));
  require_done(run_mpager({"sim", folder / "recording", "--policy", "lru", "--capacity", "50%"}));
  CHECK(!service->exits_within(std::chrono::milliseconds(300)));
  service.verify();
}

TEST_CASE("detach: the front of a run still passes signals on, and its death kills nothing") {
  NEEDS_PAGING();
  for (const int signal : {SIGTERM, SIGKILL}) {
    LiveWorkload service(named_run(LiveWorkload::steady("0")));
    const pid_t supervisor = find_descendant(service.pid(), "mpager-super");
    squeeze();
    require_done(ctl({"detach"}));
    ::kill(service.pid(), signal);
    REQUIRE(service->exits_within(kPatience));
    service.release();
    CHECK(eventually([&] { return !is_alive(supervisor); }));
    const Outcome outcome = service->finish();
    CHECK(outcome.status == 128 + signal);
    CHECK(contains(outcome.out, "verified") == (signal == SIGKILL));
  }
}

TEST_CASE("detach: a program that uses the library refuses") {
  const ScratchDir folder;
  const Process program({workload("regions/process"), "control", "any", "file", folder.path()});
  program.await_output("ready");
  const std::string pid = std::to_string(program.pid());
  const Outcome refusal = ctl({"detach"}, pid);
  CHECK(refusal.status == 2);
  CHECK_MESSAGE(contains(refusal.err, "library"), refusal.err);
  require_done(ctl({"status"}, pid));
}

TEST_CASE("detach: paging goes on for as long as the pages would not fit") {
  NEEDS_ATTACHING();
  SKIP_UNLESS(run({"unshare", "--mount", "true"}).status == 0, "there are no mount namespaces");
  const ScratchDir folder;
  write_file(folder / "meminfo", "MemAvailable: 1024 kB\n");
  LiveWorkload service(LiveWorkload::steady());
  Attachment attachment(service.pid(), {"--store", "file"},
                        {"unshare", "--mount", "sh", "-c",
                         R"(mount --bind "$0" /proc/meminfo && exec "$@")", folder / "meminfo"});
  squeeze();
  const Outcome refusal = ctl({"detach"});
  CHECK(refusal.status == 1);
  CHECK_MESSAGE(contains(refusal.err, "the machine has 1"), refusal.err);
  ::kill(attachment->pid(), SIGTERM);
  const uint64_t evictions = live_status()["evictions"];
  CHECK(!attachment->exits_within(std::chrono::milliseconds(300)));
  CHECK(eventually([&] { return live_status()["evictions"] > evictions; }));
  write_file(folder / "meminfo", "MemAvailable: 1048576 kB\n");
  CHECK(contains(attachment.finish(), "as soon as it can"));
  service.verify();
}

TEST_CASE("detach: the pages must fit in each cgroup that their process is in") {
  const std::map<std::string, std::string> files{
      {"proc/meminfo", "MemFree: 1 kB\nMemAvailable:     2 kB\n"},
      {"proc/1/cgroup", "0::/a/b\n"},
      {"proc/2/cgroup", "0::/a\n"},
      {"proc/3/cgroup", "5:cpu:/x\n4:memory:/old\n"},
      {"sys/fs/cgroup/a/memory.max", "1000\n"},
      {"sys/fs/cgroup/a/memory.high", "max\n"},
      {"sys/fs/cgroup/a/memory.current", "900\n"},
      {"sys/fs/cgroup/a/memory.stat", "anon 600\ninactive_file 100\nactive_file 200\n"},
      {"sys/fs/cgroup/a/b/memory.max", "max\n"},
      {"sys/fs/cgroup/memory/old/memory.limit_in_bytes", "500\n"},
      {"sys/fs/cgroup/memory/old/memory.usage_in_bytes", "400\n"}};
  CHECK(shortage_with(files, {{1, 400}, {3, 100}}) == "");
  CHECK(contains(shortage_with(files, {{1, 300}, {2, 101}}), "the cgroup /a has"));
  CHECK(shortage_with(files, {{1, 600}, {2, -200}}) == "");
  CHECK(contains(shortage_with(files, {{1, 600}, {3, -200}}), "the cgroup /a has"));
  CHECK(contains(shortage_with(files, {{3, 101}}), "the cgroup /old has"));
  CHECK(contains(shortage_with(files, {{4, 2049}}), "the machine has"));
}

}  // namespace
}  // namespace mpager::testing
