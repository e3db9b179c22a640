#include "userspace/bench/suite.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <numeric>

#include "common/base/median.hpp"
#include "common/policy/policy_spec.hpp"
#include "userspace/bench/child_process.hpp"
#include "userspace/bench/disturbance.hpp"
#include "userspace/bench/servers/local_servers.hpp"

namespace mpager::bench {
namespace {

using namespace std::chrono_literals;
using std::chrono::milliseconds;

constexpr unsigned kQuickRounds = 2;

std::vector<const Scenario*> scenarios_of(const Plan& plan) {
  const std::string usual = plan.is_quick ? kMainGroup : "default";
  return choose_scenarios((plan.only.empty() ? usual : plan.only) +
                          (plan.adds_large ? std::string(",") + kLargeGroup : ""));
}

milliseconds duration_of(const Plan& plan, milliseconds quick, milliseconds usual) {
  if (plan.seconds) {
    return std::chrono::round<milliseconds>(std::chrono::duration<double>(*plan.seconds));
  }
  return plan.is_quick ? quick : usual;
}

Measurement measure_in_child(const Scenario& scenario, const Plan& plan,
                             const std::string& url = "") {
  static_assert(std::is_trivially_copyable_v<Measurement>);
  std::vector<std::string> run_options = scenario.run_options;
  std::vector<std::string> bench_options{"--only", scenario.name};
  if (!run_options.empty()) {
    check_run_works();
  }
  if (!url.empty()) {
    bench_options.insert(bench_options.end(), {kServerOption, url});
    if (!run_options.empty()) {
      run_options.insert(run_options.end(), {"--store", url});
    }
  }
  Measurement measurement;
  run_child(run_options, bench_options,
            {duration_of(plan, 250ms, scenario.group->duration), plan.policy},
            std::as_writable_bytes(std::span(&measurement, 1)));
  return measurement;
}

Measurement measure_on_cluster(const Scenario& scenario, const Plan& plan) {
  const LocalCluster cluster(scenario.servers);
  Measurement measurement = measure_in_child(scenario, plan, cluster.url());
  // The run has removed its keys by now, so only the peaks are left to see.
  std::vector<double> peaks;
  for (const LocalServer& node : cluster.nodes) {
    peaks.push_back(std::stod(node.info("used_memory_peak")));
  }
  measurement.server_bytes = std::accumulate(peaks.begin(), peaks.end(), 0.0);
  const double mean = measurement.server_bytes / scenario.servers;
  measurement.fullest_node = std::ranges::max(peaks) / mean;
  measurement.emptiest_node = std::ranges::min(peaks) / mean;
  return measurement;
}

Measurement measure_once(const Scenario& scenario, const Plan& plan) {
  if (scenario.servers == 0) {
    return measure_in_child(scenario, plan);
  }
  try {
    return scenario.servers == 1 ? measure_in_child(scenario, plan, LocalServer().url())
                                 : measure_on_cluster(scenario, plan);
  } catch (const ServerNotInstalled& cause) {
    throw Unavailable(cause.what());
  }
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
    result.rounds.push_back(measure_once(*result.source, plan));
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
    touch_rates.push_back(round.per_second(round.touches()));
    fault_rates.push_back(round.per_second(round.usage.faults));
    result.total.merge(round);
  }
  result.touches_per_s = median(touch_rates);
  result.faults_per_s = median(fault_rates);
}

double figure_of(const Result& result, Metric metric) {
  if (metric == Metric::kCpu) {
    return result.total.per_fault(result.total.usage.cpu_ns).value_or(0);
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

Report run_suite(const std::vector<const Scenario*>& scenarios, const Plan& plan) {
  Report report;
  const auto rounds_of = [&](const Scenario* scenario) {
    return plan.rounds.value_or(plan.is_quick ? kQuickRounds : scenario->group->rounds);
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

}  // namespace

std::vector<Rows> Report::by_group() const {
  std::vector<Rows> groups;
  for (const Result& result : results) {
    const auto found = std::ranges::find(groups, result.source->group,
                                         [](const Rows& rows) { return rows[0]->source->group; });
    (found != groups.end() ? *found : groups.emplace_back()).push_back(&result);
  }
  return groups;
}

Report measure(const Plan& plan) {
  if (!plan.policy.empty() && !is_live(*parse_policy_spec(plan.policy).policy)) {
    throw InputError(fmt::format("the policy '{}' runs in the simulator only", plan.policy));
  }
  Report report = plan.is_disturbance ? Report{measure_disturbance(duration_of(plan, 3s, 15s))}
                                      : run_suite(scenarios_of(plan), plan);
  if (report.results.empty()) {
    throw Error("no scenario was measured");
  }
  return report;
}

int measure_as_child(const Plan& plan, milliseconds duration) {
  if (plan.is_disturbance) {
    measure_disturbance_as_child(duration);
    return 0;
  }
  const std::vector<const Scenario*> scenarios = scenarios_of(plan);
  if (scenarios.size() != 1) {
    throw InputError(fmt::format("{} needs --only with one scenario", kChildOption));
  }
  const Scenario& scenario = *scenarios.front();
  // Groups that measure for longer also take longer to set up.
  const auto time_limit = 60s + 100 * scenario.group->duration + 3 * duration;
  ::alarm(std::chrono::duration_cast<std::chrono::seconds>(time_limit).count());
  try {
    const Measurement measurement = scenario.measure({duration, plan.policy, plan.server_url});
    std::fwrite(&measurement, sizeof measurement, 1, stdout);
    return 0;
  } catch (const Unavailable& cause) {
    fmt::print(stderr, "mpager: {}\n", cause.what());
    return kUnavailableStatus;
  }
}

}  // namespace mpager::bench
