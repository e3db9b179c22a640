// What a column's name says that it holds. Case and punctuation do not matter.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <string>
#include <string_view>

namespace mpager::trace {

enum class Meaning : uint8_t {
  kUnknown,
  kId,   // of anything
  kKey,  // of an object, which is the same on every device
  kPage,
  kBlock,    // a block's place on a device
  kBlockId,  // may be a place, or a key
  kAddress,
  kOffset,
  kLength,
  kVolume,
  kDevice,
  kMajorOrMinor,  // a device's numbers, or counts of page faults
  kAboutVolume,   // its name, or some fact of it
  kHost,
  kFile,
  kRepeats,
  kCount  // of repeats, of blocks, or of something else
};

using Meanings = std::initializer_list<Meaning>;

inline constexpr Meanings kIdMeanings{Meaning::kId, Meaning::kKey, Meaning::kPage, Meaning::kBlock,
                                      Meaning::kBlockId};
inline constexpr Meanings kPositionMeanings{Meaning::kPage, Meaning::kBlock, Meaning::kBlockId,
                                            Meaning::kAddress, Meaning::kOffset};

// In lower case and without punctuation.
std::string plain_name(std::string_view name);

// Whether it has one of these words, which bars divide. "VolumeID" and "volume_id" have two.
bool has_word(std::string_view name, std::string_view words);

Meaning meaning_of(std::string_view name);

}  // namespace mpager::trace
