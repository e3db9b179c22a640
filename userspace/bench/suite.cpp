#include "userspace/bench/suite.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstring>

#include "common/base/median.hpp"
#include "userspace/bench/child_process.hpp"
#include "userspace/bench/scenarios/run.hpp"

namespace mpager::bench {
namespace {

static_assert(std::is_trivially_copyable_v<Measurement>);

constexpr int kUnavailableStatus = 77;

// A process for each measurement starts all from the same state, and lets one crash or hang alone.
Measurement measure_in_child(const Scenario& scenario, const Settings& settings) {
  std::vector<std::string> policy;
  if (!settings.policy.empty()) {
    policy = {"--policy", settings.policy};
  }
  std::vector<std::string> arguments;
  const auto append = [&](const std::vector<std::string>& more) {
    arguments.insert(arguments.end(), more.begin(), more.end());
  };
  if (!scenario.run_options.empty()) {
    check_run_works();
    append({"run", "--quiet"});
    append(scenario.run_options);
    append(policy);
    append({"--", own_path()});
  }
  append(
      {"bench", kReaderOption, std::to_string(settings.duration.count()), "--only", scenario.name});
  append(policy);

  const Outcome outcome = invoke_mpager(arguments);
  if (outcome.status == kUnavailableStatus) {
    throw Unavailable(as_reason(outcome.err));
  }
  if (outcome.status != 0 || outcome.out.size() != sizeof(Measurement)) {
    throw Error(explain_failure(outcome));
  }
  Measurement measurement;
  std::memcpy(&measurement, outcome.out.data(), sizeof measurement);
  return measurement;
}

void show_progress(const std::string& text) {
  if (::isatty(STDERR_FILENO) != 0) {
    fmt::print(stderr, "\r\033[K{}", text);
  }
}

// False if the scenario has to be left out.
bool add_round(Result& result, const Plan& plan, Report& report) {
  const auto explain = [&](const char* verdict, const std::exception& cause) {
    show_progress("");
    fmt::print(stderr, "mpager: scenario {} {}: {}\n", result.scenario, verdict, cause.what());
  };
  try {
    const Settings settings{plan.duration.value_or(result.source->group->duration), plan.policy};
    result.rounds.push_back(measure_in_child(*result.source, settings));
    return true;
  } catch (const Unavailable& cause) {
    explain("cannot run here", cause);
  } catch (const std::exception& cause) {
    explain("failed", cause);
    report.failed = true;
  }
  return false;
}

void summarize(Result& result) {
  std::vector<double> touch_rates;
  std::vector<double> fault_rates;
  for (const Measurement& round : result.rounds) {
    touch_rates.push_back(per_second(round.touch_ns.count(), round));
    fault_rates.push_back(per_second(round.usage.faults, round));
    result.touch_ns.merge(round.touch_ns);
  }
  result.touches_per_s = median(touch_rates);
  result.faults_per_s = median(fault_rates);
}

double figure_of(const Result& result, Metric metric) {
  if (metric == Metric::kCpu) {
    return result.per_fault(static_cast<double>(result.usage().cpu_ns)).value_or(0);
  }
  return metric == Metric::kFaults ? result.faults_per_s : result.touches_per_s;
}

void compare_with_baseline(Result& result, const std::vector<Result>& results) {
  const Metric metric = result.source->group->metric;
  const auto baseline = std::ranges::find(results, result.source->baseline, &Result::scenario);
  if (baseline != results.end() && figure_of(*baseline, metric) > 0) {
    result.ratio = figure_of(result, metric) / figure_of(*baseline, metric);
  }
}

}  // namespace

Usage Result::usage() const {
  Usage total;
  for (const Measurement& round : rounds) {
    total.add(round.usage, {});
  }
  return total;
}

std::optional<double> Result::per_fault(double total) const {
  const uint64_t faults = usage().faults;
  return faults == 0 ? std::nullopt : std::optional(total / static_cast<double>(faults));
}

double per_second(uint64_t count, const Measurement& measurement) {
  return static_cast<double>(count) / std::chrono::duration<double>(measurement.elapsed).count();
}

Report run_suite(const std::vector<const Scenario*>& scenarios, const Plan& plan) {
  Report report;
  const auto rounds_of = [&](const Scenario* scenario) {
    return plan.rounds.value_or(scenario->group->rounds);
  };
  unsigned rounds = 0;
  for (const Scenario* scenario : scenarios) {
    report.results.push_back({.scenario = scenario->name, .source = scenario});
    rounds = std::max(rounds, rounds_of(scenario));
  }
  for (unsigned round = 1; round <= rounds; ++round) {
    for (auto result = report.results.begin(); result != report.results.end();) {
      show_progress(fmt::format("round {}/{}: {}", round, rounds, result->scenario));
      const bool stays = round > rounds_of(result->source) || add_round(*result, plan, report);
      result = stays ? result + 1 : report.results.erase(result);
    }
  }
  show_progress("");
  std::ranges::for_each(report.results, summarize);
  for (Result& result : report.results) {
    compare_with_baseline(result, report.results);
  }
  return report;
}

int act_as_reader(const Scenario& scenario, const Settings& settings) {
  // Groups that measure for longer also take longer to set up.
  const auto time_limit =
      std::chrono::seconds(60) + 100 * scenario.group->duration + 3 * settings.duration;
  ::alarm(std::chrono::duration_cast<std::chrono::seconds>(time_limit).count());
  try {
    const Measurement measurement = scenario.measure(settings);
    std::fwrite(&measurement, sizeof measurement, 1, stdout);
    return 0;
  } catch (const Unavailable& cause) {
    fmt::print(stderr, "mpager: {}\n", cause.what());
    return kUnavailableStatus;
  }
}

}  // namespace mpager::bench
