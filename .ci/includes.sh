#!/bin/sh
# Usage: includes.sh [ROOT]
# Fails if an #include goes against folders.txt, or if a folder has more than a dozen pairs of files.
set -eu
rules=$(realpath "$(dirname "$0")/folders.txt")
cd "${1:-$(dirname "$0")/..}"

find common plugin sim userspace docs -type f \( -name '*.[ch]' -o -name '*.[ch]pp' \) | sort |
  awk '
    function complain(text) { print text > "/dev/stderr"; failed = 1 }
    function folder_of(path) { sub(/\/[^\/]*$/, "", path); return path }
    function may_include(folder, path,    count, places) {
      if (folder_of(path) == folder) return 1
      if (!(folder_of(path) in rank) || rank[folder_of(path)] > rank[folder]) return 0
      for (count = split(allowed[folder], places, " "); count > 0; count--)
        if (index(path "/", places[count] "/") == 1) return 1
    }
    function check(folder, place, path) {
      sub(/^[^"<]*["<]/, "", path)
      sub(/[">].*/, "", path)
      if (path ~ /^mpager\//) path = "common/include/" path
      if (path ~ /(^|\/)\.\.?\//)
        complain(place ": name " path " from the top of the tree")
      else if (path ~ /^(common|plugin|sim|userspace|tests|docs)\// && !may_include(folder, path))
        complain(place ": " folder " may not include " path)
    }

    NR == FNR {
      if (/^[a-z]/) rank[folder = $1] = NR
      for (word = /^[a-z]/ ? 2 : 1; word <= NF && !/^#/; word++)
        allowed[folder] = allowed[folder] " " $word
      next
    }
    {
      folder = folder_of($0)
      if (!(folder in rank)) {
        complain($0 ": .ci/folders.txt has no rule for its folder")
        next
      }
      stem = $0
      sub(/\.[a-z]*$/, "", stem)
      if (!seen[stem]++ && ++pairs[folder] == 13) complain(folder " has too many files; split it")
      for (number = 1; (getline line < $0) > 0; number++)
        if (line ~ /^[ \t]*#[ \t]*include/) check(folder, $0 ":" number, line)
      close($0)
    }
    END { exit failed }' "$rules" -
