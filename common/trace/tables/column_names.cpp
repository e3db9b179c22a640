#include "common/trace/tables/column_names.hpp"

#include <cctype>
#include <map>

#include "common/base/text.hpp"

namespace mpager::trace {
namespace {

std::map<std::string, Meaning> known_names() {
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
  constexpr std::string_view kKinds = "|v|virtual|logical|physical|block|target|storage";
  constexpr std::string_view kLabels = "|id|no|nr|num|number|name|index|idx|uuid";
  add(kVolume, "volume|vol|disk|lun", kKinds, kLabels);
  add(kDevice, "device|dev|drive|partition|asu|major|minor|nsid", kKinds, kLabels);
  add(kHost, "host|server|machine|node|vm", "", kLabels);
  add(kFile, "file|inode|ino|path|filepath", "", kLabels);
  add(kRepeats, "opcount|repeat|repeats|repeatcount|repetitions");
  add(kCount, "count|counts|cnt|times|freq|frequency", "|req|request|access|ref");
  add(kCount, "ops|requests|accesses|refs", "|n|num");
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

Meaning meaning_of(std::string_view name) {
  static const std::map<std::string, Meaning> meanings = known_names();
  const auto found = meanings.find(plain_name(name));
  return found != meanings.end() ? found->second : Meaning::kUnknown;
}

}  // namespace mpager::trace
