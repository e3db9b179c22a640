// `mpager attach`: what it pages, how it ends, and what it refuses.
#include <sys/ptrace.h>

#include <thread>

#include "tests/userspace/attach/attachment.hpp"

namespace mpager::testing {
namespace {

std::string proc_text(pid_t pid, const std::string& name) {
  return read_file("/proc/" + std::to_string(pid) + "/" + name);
}

bool is_stopped(pid_t pid) { return contains(proc_text(pid, "status"), "State:\tT"); }

// The pid that the `family` case has printed.
pid_t child_named(LiveWorkload& family, const std::string& name) {
  family->await_output(name + " ");
  const std::string output = family->output();
  return std::stoi(output.substr(output.find(name + " ") + name.size()));
}

pid_t add_younger_child(LiveWorkload& family) {
  ::kill(family.pid(), SIGUSR1);
  const pid_t child = child_named(family, "younger");
  REQUIRE(eventually([&] { return ctl({"status"}, std::to_string(child)).status == 0; }));
  return child;
}

void check_refused_unchanged(LiveWorkload& service, const CommandLine& options,
                             const std::string& cause) {
  const std::string maps = proc_text(service.pid(), "maps");
  check_own_failure(run(Attachment::command(service.pid(), options)), {cause});
  CHECK(proc_text(service.pid(), "maps") == maps);
  CHECK(!is_stopped(service.pid()));
}

TEST_CASE("attach: memory stays right through a squeeze and a detachment, with each store") {
  NEEDS_ATTACHING();
  LiveWorkload service(LiveWorkload::steady());
  for (const char* store : {"tiered", "file"}) {
    Attachment attachment(service.pid(), {"--store", store});
    squeeze();
    CHECK(memory_of_tree(service.pid()) < 24 * kMiB);
    CHECK(contains(ctl({"status"}, std::to_string(service.pid())).out, "steady"));
    CHECK(contains(run_mpager({"list"}).out, unique_name()));
    REQUIRE(eventually([] { return live_status()["pages_read"] > 0; }));
    require_done(ctl({"detach"}));
    CHECK(!has_userfault_areas(service.pid()));
    CHECK(memory_of_tree(service.pid()) >= 48 * kMiB);
    const std::string told = attachment.finish();
    CHECK_MESSAGE(told.starts_with("mpager: attached to process"), told);
    CHECK(contains(told, "RAM saved"));
    check_really_paged(attachment.stats());
  }
  service.verify();
}

TEST_CASE("attach: it ends with the process, and leaves a whole recording") {
  NEEDS_ATTACHING();
  const ScratchDir folder;
  LiveWorkload service(LiveWorkload::steady());
  Attachment attachment(service.pid(), {"--quiet", "--record", folder / "recording"});
  squeeze();
  service.verify();
  CHECK(attachment.finish() == "");
  check_really_paged(attachment.stats());
  require_done(run_mpager({"sim", folder / "recording", "--policy", "lru", "--capacity", "50%"}));
}

TEST_CASE("attach: it brings the process down to its budget, or detaches if the store cannot") {
  NEEDS_ATTACHING();
  LiveWorkload service(LiveWorkload::steady());
  const std::string pid = std::to_string(service.pid());
  check_own_failure(run_mpager({"attach", "--memory", "4M", "--store", "compressed", pid}),
                    {"cannot be held to", "is detached again"});
  CHECK(!has_userfault_areas(service.pid()));
  Attachment attachment(service.pid(), {"--memory", "12M"});
  CHECK(eventually([] { return live_status()["budget_bytes"] == 12 * kMiB; }));
  CHECK(memory_of_tree(service.pid()) < 24 * kMiB);
  attachment.detach();
  service.verify();
}

TEST_CASE("attach: threads, forks and execs go on throughout") {
  NEEDS_ATTACHING();
  LiveWorkload service(LiveWorkload::long_lived("churn"));
  for (int round = 0; round < 2; ++round) {
    Attachment attachment(service.pid());
    squeeze("24M");
    CHECK(eventually([] { return live_status()["processes_managed"] > 3; }));
    attachment.detach();
  }
  service.verify();
}

TEST_CASE("attach: calls that are waiting go on waiting") {
  NEEDS_ATTACHING();
  LiveWorkload service(LiveWorkload::long_lived("waits"));
  Attachment attachment(service.pid());
  squeeze();
  attachment.detach();
  service.verify();
}

TEST_CASE("attach: a stopped process is paged, and stays stopped") {
  NEEDS_ATTACHING();
  LiveWorkload service(LiveWorkload::steady());
  ::kill(service.pid(), SIGSTOP);
  REQUIRE(eventually([&] { return is_stopped(service.pid()); }));
  Attachment attachment(service.pid());
  squeeze();
  attachment.detach();
  CHECK(is_stopped(service.pid()));
  ::kill(service.pid(), SIGCONT);
  service.verify();
}

TEST_CASE("attach: later children are paged and outlast their parent, and earlier ones are not") {
  NEEDS_ATTACHING();
  LiveWorkload family(LiveWorkload::long_lived("family"));
  const pid_t elder = child_named(family, "elder");
  Attachment attachment(family.pid());
  squeeze();
  const pid_t younger = add_younger_child(family);
  CHECK(ctl({"status"}, std::to_string(elder)).status != 0);
  CHECK(!has_userfault_areas(elder));
  ::kill(family.pid(), SIGKILL);
  CHECK(!attachment->exits_within(std::chrono::seconds(1)));
  require_done(ctl({"status"}, std::to_string(younger)));
  family.release();
  attachment.finish();
  for (const char* line : {"elder verified", "younger verified"}) {
    CHECK(eventually([&] { return contains(family->output(), line); }));
  }
}

TEST_CASE("attach: a signal to the front detaches") {
  NEEDS_ATTACHING();
  LiveWorkload service(LiveWorkload::steady("0"));
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    CAPTURE(signal);
    Attachment attachment(service.pid(), {}, {"env", "--default-signal"});
    squeeze();
    ::kill(attachment->pid(), signal);
    attachment.finish();
    CHECK(!has_userfault_areas(service.pid()));
    CHECK(attachment.stats()["evictions"] > 0);
  }
  service.verify();
}

TEST_CASE("attach: killing the front or the supervisor detaches") {
  NEEDS_ATTACHING();
  LiveWorkload service(LiveWorkload::steady());
  for (const bool kills_front : {true, false}) {
    Attachment attachment(service.pid());
    squeeze();
    const pid_t supervisor = find_descendant(attachment->pid(), "mpager-super");
    ::kill(kills_front ? -attachment->pid() : supervisor, SIGKILL);
    CHECK(attachment->finish(kPatience).status == (kills_front ? 128 + SIGKILL : 0));
    REQUIRE(eventually([&] { return !is_alive(supervisor); }));
    CHECK(!has_userfault_areas(service.pid()));
  }
  service.verify();
}

TEST_CASE("attach: the front may be killed at any moment of its start") {
  NEEDS_ATTACHING();
  LiveWorkload service(LiveWorkload::steady());
  for (int delay_ms = 0; delay_ms < 100; delay_ms += 2 + delay_ms / 3) {
    {
      const Process front(Attachment::command(service.pid(), {"--memory", "12M"}));
      std::this_thread::sleep_for(std::chrono::milliseconds(delay_ms));
    }
    REQUIRE(eventually([] { return contains(ctl({"status"}).err, "there is no run"); }));
  }
  CHECK(eventually([&] { return !has_userfault_areas(service.pid()); }));
  service.verify();
}

TEST_CASE("attach: if the pager is killed, the paged processes are stopped, and no others") {
  NEEDS_ATTACHING();
  LiveWorkload family(LiveWorkload::long_lived("family"));
  Attachment attachment(family.pid());
  squeeze();
  const pid_t younger = add_younger_child(family);
  const pid_t supervisor = find_descendant(attachment->pid(), "mpager-super");
  ::kill(find_descendant(supervisor, "mpager-pager"), SIGKILL);
  check_own_failure(attachment->finish(kPatience), {"the pager was killed", "was stopped"});
  CHECK(eventually([&] { return !is_alive(younger) && !is_alive(supervisor); }));
  family.release();
  CHECK(eventually([&] { return contains(family->output(), "elder verified"); }));
  const Outcome outcome = family->finish(kPatience);
  CHECK(outcome.status == 128 + SIGKILL);
  CHECK(outcome.err == "");
}

TEST_CASE("attach: it refuses what is no process, and mpager's own") {
  const auto attach = [](pid_t pid) { return run(Attachment::command(pid)); };
  check_own_failure(attach(INT32_MAX), {"there is no process"});
  check_own_failure(attach(0), {"PROCESS"});
  std::jthread([&] { check_own_failure(attach(::gettid()), {"is a thread"}); }).join();
  if (contains(proc_text(2, "status"), "Kthread:\t1")) {
    check_own_failure(attach(2), {"kernel thread"});
  }
  const Process ended({"true"});
  REQUIRE(ended.exits_within(kPatience));
  check_own_failure(attach(ended.pid()), {"has ended"});
  check_own_failure(run({"sh", "-c", "exec \"$0\" attach $$", build_path("mpager")}),
                    {"part of mpager"});
}

TEST_CASE("attach: a refusal leaves the process as it was") {
  NEEDS_ATTACHING();
  LiveWorkload service(LiveWorkload::steady("0"));
  check_refused_unchanged(service, {"--strict"}, "--strict");
  check_refused_unchanged(service, {"--policy", "none-such"}, "none-such");
  check_refused_unchanged(service, {"--stats", "/none/such"}, "statistics");
  check_refused_unchanged(service, {"--user", "nobody"}, "trace");
  // A tracer lets go when its thread ends.
  std::jthread([&] {
    CHECK(::ptrace(PTRACE_SEIZE, service.pid(), 0, 0) == 0);
    check_refused_unchanged(service, {}, "is tracing it");
  }).join();
  {
    Attachment attachment(service.pid());
    squeeze();
    check_refused_unchanged(service, {}, "another run is named");
    check_own_failure(run_mpager({"attach", std::to_string(service.pid())}), {"already"});
    const pid_t pager = find_descendant(attachment->pid(), "mpager-pager");
    check_own_failure(run_mpager({"attach", std::to_string(pager)}), {"part of mpager"});
    attachment.detach();
  }
  service.verify();

  LiveWorkload filtered(LiveWorkload::long_lived("filtered"));
  check_refused_unchanged(filtered, {}, "seccomp");
  filtered.verify();
}

}  // namespace
}  // namespace mpager::testing
