#pragma once

#include <algorithm>
#include <vector>

#include "userspace/pager/page/page.hpp"
#include "userspace/store/mapped_file.hpp"

namespace mpager {

// Which keys are backed by which mapped file. Used under the table's lock.
class FileRanges {
 public:
  void add(KeyRange keys, const MappedFile& file) {
    ranges_.insert(after(keys.first), {keys, &file});
  }
  void remove(const MappedFile& file) {
    std::erase_if(ranges_, [&](const Range& range) { return range.file == &file; });
  }

  // Null for anonymous memory.
  const MappedFile* file_of(PageKey key) const {
    const auto next = after(key);
    return next != ranges_.begin() && key < next[-1].keys.end ? next[-1].file : nullptr;
  }
  // For a key that has a file.
  Place place_of(PageKey key) const {
    const Range range = after(key)[-1];
    return {range.file, range.file->first_page() + (key - range.keys.first)};
  }

 private:
  struct Range {
    KeyRange keys;
    const MappedFile* file;
  };

  std::vector<Range>::const_iterator after(PageKey key) const {
    return std::ranges::upper_bound(ranges_, key, {},
                                    [](const Range& range) { return range.keys.first; });
  }

  std::vector<Range> ranges_;
};

}  // namespace mpager
