// What takes the place of the C library's exec calls. They put back the two variables that keep a
// program under the pager, which `env -i` and the like would drop. A program opts out by passing
// an empty protocol::kVariable.
#pragma once

namespace mpager::shim {

// Learns the path that the loader found this library by.
void prepare_exec_calls();

int managed_execve(const char* path, char* const* arguments, char* const* environment);
int managed_execveat(int folder, const char* path, char* const* arguments, char* const* environment,
                     int flags);
int managed_fexecve(int file, char* const* arguments, char* const* environment);

}  // namespace mpager::shim
