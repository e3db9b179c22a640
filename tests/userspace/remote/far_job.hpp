// The puppet of tests/workloads, with its pages on servers.
#pragma once

#include "tests/userspace/run/checks.hpp"
#include "userspace/bench/servers/local_servers.hpp"

#define NEEDS_SERVERS()                                        \
  NEEDS_PAGING();                                              \
  SKIP_UNLESS(is_installed(::mpager::bench::server_program()), \
              ::mpager::bench::server_program() + " is not installed")

namespace mpager::testing {

using bench::LocalCluster;
using bench::LocalServer;

// For a job that is meant to give up.
inline const std::string kShortTimeout = "MPAGER_STORE_TIMEOUT=1";

struct JobOptions {
  std::string mode = "run";  // or the fault mode of a region
  unsigned mebibytes = 8;
  std::string contents = "noise";
  CommandLine environment;
  std::string budget = "4M";  // a region always has this one
};

// It returns at once, so that several jobs can start side by side.
class FarJob {
 public:
  explicit FarJob(const std::string& url, const JobOptions& options = {});

  Process* operator->() { return &process_; }
  const Process& operator*() const { return process_; }
  void await_ready() const { process_.await_output("ready\n"); }
  // The orders are in puppet.hpp.
  void send(const std::string& order);
  // Throws unless every order so far gets done.
  void await_done() const;
  void perform(const std::string& order);
  // Its standard error so far.
  std::string errors() const;
  // The front, and under `run` the supervisor, the pager and the program.
  std::vector<pid_t> processes() const;

  // Ends it, and checks that its heap was right and had been on the servers. Returns its standard
  // error, since a slow server is named there.
  std::string verify();
  // It must stop before it has read its heap, with a message that holds one of these parts.
  // Returns the message.
  std::string check_stopped(const std::vector<std::string>& reasons);
  // After `verify`.
  const std::string& statistics() const { return statistics_; }

 private:
  CommandLine command(const std::string& url, const JobOptions& options) const;

  ScratchDir folder_;
  bool is_region_;
  Process process_;
  size_t orders_ = 0;
  std::string statistics_;
};

bool contains_any(const std::string& text, const std::vector<std::string>& parts);

// The hashes that hold pages: those of one run, or of all.
LocalServer::Words page_keys(const LocalServer& server, const std::string& run = "*");
// The fields of mpager:runs.
LocalServer::Words listed_runs(const LocalServer& server);
size_t count_pages(const LocalServer& server, const std::string& run = "*");
// Runs Lua for each stored page, with `key`, `field` and `value` set, and returns `total`, which
// starts at 0. The table `kept` lasts from page to page.
size_t for_each_page(const LocalServer& server, const std::string& lua);
size_t count_keys(const LocalServer& server);
void check_no_keys(const LocalServer& server);

}  // namespace mpager::testing
