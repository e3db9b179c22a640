#include <fmt/format.h>

#include <optional>

#include "userspace/cli/command.hpp"
#include "userspace/launcher/front.hpp"
#include "userspace/os/proc/memory_limit.hpp"
#include "userspace/os/proc/proc_file.hpp"
#include "userspace/pager/steering.hpp"

namespace mpager::cli {
namespace {

using Typed = std::optional<std::string>;

Offer offer_stores(const Cursor& /*at*/) { return {.words = store_kinds()}; }

// What `run` and `attach` both take.
class PagingArguments {
 public:
  PagingArguments(Arguments& arguments, const char* help_on_user);
  PagingArguments(const PagingArguments&) = delete;
  PagingArguments& operator=(const PagingArguments&) = delete;

  // Once they are parsed. A share is one of that process's limit, by default this one's.
  const RunOptions& resolve(pid_t pid = 0);

  RunOptions options{.store = {.directory = default_store_directory(), .kind = "tiered"}};

 private:
  Typed memory_;
  Typed slowdown_;
  Typed floor_;
  Typed policy_;
  std::string prefetch_ = "on";
  bool no_direct_ = false;
};

PagingArguments::PagingArguments(Arguments& arguments, const char* help_on_user) {
  const auto into = [](Typed& target) {
    return [&target](const std::string& text) { target = text; };
  };
  arguments.value({"--slowdown", "N%",
                   "Give back RAM while the job waits at most this share of the time; 5% if there "
                   "is no --memory"},
                  into(slowdown_));
  arguments.value({"--memory", "SIZE", "The most RAM for the whole job: such as 1.5G, 50% or auto"},
                  into(memory_));
  arguments.value({"--min-memory", "SIZE", "RAM that --slowdown leaves the job"}, into(floor_));
  arguments.value(
      {"--policy", kLivePolicy,
       fmt::format("What to evict: by default {}, or {} with a slowdown; see 'mpager policies'",
                   kDefaultPolicy, kSteeredPolicy)},
      into(policy_));
  arguments.choice({"--prefetch", "", "Read pages before they are touched"}, prefetch_,
                   {"on", "off"});
  arguments.text({"--store",
                  {"file|compressed|tiered|URL", offer_stores},
                  "Where evicted pages go: a file, compressed RAM, the cheaper of the two, or "
                  "servers at valkey://HOST:PORT[,HOST:PORT...]"},
                 options.store.kind);
  arguments.text({"--store-dir", kFolder, "Folder for the store; also $MPAGER_STORE_DIR"},
                 options.store.directory);
  arguments.flag("--no-direct", no_direct_, "Let the kernel cache the store");
  arguments.text({"--name", "NAME", "A name for 'mpager ctl' and 'mpager top'"}, options.name);
  arguments.text({"--record", kFile, "Record what the policy sees, for 'mpager sim'"},
                 options.pager.record_path);
  arguments.text({"--stats", kFile, "Write statistics there as JSON"}, options.stats_path);
  arguments.text({"--user", kUser, help_on_user}, options.user);
  arguments.flag("--quiet", options.is_quiet, "Print no summary, and no advice on the budget");
}

const RunOptions& PagingArguments::resolve(pid_t pid) {
  const uint64_t limit = memory_limit("/", pid);
  options.pager.budget_bytes = parse_budget(memory_.value_or("auto"), limit);
  options.slowdown = slowdown_ ? parse_slowdown(*slowdown_) : memory_ ? 0 : kDefaultSlowdown;
  options.floor_bytes = floor_ ? parse_budget(*floor_, limit) : 0;
  if (floor_ && options.slowdown == 0) {
    throw InputError("--min-memory is a floor for --slowdown; give that too, or leave it out");
  }
  options.pager.policy = policy_.value_or(options.slowdown > 0 ? kSteeredPolicy : kDefaultPolicy);
  options.pager.prefetches = prefetch_ == "on";
  options.store.direct = !no_direct_;
  options.store.password = take_store_password();
  return options;
}

int run(Arguments& arguments) {
  PagingArguments paging(arguments, "Run as this user; by default, whoever typed sudo");
  arguments.flag("--strict", paging.options.is_strict,
                 "Stop with an error if a program escapes the budget");
  arguments.rest({"COMMAND", "ARG", "The program and its arguments", Arguments::kRequired},
                 paging.options.command);
  return arguments.parse_then([&] { return run_under_pager(paging.resolve()); });
}

Offer offer_pids(const Cursor& /*at*/) {
  Offer offer;
  for (const pid_t pid : numbered_entries("/proc")) {
    offer.words.push_back(std::to_string(pid));
  }
  return offer;
}

// It has no --strict, which would kill a service that was running well.
int attach(Arguments& arguments) {
  PagingArguments paging(arguments, "Page as this user, who must be allowed to trace the process");
  pid_t pid = 0;
  arguments.value(
      {"PROCESS", {"PID", offer_pids}, "The process to page", Arguments::kRequired},
      [&](const std::string& text) { pid = static_cast<pid_t>(parse_whole(text, 1, INT32_MAX)); });
  return arguments.parse_then([&] { return attach_pager(paging.resolve(pid), pid); });
}

const Registration kRunCommand({
    .name = "run",
    .summary = "Run a program in less RAM",
    .example = "mpager run --name db -- redis-server",
    .run = run,
    .input_error_status = protocol::kFailureStatus,
    .failure_status = protocol::kFailureStatus,
});

const Registration kAttachCommand({
    .name = "attach",
    .summary = "Page a process that is already running, until Ctrl-C or 'mpager ctl RUN detach'",
    .example = "sudo mpager attach --name db $(pidof redis-server)",
    .run = attach,
    .input_error_status = protocol::kFailureStatus,
    .failure_status = protocol::kFailureStatus,
});

}  // namespace
}  // namespace mpager::cli
