#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>

namespace mpager::trace {

// Numbers distinct strings in order of first appearance.
class StringNumbering {
 public:
  uint32_t number_of(std::string_view name) {
    const auto found = numbers_.find(name);
    return (found != numbers_.end() ? found : numbers_.emplace(name, numbers_.size()).first)
        ->second;
  }

 private:
  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;
  };

  std::unordered_map<std::string, uint32_t, Hash, std::equal_to<>> numbers_;
};

// The same position on another volume is another page.
class Volumes {
 public:
  // Each id keeps its low half, so that neighbours stay neighbours. Its high half and the volume
  // are numbered together, and that number becomes the new high half.
  void keep_apart(std::string_view volume, std::span<uint64_t> ids) {
    for (uint64_t& id : ids) {
      const auto high = static_cast<uint32_t>(id >> 32);
      extent_.assign(reinterpret_cast<const char*>(&high), sizeof high).append(volume);
      id = uint64_t{extents_.number_of(extent_)} << 32 | static_cast<uint32_t>(id);
    }
  }

 private:
  StringNumbering extents_;
  std::string extent_;
};

}  // namespace mpager::trace
