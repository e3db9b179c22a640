#!/bin/sh
# Usage: includes.sh [ROOT]
# Fails if an #include points against the grain: cli -> sim and userspace -> common.
set -eu
cd "${1:-$(dirname "$0")/..}"

# Each folder, and what it may include besides itself. That must stand above it, so there can be no
# cycle. A line that is indented continues the one before.
rules='
common/include
common/base
common/system       common/base
common/threads      common/base common/system
common/trace        common/base common/system common/threads
common/report       common/base common/system
common/chain        common/base common/include
common/policy       common/base common/include common/system common/threads
common/engine       common/base common/include common/system common/threads common/trace
                    common/policy
common/paging       common/base common/include common/system common/policy
plugin              common/include/mpager/policy.h common/chain
sim                 common
userspace/os        common/base common/system common/threads
userspace/store     common/base common/system common/threads userspace/os
userspace/agent     userspace/os userspace/shim/process.hpp
userspace/shim      userspace/os userspace/agent
userspace/pager     common userspace/os userspace/store
userspace/control   common userspace/os userspace/pager
userspace/region    common userspace/os userspace/store userspace/pager userspace/control
userspace/process   common userspace/os userspace/agent userspace/pager userspace/control
userspace/launcher  common userspace/os userspace/store userspace/agent userspace/pager
                    userspace/control userspace/process
userspace/bench     common userspace/os userspace/store userspace/control
userspace/cli       common sim userspace
docs/examples       common/include
'

find common plugin sim userspace docs -type f \( -name '*.[ch]' -o -name '*.[ch]pp' \) | sort |
  RULES=$rules awk '
    function within(path, folder) { return index(path "/", folder "/") == 1 }
    function complain(text) { print text > "/dev/stderr"; failed = 1 }
    function folder_of(path,    folder) {
      for (folder in allowed) if (within(path, folder)) return folder
    }
    function is_listed(path,    folder) {
      for (folder in allowed) if (within(path, folder) || within(folder, path)) return 1
    }
    function may_include(folder, path,    count, places) {
      for (count = split(folder allowed[folder], places, " "); count > 0; count--)
        if (within(path, places[count])) return 1
    }
    function check(file, folder, place, line,    path) {
      path = line
      sub(/^[^"<]*["<]/, "", path)
      sub(/[">].*/, "", path)
      if (path ~ /^mpager\//) path = "common/include/" path
      if (path ~ /(^|\/)\.\.?\//)
        complain(place ": name " path " from the top of the tree")
      else if (path ~ /^(common|plugin|sim|userspace|tests|docs)\// && !may_include(folder, path))
        complain(place ": " folder " may not include " path)
    }

    BEGIN {
      count = split(ENVIRON["RULES"], lines, "\n")
      for (row = 1; row <= count; row++) {
        words = split(lines[row], word, " ")
        first = lines[row] ~ /^[^ ]/ ? 2 : 1
        if (first == 2) folder = word[1]
        for (at = first; at <= words; at++)
          if (!is_listed(word[at])) complain("includes.sh: " word[at] " must stand above " folder)
        for (at = first; at <= words; at++) allowed[folder] = allowed[folder] " " word[at]
        if (words > 0) allowed[folder] = allowed[folder] ""
      }
    }
    {
      folder = folder_of($0)
      if (folder == "") {
        complain($0 ": .ci/includes.sh has no rule for its folder")
        next
      }
      for (number = 1; (getline line < $0) > 0; number++)
        if (line ~ /^[ \t]*#[ \t]*include/) check($0, folder, $0 ":" number, line)
      close($0)
    }
    END { exit failed }'
