#pragma once

namespace mpager {

// A process exits when its last thread ends, which a pager's threads would prevent. Call this once
// those of a new pager have started.
void end_with_last_thread();

}  // namespace mpager
