#include <memory>

#include "common/report/page_file.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/control/view/run_page.hpp"

namespace mpager::cli {
namespace {

struct Options {
  std::vector<std::string> paths;
  std::string html;
};

Action declare(Arguments& arguments) {
  const auto options = std::make_shared<Options>();
  arguments.texts({"statistics", "STATS",
                   "Files from 'run --stats' or 'ctl status --json'; - is standard input",
                   Arguments::kRequired},
                  options->paths);
  arguments.text({"--html", "FILE", "The page to write", Arguments::kRequired}, options->html);
  return [options] {
    report::PageFile file(options->html, options->paths);
    file.write(page_of_runs(options->paths));
    return 0;
  };
}

const Registration kReport({.name = "report",
                            .summary = "Draw the statistics of one or more runs as a web page",
                            .example = "mpager report lru.json auto.json --html runs.html",
                            .declare = declare});

}  // namespace
}  // namespace mpager::cli
