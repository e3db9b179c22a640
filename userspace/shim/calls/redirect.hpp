// Sends the program's system calls to the shim, wherever in its code it makes them.
//
// The pager finds the places. A jump takes the place of an instruction before each `syscall`, and
// leads to a detour that runs the instructions in between and then enters the shim. The `syscall`
// itself stays, for the calls that the shim lets by.
#pragma once

#include <cstdint>

// Where each detour ends.
extern "C" [[gnu::visibility("hidden")]] void mpager_call_entry();
extern "C" [[gnu::visibility("hidden")]] void mpager_call_entry_for_go();

namespace mpager::shim {

// For code that no thread is running: all that is there as the shim starts, or a new mapping.
void redirect_first_calls();
void redirect_calls(uint64_t address, uint64_t bytes);

}  // namespace mpager::shim
