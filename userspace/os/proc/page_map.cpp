#include "userspace/os/proc/page_map.hpp"

#include <fcntl.h>

#include "common/base/size.hpp"
#include "userspace/os/proc/proc_file.hpp"

namespace mpager {

PageMap::PageMap(pid_t task)
    : file_(::open(proc_path(task, "pagemap").c_str(), O_RDONLY | O_CLOEXEC)) {}

bool PageMap::read(uint64_t address, std::span<PageEntry> entries) const {
  const auto offset = static_cast<off_t>(address / kPageBytes * sizeof(PageEntry));
  return ::pread(file_.get(), entries.data(), entries.size_bytes(), offset) ==
         static_cast<ssize_t>(entries.size_bytes());
}

}  // namespace mpager
