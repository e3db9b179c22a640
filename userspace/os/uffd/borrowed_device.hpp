#pragma once

// /dev/userfaultfd, from the `mpager run` that this process is under, or -1. The shim defines it
// for the library, so its name and meaning hold across versions. Elsewhere its address is null.
extern "C" [[gnu::weak, gnu::visibility("default")]] int mpager_borrow_userfault_device();
