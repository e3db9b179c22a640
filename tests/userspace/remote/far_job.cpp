#include "tests/userspace/remote/far_job.hpp"

#include <fmt/ranges.h>

#include <algorithm>
#include <csignal>
#include <fstream>

#include "tests/support/process_tree.hpp"

namespace mpager::testing {
namespace {

constexpr std::chrono::seconds kLongestEnding{90};

}  // namespace

FarJob::FarJob(const std::string& url, const JobOptions& options)
    : is_region_(options.mode != "run"), process_(command(url, options)) {}

CommandLine FarJob::command(const std::string& url, const JobOptions& options) const {
  write_file(folder_ / "orders", "");
  const CommandLine prefix = CommandLine{"env"} + options.environment;
  const CommandLine arguments{std::to_string(options.mebibytes), options.contents,
                              folder_ / "orders"};
  if (is_region_) {
    return prefix + CommandLine{workload("regions/remote")} + arguments +
           CommandLine{options.mode, url};
  }
  return prefix + under_pager({"--quiet", "--memory", options.budget, "--store", url, "--stats",
                               folder_ / "stats"},
                              CommandLine{workload("puppet")} + arguments);
}

void FarJob::send(const std::string& order) {
  std::ofstream(folder_ / "orders", std::ios::app) << order << '\n';
  ++orders_;
}

void FarJob::await_done() const { process_.await_output("done " + std::to_string(orders_) + "\n"); }

void FarJob::perform(const std::string& order) {
  send(order);
  await_done();
}

std::string FarJob::errors() const {
  return read_file("/proc/" + std::to_string(process_.pid()) + "/fd/2");
}

std::vector<pid_t> FarJob::processes() const {
  std::vector<pid_t> pids{process_.pid()};
  if (!is_region_) {
    for (const char* name : {"mpager-super", "mpager-pager", "puppet"}) {
      pids.push_back(find_descendant(process_.pid(), name));
    }
  }
  return pids;
}

std::string FarJob::verify() {
  send("end");
  const Outcome outcome = process_.finish(kLongestEnding);
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  CHECK(outcome.out.ends_with("verified\n"));
  const size_t start = outcome.out.find('{');
  statistics_ = is_region_ ? outcome.out.substr(start, outcome.out.rfind('}') + 1 - start)
                           : read_file(folder_ / "stats");
  const Stats stats(statistics_);
  CHECK(stats["pages_written"] > 0);
  CHECK(stats["disk_faults"] > 0);
  return outcome.err;
}

std::string FarJob::check_stopped(const std::vector<std::string>& reasons) {
  send("end");
  const Outcome outcome = process_.finish(kLongestEnding);
  INFO(outcome.err);
  CHECK(outcome.status == (is_region_ ? 128 + SIGBUS : kOwnFailure));
  CHECK(outcome.err.starts_with("mpager:"));
  CHECK(contains_any(outcome.err, reasons));
  CHECK_FALSE(contains(outcome.err, "CORRUPT"));
  CHECK_FALSE(contains(outcome.out, "verified"));
  CHECK(outcome.err.size() < 2000);
  return outcome.err;
}

bool contains_any(const std::string& text, const std::vector<std::string>& parts) {
  return std::ranges::any_of(parts, [&](const std::string& part) { return contains(text, part); });
}

LocalServer::Words page_keys(const LocalServer& server, const std::string& run) {
  return server.ask({"KEYS", "mpager:" + run + ":*"});
}

LocalServer::Words listed_runs(const LocalServer& server) {
  return server.ask({"HKEYS", "mpager:runs"});
}

size_t count_pages(const LocalServer& server, const std::string& run) {
  const char* const script =
      "local total = 0 "
      "for _, key in ipairs(redis.call('KEYS', ARGV[1])) do "
      "  total = total + redis.call('HLEN', key) "
      "end "
      "return total";
  return std::stoul(server.ask({"EVAL", script, "0", "mpager:" + run + ":*"})[0]);
}

size_t for_each_page(const LocalServer& server, const std::string& lua) {
  const std::string script =
      "local total, kept = 0, {} "
      "for _, key in ipairs(redis.call('KEYS', 'mpager:*:*')) do "
      "  for _, field in ipairs(redis.call('HKEYS', key)) do "
      "    local value = redis.call('HGET', key, field) " +
      lua + " end end return total";
  return std::stoul(server.ask({"EVAL", script, "0"})[0]);
}

size_t count_keys(const LocalServer& server) { return std::stoul(server.ask({"DBSIZE"})[0]); }

void check_no_keys(const LocalServer& server) {
  const LocalServer::Words keys = server.ask({"KEYS", "*"});
  CHECK_MESSAGE(keys.empty(), server.address(), " still has ",
                fmt::format("{}", fmt::join(keys, " ")));
}

}  // namespace mpager::testing
