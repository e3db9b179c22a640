#include "common/trace/tables/column_names.hpp"

#include <algorithm>
#include <cctype>
#include <map>

#include "common/base/text.hpp"

namespace mpager::trace {
namespace {

// What follows "volume" and the like in the name of a column that tells them apart.
constexpr std::string_view kLabels =
    "|id|no|nr|num|number|name|label|index|idx|key|uuid|guid|serial|wwn|letter|path";

std::vector<std::string> words_of(std::string_view name) {
  std::string spaced;
  unsigned char previous = ' ';
  for (const unsigned char letter : name) {
    if (std::islower(previous) != 0 && std::isupper(letter) != 0) {
      spaced += ' ';
    }
    spaced += std::isalpha(letter) != 0 ? static_cast<char>(std::tolower(letter)) : ' ';
    previous = letter;
  }
  std::vector<std::string> words = split(spaced, ' ');
  std::erase(words, "");
  return words;
}

// For a name such as "ebs_volume_id", "src_disk" or "disk_time".
Meaning meaning_by_words(std::string_view name) {
  const bool is_of_volume = has_word(name, "volume|vol|disk|vdisk|vd|lun");
  if (!is_of_volume && !has_word(name, "device|dev|drive")) {
    return Meaning::kUnknown;
  }
  if (has_word(words_of(name).back(), kLabels)) {
    return is_of_volume ? Meaning::kVolume : Meaning::kDevice;
  }
  const bool is_measure = has_word(name, "time|latency|size|bytes|type|reads|writes|util|queue");
  return is_of_volume && !is_measure ? Meaning::kAboutVolume : Meaning::kUnknown;
}

std::map<std::string, Meaning> meanings_by_name() {
  using enum Meaning;
  std::map<std::string, Meaning> meanings;
  const auto add = [&](Meaning meaning, std::string_view stems, std::string_view prefixes = "",
                       std::string_view suffixes = "") {
    for (const std::string& stem : split(stems, '|')) {
      for (const std::string& prefix : split(prefixes, '|')) {
        for (const std::string& suffix : split(suffixes, '|')) {
          meanings.emplace(std::string(prefix).append(stem).append(suffix), meaning);
        }
      }
    }
  };
  add(kId, "id|ids");
  add(kKey, "key|keys|obj|objid|object|objectid|item|itemid|url|state");
  add(kPage, "page|pages|pageid|pageno|pagenumber|vpn|pfn");
  add(kBlock, "lbn|lba|sector|block");
  add(kBlockId, "blockid");
  add(kAddress, "address|addr|vaddr");
  add(kOffset, "offset", "|io|file|disk|byte", "|bytes");
  add(kLength, "length|len|size", "|io", "|bytes");
  add(kLength, "bytes");
  add(kVolume, "volume|vol|disk|lun|logicalunit", "|v|virtual|logical|physical", kLabels);
  add(kDevice, "device|dev|drive|partition|asu|nsid", "|b|blk|block|l", kLabels);
  add(kMajorOrMinor, "major|minor");
  add(kHost, "host|server|vm", "", kLabels);
  add(kFile, "file|inode|ino|path", "", kLabels);
  add(kRepeats, "op|repeat", "", "count|counts|cnt");
  add(kRepeats, "repeat|repeats|repetitions|reps", "|n|num");
  add(kCount, "count|counts|cnt|times|freq|frequency", "|req|request|access|ref");
  add(kCount, "ops|requests|reqs|accesses|refs|occurrences|multiplicity|runlength", "|n|num");
  add(kCount, "numreq");
  return meanings;
}

}  // namespace

std::string plain_name(std::string_view name) {
  std::string plain;
  for (const unsigned char letter : name) {
    if (std::isalnum(letter) != 0 || letter > 0x7f) {
      plain += static_cast<char>(std::tolower(letter));
    }
  }
  return plain;
}

bool has_word(std::string_view name, std::string_view words) {
  const std::vector<std::string> own = words_of(name);
  return std::ranges::find_first_of(own, split(words, '|')) != own.end();
}

Meaning meaning_of(std::string_view name) {
  static const std::map<std::string, Meaning> meanings = meanings_by_name();
  const auto found = meanings.find(plain_name(name));
  return found != meanings.end() ? found->second : meaning_by_words(name);
}

}  // namespace mpager::trace
