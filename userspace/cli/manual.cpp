// Writes the man pages from the commands' own definitions, so that they cannot go stale.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "common/base/text.hpp"
#include "common/policy/policy_spec.hpp"
#include "common/system/output_file.hpp"
#include "userspace/cli/command.hpp"

namespace mpager::cli {
namespace {

constexpr const char* kIntroduction = R"(.SH DESCRIPTION
mpager catches a program's page faults with userfaultfd, keeps its cold pages on disk, and lets a
policy pick what to evict.
A policy can be swapped into a running program, and tested on traces in a simulator.
.PP
Results go to standard output, and messages to standard error.
.TP
.I SIZE
Such as 256M, 1.5g, 64MiB or 4096. Units are powers of 1024.
.TP
.I SPEC
A policy, as name[:key=value]...; see
.BR mpager\-policies (1).
A name that contains a slash is the path of a plugin.
)";

constexpr const char* kConventions = R"(.SH ENVIRONMENT
.TP
.B MPAGER_STORE_DIR
The folder for evicted pages, instead of /var/tmp.
.SH "EXIT STATUS"
0 for success, 2 for an error in the arguments or the input, and 1 for any other failure.
.B mpager run
and
.B mpager attach
have their own.
)";

constexpr const char* kStatusOfRun = R"(.SH "EXIT STATUS"
That of the program, or 128+N if signal N ended it.
125 if mpager itself failed, 126 if the program cannot be run, and 127 if it was not found.
)";

constexpr const char* kEndOfAttach = R"(.SH SIGNALS
SIGINT, SIGQUIT, SIGTERM and SIGHUP bring every page back and leave the process running.
So does killing this command.
.SH "EXIT STATUS"
0 once the process has ended or is detached, and 125 if mpager itself failed.
)";

// Text that roff prints as it is, so that a command can be copied from the page.
std::string escaped(std::string_view text) {
  std::string roff = text.starts_with('.') ? "\\&" : "";
  for (const char letter : text) {
    roff += letter == '\\'   ? "\\e"
            : letter == '-'  ? "\\-"
            : letter == '\'' ? "\\(aq"
            : letter == '|'  ? "|\\:"  // a long list of choices may be broken here
                             : std::string(1, letter);
  }
  return roff;
}

std::string bold(std::string_view text) { return "\\fB" + escaped(text) + "\\fR"; }
std::string italic(std::string_view text) { return "\\fI" + escaped(text) + "\\fR"; }
std::string entry(const std::string& term, const std::string& text) {
  return ".TP\n" + term + "\n" + text + "\n";
}

std::string typed_name(const Command& command) {
  return command.name.empty() ? "mpager" : "mpager " + command.name;
}

std::string page_name(const Command& command) {
  std::string name = typed_name(command);
  std::ranges::replace(name, ' ', '-');
  return name;
}

std::string usage_of(const Parameter& parameter) {
  const std::string value = (parameter.choices.empty() ? italic : bold)(parameter.value_name());
  if (parameter.kind == Parameter::kRest) {
    return fmt::format("{} {} [{}...]", bold("--"), italic(parameter.names), value);
  }
  if (parameter.is_positional()) {
    return value + (parameter.kind == Parameter::kValues ? "..." : "");
  }
  const std::string names = bold(fmt::format("{}", fmt::join(split(parameter.names, ','), ", ")));
  return parameter.kind == Parameter::kFlag ? names : names + " " + value;
}

std::string synopsis_of(const Command& command) {
  std::string before_options = bold(typed_name(command));
  if (command.is_group()) {
    return fmt::format("{} {} [{}...]", before_options, italic("COMMAND"), italic("ARG"));
  }
  std::string after_options;
  for (const Parameter& parameter : command.parameters()) {
    if (parameter.kind == Parameter::kRest) {
      after_options = " " + usage_of(parameter);
    } else if (parameter.need == Arguments::kRequired) {
      before_options += " " + usage_of(parameter);
    } else if (parameter.is_positional()) {
      before_options += " [" + usage_of(parameter) + "]";
    }
  }
  return fmt::format("{} [{}...]{}", before_options, italic("OPTION"), after_options);
}

std::string members_section(const Command& group) {
  std::string roff = ".SH COMMANDS\n";
  for (const Command* member : group.members()) {
    roff += entry(bold(member->last_word()),
                  escaped(member->summary) + "; see " + bold(page_name(*member)) + "(1).");
  }
  return roff;
}

std::string options_section(const Command& command) {
  std::string roff = ".SH OPTIONS\n";
  for (const Parameter& parameter : command.parameters()) {
    if (parameter.need != Arguments::kInternal) {
      roff += entry(usage_of(parameter), escaped(parameter.help));
    }
  }
  return roff + entry(bold("-h, --help"), "Print a summary of this page");
}

std::string policies_section() {
  std::string roff = ".SH POLICIES\n";
  for (const PolicyHandle& policy : builtin_policies()) {
    roff += entry(bold(policy->name), escaped(or_empty(policy->summary)) +
                                          (is_live(*policy) ? "" : " (simulator only)"));
    for (const mpager_param& param : params_of(*policy)) {
      roff += ".RS\n" +
              entry(bold(fmt::format(":{}={}", param.name, param.default_value)),
                    escaped(fmt::format("{} ({})", or_empty(param.help), describe_values(param)))) +
              ".RE\n";
    }
  }
  return roff;
}

std::string example_section(const Command& command) {
  std::string roff = ".SH EXAMPLE\n.EX\n";
  for (const std::string& line : split(command.example, '\n')) {
    roff += escaped(line.substr(std::min(line.find_first_not_of(' '), line.size()))) + "\n";
  }
  return roff + ".EE\n";
}

std::string page_of(const Command& command, const std::string& date) {
  const std::string_view name = command.name;
  std::string title = page_name(command);
  std::ranges::transform(title, title.begin(), [](unsigned char c) { return std::toupper(c); });
  // Flush left and unhyphenated, since a broken option cannot be searched for.
  // From 1.23, groff goes back to the adjustment in AD at each paragraph.
  std::string roff = fmt::format(
      ".TH {} 1 \"{}\" \"mpager {}\" \"User Commands\"\n.ad l\n.ds AD l\n.nh\n"
      ".SH NAME\n{} \\- {}\n.SH SYNOPSIS\n{}\n",
      escaped(title), date, kVersion, escaped(page_name(command)), escaped(command.summary),
      synopsis_of(command));
  roff += name.empty() ? kIntroduction : "";
  roff += command.is_group() ? members_section(command) : "";
  roff += options_section(command);
  roff += name.empty()         ? entry(bold("--version"), "Print the version") + kConventions
          : name == "run"      ? kStatusOfRun
          : name == "attach"   ? kEndOfAttach
          : name == "policies" ? policies_section()
                               : "";
  return roff + example_section(command) + ".SH \"SEE ALSO\"\n" +
         (name.empty() ? "The" : bold("mpager") + "(1), and the") +
         " guides in share/doc/mpager under the prefix where mpager is installed.\n";
}

int write_pages(Arguments& arguments) {
  std::string folder;
  std::string date;
  arguments.text({"folder", kFolder, "Where the pages go", Arguments::kRequired}, folder);
  arguments.text({"--date", "DATE", "The date in their footers"}, date);
  return arguments.parse_then([&] {
    for (const auto& [name, command] : commands()) {
      if (!command.is_hidden) {
        OutputFile file(fmt::format("{}/{}.1", folder, page_name(command)));
        file.write(page_of(command, date));
        file.commit();
      }
    }
    return 0;
  });
}

const Registration kManual({.name = "manual",
                            .summary = "Write the man pages",
                            .example = "mpager manual . && man ./mpager-run.1",
                            .run = write_pages,
                            .is_hidden = true});

}  // namespace
}  // namespace mpager::cli
