#include "userspace/control/view/top_screen.hpp"

#include <fmt/format.h>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "userspace/control/view/status_view.hpp"
#include "userspace/os/proc/memory_limit.hpp"

// Last, and without its macros, which take common words such as `move`.
#define NCURSES_NOMACROS
#include <curses.h>

namespace mpager {
namespace {

constexpr int kRefreshMs = 1000;
constexpr int kEscape = 27;
constexpr const char* kKeys = "p policy   s slowdown   m memory   + - budget by 10%   q quit";

// The terminal, which is given back however `top` ends.
class Screen {
 public:
  Screen() : screen_(::newterm(nullptr, stdout, stdin)) {
    if (screen_ == nullptr) {
      throw Error("this kind of terminal is unknown; set TERM, or use 'mpager ctl RUN status'");
    }
    ::cbreak();
    ::noecho();
    ::keypad(stdscr, true);
    ::set_escdelay(25);
  }
  Screen(const Screen&) = delete;
  Screen& operator=(const Screen&) = delete;
  ~Screen() {
    ::endwin();
    ::delscreen(screen_);
  }

  void draw(const std::vector<std::string>& lines, const std::string& message) const {
    ::erase();
    for (int row = 0; row < std::min(static_cast<int>(lines.size()), LINES - 2); ++row) {
      put(row, lines[row], row == 0 ? A_BOLD : A_NORMAL);
    }
    put(LINES - 2, message, A_BOLD);
    put(LINES - 1, kKeys, A_REVERSE);
    ::curs_set(0);
    ::refresh();
  }

  // ERR if none is pressed in time.
  int next_key(int milliseconds) const {
    ::wtimeout(stdscr, milliseconds);
    return ::wgetch(stdscr);
  }

  // Empty if the user changes their mind.
  std::string ask(const std::string& question) const {
    ::curs_set(1);
    for (std::string answer;;) {
      put(LINES - 1, question + printable(answer), A_NORMAL);
      ::clrtoeol();
      const int key = next_key(-1);
      if (key == '\n' || key == KEY_ENTER || key == kEscape || key == ERR) {
        return key == kEscape || key == ERR ? "" : answer;
      }
      if (key == KEY_BACKSPACE || key == '\b' || key == '\177') {
        answer.resize(answer.empty() ? 0 : answer.size() - 1);
      } else if (key >= ' ' && key <= UINT8_MAX) {
        answer += static_cast<char>(key);
      }
    }
  }

 private:
  static void put(int row, const std::string& text, attr_t look) {
    ::attrset(static_cast<int>(look));
    ::mvaddnstr(row, 0, text.c_str(), COLS);
  }

  SCREEN* screen_;
};

// Returns what to tell the user, if anything.
std::string act_on(int key, const Screen& screen, const ControlClient& run,
                   const std::map<std::string, uint64_t>& counts) {
  const uint64_t budget = counts.at("budget_bytes");
  try {
    if (const std::string spec = key == 'p' ? screen.ask("new policy: ") : ""; !spec.empty()) {
      run.set_policy(spec);
      return printable(spec) + " is in charge";
    }
    if (const std::string share = key == 's' ? screen.ask("new slowdown, or off: ") : "";
        !share.empty()) {
      run.set_slowdown(share);
      return "the slowdown is now " + printable(share);
    }
    if ((key == '+' || key == '-') && counts.contains("ceiling_bytes") &&
        budget < counts.at("ceiling_bytes")) {
      return "the budget follows the slowdown; press s to change that";
    }
    const std::string size = key == 'm'   ? screen.ask("new budget: ")
                             : key == '+' ? std::to_string(budget + budget / 10)
                             : key == '-' ? std::to_string(budget - budget / 10)
                                          : "";
    if (!size.empty()) {
      run.set_memory(size);
      return "the memory is now " + format_size(parse_budget(size));
    }
  } catch (const Error& error) {
    return printable(error.what());
  }
  return {};
}

void watch(const ControlClient& run) {
  std::string status = run.status_json();
  const Screen screen;
  std::string message;
  while (true) {
    screen.draw(split(describe_live_run(status), '\n'), message);
    const int key = screen.next_key(kRefreshMs);
    if (key == 'q' || ::isatty(STDIN_FILENO) == 0) {
      return;
    }
    if (key != ERR) {
      message = act_on(key, screen, run, counts_in(status));
    }
    status = run.status_json();
  }
}

}  // namespace

void show_top(const ControlClient& run) {
  if (::isatty(STDIN_FILENO) == 0 || ::isatty(STDOUT_FILENO) == 0) {
    fmt::print("{}", describe_live_run(run.status_json()));
    return;
  }
  try {
    watch(run);
  } catch (const RunEnded&) {
    fmt::print(stderr, "mpager: the run has ended\n");
  }
}

}  // namespace mpager
