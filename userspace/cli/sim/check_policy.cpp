#include <fmt/format.h>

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

int check_policy(Arguments& arguments) {
  std::string spec;
  arguments.text({"policy", kPolicy, "A plugin's path or a policy's name, with any :key=value",
                  Arguments::kRequired},
                 spec);
  return arguments.parse_then([&] { return check(spec); });
}

const Registration kCheckPolicy(
    {.name = "check-policy",
     .summary = "Drive a policy through the plugin ABI and explain its faults",
     .example = "mpager check-policy ./mine.so",
     .run = check_policy});

}  // namespace
}  // namespace mpager::cli
