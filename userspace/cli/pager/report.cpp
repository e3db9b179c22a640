#include "common/report/page_file.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/control/view/run_page.hpp"

namespace mpager::cli {
namespace {

int draw(Arguments& arguments) {
  std::vector<std::string> paths;
  std::string html;
  const char* const help = "Files from 'run --stats' or 'ctl status --json'; - is standard input";
  arguments.texts({"statistics", {"STATS", kFile.complete}, help, Arguments::kRequired}, paths);
  arguments.text({"--html", kFile, "The page to write", Arguments::kRequired}, html);
  return arguments.parse_then([&] {
    report::PageFile file(html, paths);
    file.write(page_of_runs(paths));
    return 0;
  });
}

const Registration kReport({.name = "report",
                            .summary = "Draw the statistics of one or more runs as a web page",
                            .example = "mpager report lru.json auto.json --html runs.html",
                            .run = draw});

}  // namespace
}  // namespace mpager::cli
