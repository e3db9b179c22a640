// The kinds of value that options take: what help calls each, and what the shell offers for it.
#pragma once

#include <string>
#include <vector>

namespace mpager::cli {

// As completion.bash reads it.
struct Offer {
  // Or "files", "folders", "users", or "command N" if another program's line starts at word N.
  std::string kind = "words";
  std::vector<std::string> words;  // whether or not they fit what was typed
};

struct Cursor {
  std::string typed;     // the start of the value
  std::string previous;  // the word before it
};

struct Placeholder {
  constexpr Placeholder(const char* shown, Offer (*completion)(const Cursor&) = nullptr)
      : name(shown), complete(completion) {}

  const char* name;
  Offer (*complete)(const Cursor&);
};

extern const Placeholder kFile, kTrace, kFolder, kUser, kRun, kPolicy, kPolicies, kLivePolicy;

}  // namespace mpager::cli
