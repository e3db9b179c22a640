#pragma once

#include "userspace/pager/fault_service.hpp"

namespace mpager {

// Returns once every change that was made to the pages before the call has been written to their
// file. They stay where they are. Throws a SystemError if a write fails. Needs no lock to be held.
void write_back(const PagerParts& pager, Space& space, KeyRange range, const MappedFile& file);

}  // namespace mpager
