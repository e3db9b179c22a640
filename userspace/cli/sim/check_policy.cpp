#include <fmt/format.h>

#include <memory>

#include "sim/check/policy_check.hpp"
#include "userspace/cli/command.hpp"

namespace mpager::cli {
namespace {

int check(const std::string& spec) {
  size_t failures = 0;
  sim::check_policy(spec, [&](const sim::Finding& finding) {
    const char* const verdict = !finding.violation.empty() ? "FAILED"
                                : finding.skipped          ? "skipped"
                                                           : "ok";
    fmt::print("{:8} {}\n", verdict, finding.drill);
    if (!finding.violation.empty()) {
      fmt::print("{0:8} What happened: {1}.\n{0:8} The rule: {2}\n", "", finding.violation,
                 finding.rule);
      ++failures;
    }
    std::fflush(stdout);
  });
  fmt::print("'{}' {} the contract.\n", spec, failures == 0 ? "keeps" : "breaks");
  return failures == 0 ? 0 : 1;
}

Action declare(Arguments& arguments) {
  const auto spec = std::make_shared<std::string>();
  arguments.text({"policy", "SPEC", "A plugin's path or a policy's name, with any :key=value",
                  Arguments::kRequired},
                 *spec);
  return [spec] { return check(*spec); };
}

const Registration kCheckPolicy(
    {.name = "check-policy",
     .summary = "Drive a policy through the plugin ABI and explain its faults",
     .example = "mpager check-policy ./mine.so",
     .declare = declare});

}  // namespace
}  // namespace mpager::cli
