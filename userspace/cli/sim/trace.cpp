#include <fmt/format.h>

#include <memory>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "common/trace/convert.hpp"
#include "sim/analysis/diffuse.hpp"
#include "sim/output/trace_facts.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/cli/sim/trace_arguments.hpp"

namespace mpager::cli {
namespace {

struct Input {
  void declare(Arguments& arguments, const char* name) {
    arguments.text(
        {name, "FILE", "A trace, plain or compressed; - is standard input", Arguments::kRequired},
        path);
    reading.declare(arguments);
  }

  std::unique_ptr<trace::TraceReader> open() const { return reading.open(path); }

  std::string path;
  TraceArguments reading;
};

Action declare_info(Arguments& arguments) {
  struct Given : Input {
    bool json = false;
  };
  const auto given = std::make_shared<Given>();
  given->declare(arguments, "trace");
  arguments.flag("--json", given->json, "Print JSON");
  return [given] {
    const auto reader = given->open();
    const sim::Row facts = sim::describe_trace(*reader);
    fmt::print("{}", given->json ? sim::json_object(facts) : sim::text_list(facts));
    return 0;
  };
}

Action declare_convert(Arguments& arguments) {
  struct Given : Input {
    std::string output;
    std::string format = "auto";
  };
  const auto given = std::make_shared<Given>();
  given->declare(arguments, "in");
  arguments.text({"out", "FILE", "Compressed if it ends in .gz, .xz or .zst; - is standard output",
                  Arguments::kRequired},
                 given->output);
  arguments.text({"--to", "F", fmt::format("{}; auto goes by the name", trace::kWritableFormats)},
                 given->format);
  return [given] {
    const auto reader = given->open();
    trace::convert(*reader, given->output, given->format);
    if (reader->has_string_ids()) {
      fmt::print(stderr, "mpager: the strings are numbered from 0, in order of appearance\n");
    }
    return 0;
  };
}

Action declare_curve(Arguments& arguments) {
  struct Given : Input {
    uint64_t warmup = 0;
    uint64_t points = 0;
    bool json = false;
    bool csv = false;
  };
  const auto given = std::make_shared<Given>();
  arguments.number({"--points", "N", "Only N evenly spaced capacities (default: every one)"},
                   given->points);
  arguments.number({"--warmup", "N", "Serve the first N requests without counting them"},
                   given->warmup);
  arguments.flag("--json", given->json, "Print JSON");
  arguments.flag("--csv", given->csv, "Print CSV");
  given->declare(arguments, "trace");
  return [given] {
    if (given->json && given->csv) {
      throw InputError("choose one of --json and --csv");
    }
    if (given->reading.options().has_columns()) {
      throw InputError("the curves are for pages of one size and cost; use 'mpager sim'");
    }
    const std::vector<sim::Row> rows =
        sim::tabulate_curves(*given->open(), given->warmup, given->points);
    fmt::print("{}", given->json  ? sim::json_array(rows)
                     : given->csv ? sim::csv_header(rows.front()) + sim::csv_lines(rows)
                                  : sim::text_table(rows.front(), rows));
    return 0;
  };
}

Action declare_diffuse(Arguments& arguments) {
  struct Given : sim::DiffuseOptions {
    std::string policy = "lru";
    std::string typed_epsilon;
  };
  const auto given = std::make_shared<Given>();
  arguments.text({"--policy", "SPEC", "The policy to play against"}, given->policy);
  arguments.number({"--capacity", "K", "Its capacity in pages", Arguments::kRequired},
                   given->capacity);
  arguments.text(
      {"--epsilon", "X", "The most probability that one page may get", Arguments::kRequired},
      given->typed_epsilon);
  arguments.number({"--length", "N", "Requests to write", Arguments::kRequired}, given->length);
  arguments.number({"--pages", "N", "Pages to choose from (default: 1/X + K)"}, given->pages);
  arguments.number({"--seed", "N", "Of the adversary and the policy (default 0)"}, given->seed);
  return [given] {
    given->epsilon = parse_number<double>(given->typed_epsilon).value_or(0);
    sim::play_diffuse_adversary(parse_policy_spec(given->policy), *given,
                                [](uint32_t page) { fmt::print("{}\n", page); });
    return 0;
  };
}

const Registration kTrace({.name = "trace",
                           .summary = "Describe, convert and analyse traces",
                           .example = "mpager trace info trace.csv.gz"});
const Registration kInfo({.name = "trace info",
                          .summary = "Show how a trace is read, and what it holds",
                          .example = "mpager trace info io.csv --id-column lbn",
                          .declare = declare_info});
const Registration kConvert({.name = "trace convert",
                             .summary = "Write a trace in another format",
                             .example = "mpager trace convert lackey.log pages.txt.zst",
                             .declare = declare_convert});
const Registration kCurve({.name = "trace curve",
                           .summary = "Find the misses of LRU and Belady at every capacity",
                           .example = "mpager trace curve trace.txt --points 20",
                           .declare = declare_curve});
const Registration kDiffuse(
    {.name = "trace diffuse",
     .summary = "Write the requests of a diffuse adversary against a policy",
     .example = "mpager trace diffuse --policy lru --capacity 2 --epsilon 0.1 --length 100000",
     .declare = declare_diffuse});

}  // namespace
}  // namespace mpager::cli
